package compile

import (
	"cmp"
	"encoding/binary"
	"slices"
)

// A layer is the targets and regions that go into a table together. A table is one layer, or a
// host's own layer on top of a shared one.
type layer struct {
	targets []target
	regions []region
}

func (l layer) empty() bool { return len(l.targets)+len(l.regions) == 0 }

func (l *layer) add(more layer) {
	l.targets, l.regions = append(l.targets, more.targets...), append(l.regions, more.regions...)
}

func (l layer) appendKey(key []byte) []byte {
	key = appendNumbers(key, len(l.targets), len(l.regions))
	for _, t := range l.targets {
		key = appendNumbers(key, t.dcdn, t.footprint, int(t.kind), int(t.slot), bit(t.secure))
		key = binary.AppendVarint(key, t.order)
	}
	for _, r := range l.regions {
		key = appendNumbers(key, r.dcdn, r.footprint, int(r.number))
	}
	return key
}

// appendLayer is appendKey with all else that the layer's candidates depend on.
func (c *compiler) appendLayer(key []byte, l layer) []byte {
	key = l.appendKey(key)
	for _, t := range l.targets {
		region, ok := c.limits.everywhere[t.dcdn]
		key = appendNumbers(key, c.DCDNs[t.dcdn].Priority, bit(ok), int(region))
	}
	return key
}

// cost estimates what one footprint adds to the work of a table.
func (c *compiler) cost(footprint int) int {
	if c.footprints.everywhere(footprint) {
		return 1
	}
	return 1 + c.classes[footprint]
}

func (c *compiler) layerCost(l layer) (cost int) {
	for _, t := range l.targets {
		cost += c.cost(t.footprint)
	}
	for _, r := range l.regions {
		cost += c.cost(r.footprint)
	}
	return cost
}

// An area is one footprint with all of a layer that holds in it.
type area struct {
	footprint int
	targets   []target
	regions   []region
	supports  []*support
}

// areaList groups a layer by footprint.
type areaList struct {
	areas []area
	// positions holds, by footprint, its place in areas plus one. It is the compiler's, and all zero between uses.
	positions []int32
}

func (l *areaList) of(footprint int) *area {
	if l.positions[footprint] == 0 {
		l.areas = append(l.areas, area{footprint: footprint})
		l.positions[footprint] = int32(len(l.areas))
	}
	return &l.areas[l.positions[footprint]-1]
}

// areasOf groups l, whose targets it reorders, with the supports of needs. Of one dCDN's targets
// of one kind in one footprint it keeps only the last, since that replaces the others.
func (c *compiler) areasOf(l layer, needs []dcdnNeeds) []area {
	slices.SortFunc(l.targets, func(a, b target) int {
		if a.footprint != b.footprint {
			return a.footprint - b.footprint
		}
		return cmp.Or(a.dcdn-b.dcdn, int(a.kind)-int(b.kind), cmp.Compare(b.order, a.order))
	})
	targets := slices.CompactFunc(l.targets, func(a, b target) bool { return a.footprint == b.footprint && a.dcdn == b.dcdn && a.kind == b.kind })
	list := areaList{make([]area, 0, len(targets)), c.areaPositions}
	for i, t := range targets {
		a := list.of(t.footprint)
		a.targets = targets[i-len(a.targets) : i+1]
	}
	for _, r := range l.regions {
		a := list.of(r.footprint)
		a.regions = append(a.regions, r)
	}
	seen := map[*support]bool{}
	for _, d := range needs {
		for _, s := range slices.Concat(d.plain, d.secure, d.preferred) {
			if seen[s] {
				continue
			}
			seen[s] = true
			for _, footprint := range s.footprints {
				a := list.of(footprint)
				a.supports = append(a.supports, s)
			}
		}
	}
	for _, a := range list.areas {
		list.positions[a.footprint] = 0
	}
	return list.areas
}
