package footprint

import (
	"math"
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
	t, _ := NewTableWithin(footprints, db, math.MaxInt)
	return t
}

// NewTableWithin is NewTable for footprints that come from someone else. Where n of them overlap in n
// different ways, flattening takes n² steps. It returns the number of such steps, and a nil Table as
// soon as that passes limit. Footprints that overlap no more than a few deep take none.
func NewTableWithin(footprints []Footprint, db *geo.DB, limit int) (t *Table, steps int) {
	t = &Table{members: make([][]classRun, len(footprints)), everywhere: make([]bool, len(footprints))}
	c := newClassifier(t, footprints, limit)
	located := c.places.flatten(db)
	for family := range iprange.Families {
		nested := c.nesting.flatten(c.sets, family)
		if least := c.nesting.leastSteps(nested); least > limit {
			return nil, least
		}
		t.ranges[family] = iprange.Combine(nested, located[family], c.classOf)
	}
	if c.steps > limit {
		return nil, c.steps
	}
	for _, runs := range t.members {
		for i := range runs {
			runs[i].classes = slices.Clone(runs[i].classes)
		}
	}
	return t, c.steps
}

// Classes returns the number of classes that match the Footprint at this position, and the number
// of all. The first is what that Footprint adds to the cost of a View.
func (t *Table) Classes(footprint int) (matching, all int) {
	if t.everywhere[footprint] {
		return t.classes, t.classes
	}
	for _, run := range t.members[footprint] {
		matching += len(run.classes)
	}
	return matching, t.classes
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
