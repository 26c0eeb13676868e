package route

import (
	"cmp"
	"iter"
	"slices"

	"fingerpost/internal/base/diag"
	"fingerpost/internal/model/cdni"
)

// checkGeoFields reports footprints that would otherwise match nobody in silence.
func (s *Snapshot) checkGeoFields() (list diag.List) {
	for _, d := range s.dcdns {
		report := list.Errorf
		if d.Remote {
			report = list.Warnf
		}
		seen := map[cdni.Place]bool{}
		for c := range capabilities(d.Advertisement) {
			if missing := c.Footprint.Needs() &^ s.geo.Fields(); missing != 0 && !seen[c.Place] {
				seen[c.Place] = true
				report(c.Place.Position, c.Place.Element,
					"this footprint of dCDN %q needs each client's %s, which no database under \"geo\" has", d.Name, missing)
			}
		}
	}
	return list
}

// capabilities yields the parts of a, which may be nil, whose footprints routing depends on.
func capabilities(a *cdni.Advertisement) iter.Seq[*cdni.Capability] {
	a = cmp.Or(a, new(cdni.Advertisement))
	return func(yield func(*cdni.Capability) bool) {
		for _, t := range a.Targets {
			if !yield(&t.Capability) {
				return
			}
		}
		for _, l := range a.Limits {
			if !yield(&l.Capability) {
				return
			}
		}
		for i := range a.Supports {
			if !yield(&a.Supports[i].Capability) {
				return
			}
		}
	}
}

// maxSuggestions bounds the searches for a near miss, each of which reads every host.
const maxSuggestions = 10

func (s *Snapshot) checkRedirectingHosts(list *diag.List) {
	unknown := 0
	for _, d := range s.dcdns {
		if d.Advertisement == nil {
			continue
		}
		for _, t := range d.Advertisement.Targets {
			for _, host := range t.Hosts {
				if s.index.LookupName([]byte(host.Name)) != nil {
					continue
				}
				suggestion := ""
				if unknown++; unknown <= maxSuggestions {
					suggestion = s.suggestHost(host.Name)
				}
				list.Warnf(t.Place.Position, t.Place.Element, "redirecting host %q is not in the metadata%s", host.Name, suggestion)
			}
		}
	}
}

func (s *Snapshot) suggestHost(name string) string {
	names := make([]string, len(s.index.Hosts))
	for i, h := range s.index.Hosts {
		names[i] = h.Name
	}
	return diag.Suggest(name, names)
}

func (b *builder) checkDNSTargets(list *diag.List) {
	for _, h := range b.snapshot.dnsHosts {
		if kinds := h.DNSKinds(); kinds&(kinds-1) != 0 {
			list.Warnf(h.Pos, h.Element, "the DNS targets of %s, with its fallback, mix %s: "+
				"an empty answer is then not true for every client, so it has a TTL of 0 and resolvers will ask more often", h.Name, kinds)
		}
		if t := b.dnsTargets[h.Name]; t != nil && slices.Contains(h.plans[byDNS].targets(), t) {
			list.Warnf(h.Pos, h.Element, "a dCDN's dns-target is %s itself: its clients get a CNAME loop", h.Name)
		}
	}
}
