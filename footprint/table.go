package footprint

import (
	"slices"

	"fingerpost/geo"
	"fingerpost/internal/base/iprange"
)

// A Table is a list of Footprints, flattened into sorted ranges of addresses. It is immutable, and
// is read through a View.
//
// Addresses that match the same Footprints, in the same order of specificity, form a class. The
// ranges, which may number millions, are kept once and hold only their class; each View then costs
// a few bytes per class and one bit per block of ranges.
type Table struct {
	ranges  ranges
	classes int
	// members lists, for each Footprint that is not empty, the classes that match it.
	members    [][]classRun
	everywhere []bool
}

type classRun struct {
	specificity Specificity
	classes     []uint32
}

// NewTable flattens footprints, taking countries, subdivisions and ASNs from db, which may be nil.
// The Table keeps no reference to either.
func NewTable(footprints []Footprint, db *geo.DB) *Table {
	t := &Table{members: make([][]classRun, len(footprints)), everywhere: make([]bool, len(footprints))}
	c := newClassifier(t, footprints)
	located := c.places.flatten(db)
	for family := range iprange.Families {
		t.ranges[family] = iprange.Combine(c.nesting.flatten(c.sets, family), located[family], c.classOf)
	}
	for _, runs := range t.members {
		for i := range runs {
			runs[i].classes = slices.Clone(runs[i].classes)
		}
	}
	return t
}

func (t *Table) addMember(footprint uint64, specificity Specificity, class uint32) {
	runs := t.members[footprint]
	i := slices.IndexFunc(runs, func(run classRun) bool { return run.specificity == specificity })
	if i < 0 {
		i, runs = len(runs), append(runs, classRun{specificity: specificity})
	}
	runs[i].classes = append(runs[i].classes, class)
	t.members[footprint] = runs
}
