package route

import (
	"net"
	"net/netip"

	"github.com/yl2chen/cidranger"

	"fingerpost/internal/base/diag"
	"fingerpost/internal/model/cdni"
	"fingerpost/internal/model/route/internal/compile"
)

const (
	// maxTriePrefixes keeps the trie, at some 500 bytes a prefix, to a second or so of work.
	maxTriePrefixes = 50_000
	// maxOverlapSteps does the same for the comparison of targets that share both a prefix and a host.
	maxOverlapSteps = 10_000_000
)

// A listing is a target that lists some prefix.
type listing struct {
	*cdni.RedirectTarget
	dcdn *DCDN
	// position is its place in the advertisement.
	position int
}

// A listedPrefix is an entry of the trie, with every target that lists it.
type listedPrefix struct {
	prefix   netip.Prefix
	listings []listing
	// byHost indexes the listings, with those for all hosts under "". It is made when first needed.
	byHost map[string][]listing
	// bestPriority is the lowest of the listings' dCDNs.
	bestPriority int
}

func (p *listedPrefix) Network() net.IPNet {
	return net.IPNet{IP: p.prefix.Addr().AsSlice(), Mask: net.CIDRMask(p.prefix.Bits(), p.prefix.Addr().BitLen())}
}

// An overlapCheck holds the state of one call of Overlaps.
type overlapCheck struct {
	list     diag.List
	reported map[[2]*cdni.RedirectTarget]bool
	steps    int
}

// Overlaps warns, once for each pair of targets, of overlapping prefixes whose outcome is easily
// not what was meant. Nesting as such is how footprints are refined, and draws no warning.
func (s *Snapshot) Overlaps() diag.List { return s.checkOverlaps().list }

func (s *Snapshot) checkOverlaps() *overlapCheck {
	c := &overlapCheck{reported: map[[2]*cdni.RedirectTarget]bool{}}
	prefixes := s.listedPrefixes(&c.list)
	trie := cidranger.NewPCTrieRanger()
	for _, p := range prefixes {
		if err := trie.Insert(p); err != nil {
			c.list.Warnf(diag.Position{}, "", "cannot check %s for overlaps: %v", p.prefix, err)
		}
	}
	for _, inner := range prefixes {
		around, _ := trie.ContainingNetworks(inner.Network().IP) // It fails only where Insert did.
		for _, outer := range around {
			for _, loser := range inner.listings {
				c.compare(inner, outer.(*listedPrefix), loser)
				if c.steps > maxOverlapSteps {
					c.list.Warnf(loser.Place.Position, loser.Place.Element, "too many targets share %s: the check for overlaps stopped here", inner.prefix)
				}
				if c.steps > maxOverlapSteps || len(c.list) > diag.MaxListed {
					return c
				}
			}
		}
	}
	return c
}

// listedPrefixes gives the prefixes of the targets whose footprint nothing else narrows.
func (s *Snapshot) listedPrefixes(list *diag.List) (all []*listedPrefix) {
	byPrefix := map[netip.Prefix]*listedPrefix{}
	count := 0
	for _, d := range s.dcdns {
		if d.Advertisement == nil {
			continue
		}
		for position, t := range d.Advertisement.Targets {
			if len(t.Footprint) != 1 {
				continue
			}
			for prefix := range t.Footprint[0].Prefixes() {
				count++
				if count > maxTriePrefixes {
					list.Warnf(t.Place.Position, t.Place.Element, "only the first %d advertised prefixes were checked for overlaps", maxTriePrefixes)
					return all
				}
				p := byPrefix[prefix]
				if p == nil {
					p = &listedPrefix{prefix: prefix, bestPriority: d.Priority}
					byPrefix[prefix], all = p, append(all, p)
				}
				p.listings, p.bestPriority = append(p.listings, listing{t, d, position}), min(p.bestPriority, d.Priority)
			}
		}
	}
	return all
}

// compare looks for targets of outer that take the clients of loser, which lists inner. It tries only those that share a host.
func (c *overlapCheck) compare(inner, outer *listedPrefix, loser listing) {
	repeated := inner == outer && len(outer.listings) > 1
	outranked := outer.bestPriority < loser.dcdn.Priority && 0 < outer.prefix.Bits() && outer.prefix.Bits() < inner.prefix.Bits()
	if !repeated && !outranked {
		return
	}
	for _, winners := range c.rivals(outer, loser, repeated) {
		c.steps += 1 + len(winners)
		for _, winner := range winners {
			c.warn(inner.prefix, outer.prefix, loser, winner)
		}
	}
}

// rivals returns the listings of p that share a host with loser. For the same prefix it leaves out
// those that name hosts where loser names none, since they are deliberate exceptions.
func (c *overlapCheck) rivals(p *listedPrefix, loser listing, samePrefix bool) [][]listing {
	if len(loser.Hosts) == 0 && !samePrefix {
		return [][]listing{p.listings}
	}
	if p.byHost == nil {
		p.byHost = map[string][]listing{}
		for _, l := range p.listings {
			if len(l.Hosts) == 0 {
				p.byHost[""] = append(p.byHost[""], l)
			}
			for _, host := range l.Hosts {
				p.byHost[host.Authority] = append(p.byHost[host.Authority], l)
			}
			c.steps += 8 * len(l.Hosts)
		}
	}
	lists := [][]listing{p.byHost[""]}
	for _, host := range loser.Hosts {
		lists = append(lists, p.byHost[host.Authority])
	}
	return lists
}

func (c *overlapCheck) warn(inner, outer netip.Prefix, loser, winner listing) {
	pair, at := [2]*cdni.RedirectTarget{loser.RedirectTarget, winner.RedirectTarget}, loser.Place
	replaced := inner == outer && loser.dcdn == winner.dcdn && overrides(winner, loser)
	outranked := inner != outer && winner.dcdn.Priority < loser.dcdn.Priority &&
		(loser.DNS != nil && winner.DNS != nil || loser.HTTP != nil && winner.HTTP != nil)
	if !replaced && !outranked || len(c.list) > diag.MaxListed || c.reported[pair] {
		return
	}
	c.reported[pair] = true
	if replaced {
		c.list.Warnf(at.Position, at.Element, "%s is also in the footprint of a later target, at %s, which takes its clients",
			inner, winner.Place.Position)
		return
	}
	c.list.Warnf(at.Position, at.Element, "%s lies inside %s of dCDN %q, which comes first although it is less specific: its priority is %d, against %d",
		inner, outer, winner.dcdn.Name, winner.dcdn.Priority, loser.dcdn.Priority)
}

// overrides reports whether later, of the same dCDN, comes after earlier and changes where that sends clients.
func overrides(later, earlier listing) bool {
	if later.position <= earlier.position {
		return false
	}
	byDNS := earlier.DNS != nil && compile.DNS.Concerns(later.RedirectTarget) && (later.DNS == nil || replacesDNS(*later.DNS, *earlier.DNS))
	byHTTP := earlier.HTTP != nil && compile.HTTP.Concerns(later.RedirectTarget) && (later.HTTP == nil || *later.HTTP != *earlier.HTTP)
	return byDNS || byHTTP
}

// replacesDNS is false for the same target, and for two addresses of different families, which both stay.
func replacesDNS(later, earlier cdni.DNSTarget) bool {
	bothFamilies := later.Addr.IsValid() && earlier.Addr.IsValid() && later.Addr.Is4() != earlier.Addr.Is4()
	return later != earlier && !bothFamilies
}
