package route

import (
	"cmp"
	"iter"
	"math/bits"
	"slices"

	"fingerpost/internal/base/diag"
	"fingerpost/internal/model/cdni"
	"fingerpost/internal/model/route/internal/compile"
)

// A diag.List keeps only so many messages, so each dCDN gets one of its own. Otherwise the faults of one would hide another's.

// checkGeoFields reports footprints that would otherwise match nobody in silence.
func (s *Snapshot) checkGeoFields() (all diag.List) {
	for _, d := range s.dcdns {
		var list diag.List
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
		all = append(all, list...)
	}
	return all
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

// These bound the searches for a near miss, each of which reads every host.
const suggestionsPerDCDN, suggestionsInAll = 10, 200

// checkRedirectingHosts warns of targets for hosts that do not exist. The dCDN reads these warnings when it
// pushes, so they treat a host outside its "hosts" exactly like one that is not in the metadata.
func (s *Snapshot) checkRedirectingHosts() (all diag.List) {
	for _, d := range s.dcdns {
		if d.Advertisement != nil {
			all = append(all, s.checkHostsOf(d)...)
		}
	}
	return all
}

func (s *Snapshot) checkHostsOf(d *DCDN) (list diag.List) {
	suggestions := min(suggestionsPerDCDN, max(1, suggestionsInAll/len(s.dcdns)))
	where, unknown := "the metadata", 0
	if d.MayRead != nil {
		where = "the metadata that this dCDN may read"
	}
	for _, t := range d.Advertisement.Targets {
		for _, host := range t.Hosts {
			if slices.ContainsFunc(s.byName[host.Name], d.mayRead) {
				continue
			}
			unknown++
			if unknown > diag.MaxListed+1 {
				return list
			}
			suggestion := ""
			if unknown <= suggestions {
				suggestion = s.suggestHost(host.Name, d.MayRead)
			}
			list.Warnf(t.Place.Position, t.Place.Element, "redirecting host %q is not in %s%s", host.Name, where, suggestion)
		}
	}
	return list
}

// suggestHost looks for a near miss among the hosts that pass the filter, or with nil among all.
func (s *Snapshot) suggestHost(name string, filter func(*cdni.Host) bool) string {
	var names []string
	for _, h := range s.index.Hosts {
		if filter == nil || filter(h) {
			names = append(names, h.Name)
		}
	}
	return diag.Suggest(name, names)
}

func (l *linker) checkDNSTargets() (list diag.List) {
	sharedSlots := map[*Target]compile.Slot{}
	for i, t := range l.shared[compile.DNS] {
		sharedSlots[t] = compile.Slot(i + 1)
	}
	for _, h := range l.snapshot.dnsHosts {
		if bits.OnesCount8(uint8(h.dnsAnswers())) > 1 {
			list.Warnf(h.Pos, h.Element, "the DNS targets of %s, with its fallback, mix %s: "+
				"an empty answer is then not true for every client, so it has a TTL of 0 and resolvers will ask more often", h.Name, h.DNSKinds())
		}
		itself, t := l.dnsTargets[h.Name], &h.tables[compile.DNS]
		ownSlot := compile.Slot(-1 - slices.Index(t.own, itself)) // 0 if it is not there
		if itself != nil && (t.Gives(sharedSlots[itself]) || t.Gives(ownSlot)) {
			list.Warnf(h.Pos, h.Element, "a dCDN's dns-target is %s itself: its clients get a CNAME loop", h.Name)
		}
	}
	return list
}
