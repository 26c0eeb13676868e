package route

import (
	"fmt"
	"slices"

	"fingerpost/internal/base/diag"
	"fingerpost/internal/model/cdni"
)

var aclTypes = []string{"MI.LocationACL", "MI.TimeWindowACL", "MI.ProtocolACL"}

// accessRule names a mandatory object by which h, or one of its paths, turns viewers away. It is "" if there is none.
func accessRule(h *cdni.Host) string {
	for _, need := range h.Needs {
		switch {
		case need.Kind == cdni.DeliveryAuth:
			return "MI.UriSigning"
		case need.Kind == cdni.MetadataType && slices.Contains(aclTypes, need.AnyOf[0]):
			return need.AnyOf[0]
		}
	}
	return ""
}

// uncheckedAccess is the warning for a dCDN that gets h's viewers without having said that it enforces h's access rules.
// It is "" if h has no such rules, or if the dCDN lists the metadata that it supports.
func uncheckedAccess(d *DCDN, h *cdni.Host) string {
	rule := accessRule(h)
	if rule == "" || d.Advertisement.Restricts(cdni.MetadataType) {
		return ""
	}
	return fmt.Sprintf("dCDN %q sends no FCI.Metadata, so it may serve the viewers of %s without enforcing the mandatory %s: "+
		`have it list the types that it enforces, or leave the host out of its "hosts"`, d.Name, h.Name, rule)
}

// checkAccessRules warns once for each dCDN that is trusted with access rules only because it says nothing.
func (s *Snapshot) checkAccessRules() (list diag.List) {
	var guarded []*cdni.Host
	byName := map[string][]*cdni.Host{}
	for _, h := range s.index.Hosts {
		if !h.IsFallback && accessRule(h) != "" {
			guarded, byName[h.Name] = append(guarded, h), append(byName[h.Name], h)
		}
	}
	for _, d := range s.dcdns {
		if len(guarded) == 0 || d.Advertisement == nil || d.Advertisement.Restricts(cdni.MetadataType) {
			continue
		}
		if t, h := firstServed(d, guarded, byName); h != nil {
			list.Warnf(t.Place.Position, t.Place.Element, "%s", uncheckedAccess(d, h))
		}
	}
	return list
}

// firstServed finds one of the hosts for which d has a target. byName indexes the same hosts.
func firstServed(d *DCDN, hosts []*cdni.Host, byName map[string][]*cdni.Host) (*cdni.RedirectTarget, *cdni.Host) {
	firstReadable := slices.IndexFunc(hosts, d.mayRead)
	if firstReadable < 0 {
		return nil, nil
	}
	for _, t := range d.Advertisement.Targets {
		if t.DNS == nil && t.HTTP == nil {
			continue
		}
		if len(t.Hosts) == 0 {
			return t, hosts[firstReadable]
		}
		for _, named := range t.Hosts {
			for _, h := range byName[named.Name] {
				if named.Names(h) && d.mayRead(h) {
					return t, h
				}
			}
		}
	}
	return nil, nil
}
