package route

import (
	"net"
	"net/netip"
	"slices"

	"github.com/yl2chen/cidranger"

	"fingerpost/internal/base/diag"
	"fingerpost/internal/model/cdni"
)

// maxTriePrefixes keeps the trie, at some 500 bytes a prefix, to a second or so of work.
const maxTriePrefixes = 50_000

// An advertised prefix is an entry of the trie, with every target that lists it.
type advertised struct {
	prefix netip.Prefix
	offers []offer
}

func (a *advertised) Network() net.IPNet {
	return net.IPNet{IP: a.prefix.Addr().AsSlice(), Mask: net.CIDRMask(a.prefix.Bits(), a.prefix.Addr().BitLen())}
}

// Overlaps warns, once for each pair of targets, of overlapping prefixes whose outcome is easily
// not what was meant. Nesting as such is how footprints are refined, and draws no warning.
func (s *Snapshot) Overlaps() (list diag.List) {
	prefixes := s.advertisedPrefixes(&list)
	trie := cidranger.NewPCTrieRanger()
	for _, a := range prefixes {
		if err := trie.Insert(a); err != nil {
			list.Warnf(diag.Position{}, "", "cannot check %s for overlaps: %v", a.prefix, err)
		}
	}
	reported := map[[2]*cdni.RedirectTarget]bool{}
	for _, inner := range prefixes {
		around, _ := trie.ContainingNetworks(inner.Network().IP) // It fails only where Insert did.
		for _, entry := range around {
			outer := entry.(*advertised)
			for _, loser := range inner.offers {
				for _, winner := range outer.offers {
					pair := [2]*cdni.RedirectTarget{loser.RedirectTarget, winner.RedirectTarget}
					reported[pair] = reported[pair] || warnOfOverlap(&list, inner.prefix, outer.prefix, loser, winner)
				}
			}
		}
	}
	return list
}

// advertisedPrefixes lists the prefixes of the targets whose footprint nothing else narrows.
func (s *Snapshot) advertisedPrefixes(list *diag.List) (all []*advertised) {
	byPrefix := map[netip.Prefix]*advertised{}
	count := 0
	for _, d := range s.dcdns {
		if d.Advertisement == nil {
			continue
		}
		for _, t := range d.Advertisement.Targets {
			if len(t.Footprint) != 1 {
				continue
			}
			for prefix := range t.Footprint[0].Prefixes() {
				if count++; count > maxTriePrefixes {
					list.Warnf(t.Place.Position, t.Place.Element, "only the first %d advertised prefixes were checked for overlaps", maxTriePrefixes)
					return all
				}
				if byPrefix[prefix] == nil {
					byPrefix[prefix] = &advertised{prefix: prefix}
					all = append(all, byPrefix[prefix])
				}
				byPrefix[prefix].offers = append(byPrefix[prefix].offers, offer{RedirectTarget: t, dcdn: d})
			}
		}
	}
	return all
}

func warnOfOverlap(list *diag.List, inner, outer netip.Prefix, loser, winner offer) (warned bool) {
	if loser.RedirectTarget == winner.RedirectTarget || !shareHost(loser.Hosts, winner.Hosts) {
		return false
	}
	at := loser.Place
	switch {
	case loser.dcdn == winner.dcdn && inner == outer && overrides(winner, loser):
		list.Warnf(at.Position, at.Element, "%s is also in the footprint of a later target, at %s, which takes its clients",
			inner, winner.Place.Position)
	case winner.dcdn.Priority < loser.dcdn.Priority && 0 < outer.Bits() && outer.Bits() < inner.Bits() &&
		(loser.DNS != nil && winner.DNS != nil || loser.HTTP != nil && winner.HTTP != nil):
		list.Warnf(at.Position, at.Element, "%s lies inside %s of dCDN %q, which comes first although it is less specific: its priority is %d, against %d",
			inner, outer, winner.dcdn.Name, winner.dcdn.Priority, loser.dcdn.Priority)
	default:
		return false
	}
	return true
}

func shareHost(a, b []cdni.Endpoint) bool {
	return len(a) == 0 || len(b) == 0 || slices.ContainsFunc(a, func(e cdni.Endpoint) bool { return slices.Contains(b, e) })
}

// overrides reports whether later, of the same dCDN, changes where earlier sends clients, for every
// host of earlier's. One that names fewer hosts is a deliberate exception.
func overrides(later, earlier offer) bool {
	differs := earlier.DNS != nil && byDNS.heeds(later.RedirectTarget) && (later.DNS == nil || *later.DNS != *earlier.DNS) ||
		earlier.HTTP != nil && byHTTP.heeds(later.RedirectTarget) && (later.HTTP == nil || *later.HTTP != *earlier.HTTP)
	targets := later.dcdn.Advertisement.Targets
	return differs && (len(later.Hosts) == 0 || len(earlier.Hosts) > 0) &&
		slices.Index(targets, later.RedirectTarget) > slices.Index(targets, earlier.RedirectTarget)
}
