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
		table:          t,
		footprints:     footprints,
		nesting:        nesting{intern.WithZero[nestingStep]()},
		places:         places{byName: map[string][]setMatch{}, byASN: map[uint32][]setMatch{}, all: intern.WithZero[geo.Location]()},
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

// matchSets fills matchedSets and setTally. It walks outwards from the innermost prefix, and each shorter
// one that brings a new Set ranks one lower.
func (c *classifier) matchSets(nesting, place uint32) {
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
	}
	l, p := c.places.all.Values[place], &c.places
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
