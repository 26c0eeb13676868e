package dnsrr

import (
	"maps"
	"slices"
	"time"

	"fingerpost/internal/diag"
	"fingerpost/internal/route"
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
}

// Prepare lays the hosts of snapshot over the zones. It does no I/O, and its cost does not depend on the
// size of the zones. The State is usable even if there are errors: a host that collides with zone data is
// answered from the zone, and a target that cannot be flattened gets SERVFAIL.
func (a *Authority) Prepare(snapshot *route.Snapshot) (*State, diag.List) {
	s := &State{
		authority: a, zones: maps.Clone(a.zones), hosts: make(map[zones.Name]*host, len(snapshot.Hosts())),
		ttl: uint32(a.config.TTL / time.Second),
	}
	var problems diag.List
	byZone := map[*zone][]zones.Name{}
	for _, routed := range snapshot.Hosts() {
		name, err := zones.ParseName(routed.Name)
		var z *zone
		if err == nil {
			z = closestZone(a.zones, name)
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
			s.flatten(h, &problems)
		}
		s.hosts[name], byZone[z] = h, append(byZone[z], name)
	}
	for z, names := range byZone {
		overlaid := *z
		overlaid.Zone = z.Reserve(names...)
		s.zones[z.Origin()] = &overlaid
		for _, name := range names {
			s.hosts[name].zone = &overlaid
		}
	}
	slices.Sort(s.flattened)
	s.flattened = slices.Compact(s.flattened)
	return s, problems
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
	if above := z.Occluder(h.name); above != nil {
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

func (s *State) flatten(h *host, problems *diag.List) {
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

// Explanation is what the name server answers for a host.
type Explanation struct {
	// Zone is empty if no zone holds the host.
	Zone  string `json:"zone,omitempty"`
	Rcode string `json:"rcode"`
	// Records is the answer section, as lines of a zone file.
	Records []string `json:"records,omitempty"`
	Note    string   `json:"note,omitempty"`
}

// Explain tells what an address query for a host gets when the decision is target, which may be nil. For a
// name that is not routed it tells what the zone says. Nothing is counted, signed or resolved.
func (s *State) Explain(hostname string, target *route.Target) Explanation {
	name, err := zones.ParseName(hostname)
	var z *zone
	if err == nil {
		z = closestZone(s.zones, name)
	}
	if z == nil {
		return Explanation{Rcode: notOurs.Rcode.String(), Note: "the host lies in none of the zones"}
	}
	e := Explanation{Zone: z.Origin().String(), Rcode: rcodeOf(zones.Answered).String()}
	switch h := s.hosts[name]; {
	case h == nil:
		var result zones.Result
		z.Lookup(&result, name, zones.TypeA)
		e.Rcode, e.Note = rcodeOf(result.Outcome).String(), "not routed: answered from the zone file"
		for _, set := range result.Answer {
			e.Records = append(e.Records, set.Text()...)
		}
	case target == nil:
		e.Rcode, e.Note = noTarget.Rcode.String(), noTarget.Text
	case h.flattens(target):
		e.Note = "the host is its zone's apex, so the answer is the addresses of " + target.Name
	default:
		e.Records = h.record(target, s.ttl).Text()
	}
	return e
}
