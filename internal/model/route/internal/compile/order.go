package compile

import (
	"slices"

	"fingerpost/footprint"
	"fingerpost/geo"
)

// orderShift leaves room in a target's order for a host's own targets between two that are for all hosts.
const orderShift = 32

// The place of a target in its advertisement matters only against a withdrawal, and against a target that
// can be equally specific. Where each of many hosts has a wide target, and those stand in between the targets
// for all hosts, each is moved up as far as that allows. They then have equal orders, and the hosts share a table.

// A tieIndex lists targets by the specificities that they can have. It holds, for each, a number of targets
// for all hosts that come no later than it. The numbers are added in rising order.
type tieIndex map[footprint.Specificity][]int64

// anySpecificity is the entry of withdrawals.
const anySpecificity = footprint.NoMatch

func (c *compiler) addTies(x tieIndex, t target, count int64) {
	specificities := []footprint.Specificity{anySpecificity}
	if t.kind != withdrawal {
		specificities = c.specificitiesOf(t.footprint)
	}
	for _, s := range specificities {
		if list := x[s]; len(list) == 0 || list[len(list)-1] < count {
			x[s] = append(list, count)
		}
	}
}

// lastTie returns the greatest number, up to limit, of a target that t must stay behind.
func (c *compiler) lastTie(x tieIndex, t target, limit int64) (last int64) {
	find := func(s footprint.Specificity) {
		if i, _ := slices.BinarySearch(x[s], limit+1); i > 0 {
			last = max(last, x[s][i-1])
		}
	}
	find(anySpecificity)
	for _, s := range c.specificitiesOf(t.footprint) {
		find(s)
	}
	return last
}

// specificitiesOf lists those with which a footprint may match.
func (c *compiler) specificitiesOf(number int) []footprint.Specificity {
	if list, known := c.specificities[number]; known {
		return list
	}
	f := c.footprints.all[number]
	var possible [footprint.Prefix + 128]bool
	possible[footprint.Everywhere] = len(f) == 0
	possible[footprint.Country] = f.Needs()&geo.Country != 0
	possible[footprint.Subdivision] = f.Needs()&geo.Subdivision != 0
	possible[footprint.Network] = f.Needs()&geo.ASN != 0
	for _, set := range f {
		for prefix := range set.Prefixes() {
			if prefix.Bits() == 0 {
				possible[footprint.WholeFamily] = true
			} else {
				possible[int(footprint.Prefix)+prefix.Bits()-1] = true
			}
		}
	}
	var list []footprint.Specificity
	for s, is := range possible {
		if is {
			list = append(list, footprint.Specificity(s))
		}
	}
	c.specificities[number] = list
	return list
}

// moveUp lowers the orders of a host's wide targets, which are in the order of their advertisements.
func (g *grouper) moveUp(own []target) {
	if g.ties == nil {
		g.ties = tieIndex{}
		for _, t := range g.forAll.targets {
			g.addTies(g.ties, t, t.order>>orderShift)
		}
	}
	ownTies := tieIndex{}
	for i := range own {
		t := &own[i]
		after := t.order >> orderShift
		if t.kind != withdrawal && g.wide(t.footprint) {
			moved := max(g.lastTie(g.ties, *t, after), g.lastTie(ownTies, *t, after))
			t.order, after = t.order-(after-moved)<<orderShift, moved
		}
		g.addTies(ownTies, *t, after)
	}
}
