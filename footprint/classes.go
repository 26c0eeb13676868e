package footprint

import (
	"encoding/binary"
	"slices"

	"fingerpost/geo"
	"fingerpost/internal/base/intern"
)

// setMatch says that an address is in a Set, given by its number.
type setMatch struct {
	set         uint32
	specificity Specificity
}

// freeSteps is how much work each class may take before it counts toward the limit.
const freeSteps = 16

// A classifier turns a nesting and a place into a class, and records new classes in its Table.
type classifier struct {
	table  *Table
	sets   []*Set     // without repeats
	setsOf [][]uint32 // by Footprint
	// rarestIn lists, for each Set, the Footprints in which no other Set is used by fewer. Looking a Footprint
	// up by that Set alone keeps thousands of "this ASN in this country" from being tried for the whole country.
	rarestIn [][]uint32
	nesting  nesting
	places   places

	steps, limit int

	// Classes already worked out, plus one, so that 0 means "not yet".
	byNesting []uint32
	byPair    map[[2]uint32]uint32
	byMatches map[string]uint32

	// Scratch space. setTally is all zero between calls.
	setTally    []Specificity
	matchedSets []uint32
	touched     []uint32
	key         []byte
}

func newClassifier(t *Table, footprints []Footprint, limit int) *classifier {
	c := &classifier{
		table:     t,
		setsOf:    make([][]uint32, len(footprints)),
		nesting:   nesting{intern.WithZero[nestingStep]()},
		places:    places{byName: map[string][]setMatch{}, byASN: map[uint32][]setMatch{}, all: intern.WithZero[geo.Location]()},
		limit:     limit,
		byPair:    map[[2]uint32]uint32{},
		byMatches: map[string]uint32{},
	}
	numbers := make(map[Key]uint32, len(footprints))
	var uses []int
	for i, f := range footprints {
		t.everywhere[i] = len(f) == 0
		for _, set := range f {
			number, ok := numbers[set.key]
			if !ok {
				number = uint32(len(c.sets))
				numbers[set.key] = number
				c.sets, uses = append(c.sets, set), append(uses, 0)
				c.places.index(number, set)
			}
			c.setsOf[i] = append(c.setsOf[i], number)
			uses[number]++
		}
	}
	c.rarestIn, c.setTally = make([][]uint32, len(c.sets)), make([]Specificity, len(c.sets))
	for i, sets := range c.setsOf {
		if len(sets) > 0 {
			rarest := slices.MinFunc(sets, func(a, b uint32) int { return uses[a] - uses[b] })
			c.rarestIn[rarest] = append(c.rarestIn[rarest], uint32(i))
		}
	}
	return c
}

func (c *classifier) classOf(nesting, place uint32) uint32 {
	if place == 0 {
		if missing := len(c.nesting.steps.Values) - len(c.byNesting); missing > 0 {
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
	if c.steps > c.limit {
		return 0
	}
	tried := c.matchSets(nesting, place)
	key := c.matchFootprints()
	c.steps += max(0, tried-freeSteps) + max(0, len(c.touched)-max(tried, freeSteps))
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

// matchSets fills matchedSets and setTally. It walks outwards from the innermost prefix, and each shorter
// one that brings a new Set ranks one lower. It returns the number of values that held the address.
func (c *classifier) matchSets(nesting, place uint32) (tried int) {
	rank, rankTaken := longestPrefix, false
	for nesting != 0 {
		step := c.nesting.steps.Values[nesting]
		if step.depth == whole {
			rank = WholeFamily
		}
		rankTaken = c.matchSet(setMatch{step.set, rank}) || rankTaken
		if step.depth == deeper && rankTaken {
			rank, rankTaken = rank-1, false
		}
		nesting = step.outer
		tried++
	}
	l, p := c.places.all.Values[place], &c.places
	if place != 0 {
		for _, matches := range [...][]setMatch{p.byASN[l.ASN], p.byName[l.Subdivisions[0]], p.byName[l.Subdivisions[1]], p.byName[l.Country]} {
			for _, match := range matches {
				c.matchSet(match)
			}
			tried += len(matches)
		}
	}
	return tried
}

func (c *classifier) matchSet(m setMatch) (isFirst bool) {
	isFirst = c.setTally[m.set] == NoMatch
	if isFirst {
		c.matchedSets = append(c.matchedSets, m.set)
	}
	c.setTally[m.set] = max(c.setTally[m.set], m.specificity)
	return isFirst
}

// matchFootprints uses up what matchSets found, and returns the number and specificity of each
// Footprint whose Sets all matched.
func (c *classifier) matchFootprints() []byte {
	c.touched, c.key = c.touched[:0], c.key[:0]
	for _, set := range c.matchedSets {
		c.touched = append(c.touched, c.rarestIn[set]...)
	}
	slices.Sort(c.touched)
	for _, footprint := range c.touched {
		if best := c.matchAll(c.setsOf[footprint]); best != NoMatch {
			c.key = append(binary.AppendUvarint(c.key, uint64(footprint)), byte(best))
		}
	}
	for _, set := range c.matchedSets {
		c.setTally[set] = NoMatch
	}
	c.matchedSets = c.matchedSets[:0]
	return c.key
}

func (c *classifier) matchAll(sets []uint32) (best Specificity) {
	for _, set := range sets {
		if c.setTally[set] == NoMatch {
			return NoMatch
		}
		best = max(best, c.setTally[set])
	}
	return best
}
