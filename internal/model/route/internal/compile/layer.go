package compile

import (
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

func (l layer) with(more layer) layer {
	return layer{slices.Concat(l.targets, more.targets), slices.Concat(l.regions, more.regions)}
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
	areas     []area
	positions map[int]int
}

func (l *areaList) of(footprint int) *area {
	position, ok := l.positions[footprint]
	if !ok {
		position = len(l.areas)
		l.positions[footprint] = position
		l.areas = append(l.areas, area{footprint: footprint})
	}
	return &l.areas[position]
}

// areasOf keeps, of one dCDN's targets of one kind in one footprint, only the last, since it replaces the others.
func areasOf(l layer, needs *hostNeeds) []area {
	list := areaList{make([]area, 0, len(l.targets)), map[int]int{}}
	positions := map[[3]int]int{}
	for _, t := range l.targets {
		a, key := list.of(t.footprint), [3]int{t.footprint, t.dcdn, int(t.kind)}
		if i, repeated := positions[key]; !repeated {
			positions[key], a.targets = len(a.targets), append(a.targets, t)
		} else if t.order > a.targets[i].order {
			a.targets[i] = t
		}
	}
	for _, r := range l.regions {
		a := list.of(r.footprint)
		a.regions = append(a.regions, r)
	}
	if needs == nil {
		return list.areas
	}
	seen := map[*support]bool{}
	for _, d := range needs.byDCDN {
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
	return list.areas
}
