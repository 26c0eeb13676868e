package dnsrr

import (
	"maps"
	"slices"
	"time"

	"fingerpost/internal/base/diag"
	"fingerpost/internal/model/route"
	"fingerpost/zones"
)

// State is zones with routed hosts laid over them: all that is needed to answer a query.
type State struct {
	authority *Authority
	zones     map[zones.Name]*zone
	hosts     map[zones.Name]*host
	ttl       uint32
	// flattened names the targets whose addresses are needed.
	flattened []string
	// awaitsMetadata says that any name which the zones lack may yet turn out to be routed.
	awaitsMetadata bool
}

// Prepare lays the hosts of snapshot over the zones. It does no I/O, and its cost does not depend on the
// size of the zones. It returns nil if there are errors.
func (a *Authority) Prepare(snapshot *route.Snapshot) (*State, diag.List) {
	s := &State{
		authority: a, zones: maps.Clone(a.zones), hosts: make(map[zones.Name]*host, len(snapshot.DNSHosts())),
		ttl: uint32(a.config.TTL / time.Second), awaitsMetadata: snapshot.AwaitsMetadata(),
	}
	var problems diag.List
	byZone := map[*zone][]zones.Name{}
	for _, routed := range snapshot.DNSHosts() {
		name, z := zoneOf(a.zones, routed.Name)
		if name != "" && len(a.zones) == 0 {
			if len(s.hosts) == 0 {
				problems.Warnf(routed.Pos, routed.Element, "router.dns has no zones, so only the routed hosts are answered, with no SOA or NS "+
					"records: add the zone of %s before delegating to this server", routed.Name)
			}
			s.hosts[name] = &host{Host: routed, name: name, zone: impliedZone(name, s.ttl)}
			continue
		}
		if z == nil {
			problems.Warnf(routed.Pos, routed.Element, "%s lies in none of the zones under router.dns, so it is routed over HTTP only", routed.Name)
			continue
		}
		h := &host{Host: routed, name: name, apex: name == z.Origin()}
		if h.collides(z, &problems) {
			continue
		}
		if h.apex {
			s.listFlattened(h, &problems)
		}
		s.hosts[name], byZone[z] = h, append(byZone[z], name)
	}
	if problems.HasErrors() {
		return nil, problems
	}
	for z, names := range byZone {
		overlaid := *z
		overlaid.Zone = z.Reserve(names...)
		s.zones[z.Origin()] = &overlaid
		for _, name := range names {
			s.hosts[name].zone = &overlaid
		}
	}
	s.checkTargets(snapshot.DNSTargets(), &problems)
	slices.Sort(s.flattened)
	s.flattened = slices.Compact(s.flattened)
	return s, problems
}

// checkTargets warns of targets that this very server would deny, as when a fallback was left out of its zone.
func (s *State) checkTargets(targets []*route.Target, problems *diag.List) {
	var result zones.Result
	for _, target := range targets {
		name, z := zoneOf(s.zones, target.Name)
		if z == nil || target.Addr.IsValid() {
			continue
		}
		z.Lookup(&result, name, zones.TypeA)
		if result.Outcome == zones.NoName {
			problems.Warnf(z.config.Pos, z.config.Element, "viewers are sent to %s, which does not exist in the zone %s: add its address to %s",
				target.Name, z.Origin(), z.config.File)
		}
	}
}

// collides reports the zone data that keeps a host from being routed. Below the apex that is any data,
// since the next advertisement may make the answer a CNAME.
func (h *host) collides(z *zone, problems *diag.List) (found bool) {
	report := func(set zones.RRset, advice string) {
		file, line := z.Source(set)
		problems.Errorf(diag.Position{File: file, Line: line, Column: 1}, "",
			"this %s record collides with the routed host %s (%s): %s", set.Type, h.Name, h.Pos, advice)
		found = true
	}
	if above := z.occluder(h.name); above != nil {
		report(*above, "it sends queries for the host elsewhere")
		return true
	}
	for _, set := range z.At(h.name) {
		if !h.apex || isAddress(set.Type) {
			report(set, "the router answers for that name, so remove the record")
		}
	}
	return found
}

func isAddress(t zones.Type) bool { return t == zones.TypeA || t == zones.TypeAAAA }

// listFlattened notes the targets of a host at an apex that must be turned into addresses.
func (s *State) listFlattened(h *host, problems *diag.List) {
	for _, target := range h.DNSTargets() {
		switch {
		case target.Addr.IsValid():
		case len(s.authority.config.Resolvers) > 0:
			s.flattened = append(s.flattened, target.Name)
		default:
			problems.Errorf(h.Pos, h.Element, "%s is the apex of its zone, where a CNAME is illegal, so its target %s must be turned into "+
				"addresses: set router.dns.resolver to a recursive resolver that may be asked for them", h.Name, target.Name)
			return
		}
	}
}
