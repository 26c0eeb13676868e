package footprint

import (
	"encoding/binary"
	"slices"

	"fingerpost/geo"
	"fingerpost/internal/iprange"
)

// A Table is a list of Footprints, flattened into sorted ranges of addresses. It is immutable, and
// is read through a View.
//
// Addresses that match the same Footprints, in the same order of specificity, form a class. The
// ranges, which may number millions, are kept once and hold only their class; each View then costs
// a few bytes per class and one bit per block of ranges.
type Table struct {
	ranges  [iprange.Families]*iprange.List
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

// setMatch says that an address is in a Set, given by its number.
type setMatch struct {
	set         uint32
	specificity Specificity
}

// A classifier turns a nesting and a place into a class, and records new classes in its Table.
type classifier struct {
	table      *Table
	footprints []Footprint
	sets       []*Set     // without repeats
	users      [][]uint32 // for each Set, the Footprints that have it
	nesting    nesting
	places     places

	// Classes already worked out, plus one, so that 0 means "not yet".
	byNesting []uint32
	byPair    map[[2]uint32]uint32
	byMatches map[string]uint32

	// Scratch space. The two tallies are all zero between calls.
	setTally       []Specificity
	footprintTally []tally
	matchedSets    []uint32
	touched        []uint32
	key            []byte
}

type tally struct {
	sets int
	best Specificity
}

func newClassifier(t *Table, footprints []Footprint) *classifier {
	c := &classifier{
		table:      t,
		footprints: footprints,
		nesting:    nesting{steps: make([]nestingStep, 1), numbers: map[uint64]uint32{}},
		places: places{
			byName: map[string][]setMatch{}, byASN: map[uint32][]setMatch{},
			all: make([]geo.Location, 1), numbers: map[geo.Location]uint32{{}: 0},
		},
		byPair:         map[[2]uint32]uint32{},
		byMatches:      map[string]uint32{},
		footprintTally: make([]tally, len(footprints)),
	}
	numbers := map[Key]uint32{}
	for i, f := range footprints {
		t.everywhere[i] = len(f) == 0
		for _, set := range f {
			number, ok := numbers[set.key]
			if !ok {
				number = uint32(len(c.sets))
				numbers[set.key] = number
				c.sets, c.users = append(c.sets, set), append(c.users, nil)
				c.places.index(number, set)
			}
			c.users[number] = append(c.users[number], uint32(i))
		}
	}
	c.setTally = make([]Specificity, len(c.sets))
	return c
}

func (c *classifier) classOf(nesting, place uint32) uint32 {
	if place == 0 {
		if missing := len(c.nesting.steps) - len(c.byNesting); missing > 0 {
			c.byNesting = append(c.byNesting, make([]uint32, missing)...)
		}
		if c.byNesting[nesting] == 0 {
			c.byNesting[nesting] = c.classify(nesting, place) + 1
		}
		return c.byNesting[nesting] - 1
	}
	pair := [2]uint32{nesting, place}
	class := c.byPair[pair]
	if class == 0 {
		class = c.classify(nesting, place) + 1
		c.byPair[pair] = class
	}
	return class - 1
}

func (c *classifier) classify(nesting, place uint32) uint32 {
	c.matchSets(nesting, place)
	key := c.matchFootprints()
	class, ok := c.byMatches[string(key)]
	if ok {
		return class
	}
	class = uint32(c.table.classes)
	c.table.classes++
	c.byMatches[string(key)] = class
	for len(key) > 0 {
		footprint, width := binary.Uvarint(key)
		c.table.addMember(footprint, Specificity(key[width]), class)
		key = key[width+1:]
	}
	return class
}

// longestPrefix stands for the innermost prefix around an address, whatever its length.
const longestPrefix = Prefix + 127

// matchSets fills matchedSets and setTally.
func (c *classifier) matchSets(nesting, place uint32) {
	rank, rankTaken := longestPrefix, false
	for nesting != 0 {
		step := c.nesting.steps[nesting]
		if step.depth == whole {
			rank = WholeFamily
		}
		rankTaken = c.matchSet(setMatch{step.set, rank}) || rankTaken
		if step.depth == deeper && rankTaken {
			rank, rankTaken = rank-1, false
		}
		nesting = step.outer
	}
	l, p := c.places.all[place], &c.places
	if place != 0 {
		for _, matches := range [...][]setMatch{p.byASN[l.ASN], p.byName[l.Subdivisions[0]], p.byName[l.Subdivisions[1]], p.byName[l.Country]} {
			for _, match := range matches {
				c.matchSet(match)
			}
		}
	}
}

func (c *classifier) matchSet(m setMatch) (isFirst bool) {
	if isFirst = c.setTally[m.set] == NoMatch; isFirst {
		c.matchedSets = append(c.matchedSets, m.set)
	}
	c.setTally[m.set] = max(c.setTally[m.set], m.specificity)
	return isFirst
}

// matchFootprints uses up what matchSets found, and returns the number and specificity of each
// Footprint whose Sets all matched.
func (c *classifier) matchFootprints() []byte {
	for _, set := range c.matchedSets {
		for _, footprint := range c.users[set] {
			t := &c.footprintTally[footprint]
			if t.sets++; t.sets == 1 {
				c.touched = append(c.touched, footprint)
			}
			t.best = max(t.best, c.setTally[set])
		}
		c.setTally[set] = NoMatch
	}
	slices.Sort(c.touched)
	c.key = c.key[:0]
	for _, footprint := range c.touched {
		if t := c.footprintTally[footprint]; t.sets == len(c.footprints[footprint]) {
			c.key = append(binary.AppendUvarint(c.key, uint64(footprint)), byte(t.best))
		}
		c.footprintTally[footprint] = tally{}
	}
	c.matchedSets, c.touched = c.matchedSets[:0], c.touched[:0]
	return c.key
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
