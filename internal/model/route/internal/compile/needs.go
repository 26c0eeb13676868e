package compile

import (
	"slices"
	"strings"

	"fingerpost/internal/model/cdni"
)

// A support is where one dCDN meets one need: in any of these footprints. With none it meets it nowhere.
type support struct{ footprints []int }

// dcdnNeeds is what a host asks of one dCDN, without what that dCDN meets everywhere.
type dcdnNeeds struct {
	dcdn int
	// plain must all be met for a target with an http URL or a DNS target, and secure for an https URL.
	plain, secure []*support
	// preferred puts the dCDN ahead of its equals, by the number that it meets.
	preferred []*support
}

// hostNeeds is what a host asks of all dCDNs over one protocol. Hosts that ask the same in effect share one.
type hostNeeds struct {
	byDCDN []dcdnNeeds
	cost   int
}

// needIndex finds where a dCDN meets a need without reading its whole advertisement again.
type needIndex struct {
	// dcdns are those that say what they support.
	dcdns      []int
	restricted map[needKey]bool // with no value
	offered    map[needKey][]int
	supports   map[needKey]*support
	// distinct holds each list of footprints once, so that equal supports are one pointer.
	distinct map[string]*support
}

type needKey struct {
	dcdn  int
	kind  cdni.Kind
	value string
}

func (c *compiler) indexSupports() {
	x := needIndex{restricted: map[needKey]bool{}, offered: map[needKey][]int{}, supports: map[needKey]*support{}, distinct: map[string]*support{}}
	for dcdn, d := range c.DCDNs {
		if len(d.Advertisement.Supports) > 0 {
			x.dcdns = append(x.dcdns, dcdn)
		}
		for _, s := range d.Advertisement.Supports {
			number := c.footprints.number(s.Footprint)
			for _, value := range s.Values {
				key := needKey{dcdn, s.Kind, strings.ToLower(value)}
				x.offered[key] = append(x.offered[key], number)
			}
		}
	}
	c.needs = x
}

// needsOf also returns a key that is equal for equal results.
func (c *compiler) needsOf(h *cdni.Host, p Protocol) (*hostNeeds, string) {
	needs := new(hostNeeds)
	plain, secure := slices.Concat(p.Needs(false), h.Needs), slices.Concat(p.Needs(true), h.Needs)
	for _, dcdn := range c.needs.dcdns {
		d := dcdnNeeds{dcdn: dcdn, plain: c.unmet(dcdn, plain), secure: c.unmet(dcdn, secure)}
		for _, need := range h.Preferences {
			if s := c.supportOf(dcdn, need); len(s.footprints) > 0 {
				d.preferred = append(d.preferred, s)
			}
		}
		c.spend(4 * (len(plain) + len(h.Preferences)))
		supports := slices.Concat(d.plain, d.secure, d.preferred)
		if len(supports) == 0 {
			continue
		}
		needs.byDCDN = append(needs.byDCDN, d)
		for _, s := range supports {
			needs.cost++
			for _, f := range s.footprints {
				needs.cost += c.cost(f)
			}
			c.spend(len(s.footprints))
		}
	}
	return needs, string(needs.appendKey(nil))
}

// unmet gives the supports of those needs that the dCDN does not meet everywhere.
func (c *compiler) unmet(dcdn int, needs []cdni.Need) (supports []*support) {
	for _, need := range needs {
		key := needKey{dcdn: dcdn, kind: need.Kind}
		restricted, known := c.needs.restricted[key]
		if !known {
			restricted = c.DCDNs[dcdn].Advertisement.Restricts(need.Kind)
			c.needs.restricted[key] = restricted
		}
		if !restricted {
			continue
		}
		s := c.supportOf(dcdn, need)
		everywhere := len(s.footprints) == 1 && c.footprints.everywhere(s.footprints[0])
		if !everywhere && !slices.Contains(supports, s) {
			supports = append(supports, s)
		}
	}
	return supports
}

func (c *compiler) supportOf(dcdn int, need cdni.Need) *support {
	x, key := &c.needs, needKey{dcdn, need.Kind, strings.Join(need.AnyOf, "\x00")}
	if s := x.supports[key]; s != nil {
		return s
	}
	var footprints []int
	for _, value := range need.AnyOf {
		footprints = append(footprints, x.offered[needKey{dcdn, need.Kind, strings.ToLower(value)}]...)
	}
	c.spend(len(footprints))
	if i := slices.IndexFunc(footprints, c.footprints.everywhere); i >= 0 {
		footprints = footprints[i : i+1]
	}
	slices.Sort(footprints)
	footprints = slices.Compact(footprints)
	list := string(appendList(nil, footprints))
	if x.distinct[list] == nil {
		x.distinct[list] = &support{footprints}
	}
	x.supports[key] = x.distinct[list]
	return x.supports[key]
}

func (n *hostNeeds) appendKey(key []byte) []byte {
	key = appendNumbers(key, len(n.byDCDN))
	for _, d := range n.byDCDN {
		key = appendNumbers(key, d.dcdn, len(d.plain), len(d.secure), len(d.preferred))
		for _, s := range slices.Concat(d.plain, d.secure, d.preferred) {
			key = appendList(key, s.footprints)
		}
	}
	return key
}
