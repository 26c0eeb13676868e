package compile

import (
	"crypto/sha256"
	"net/netip"
	"slices"

	"fingerpost/footprint"
	"fingerpost/internal/base/iprange"
)

// A Table gives the candidates for any address. It is immutable.
type Table struct {
	// View gives an address its label. Two addresses have the same label if they have the same candidates.
	View *footprint.View
	// A label is a position in shared, or past its end a position in own.
	shared, own [][]*Candidate
	ranges      *iprange.Space

	// Unlisted labels with 1 the private addresses that no target's footprint lists. Only DNS has it.
	Unlisted *footprint.View
	// Answers holds the forms of DNS answer that the candidates give.
	Answers Answers
	// slots holds the distinct slots of the candidates, sorted, for each of the two layers.
	slots [2][]Slot
	// steps is the work that the table took.
	steps int
}

// A Candidate is a dCDN that can take a client if it is in service and has room.
type Candidate struct {
	DCDN   int32
	Target Slot
	// IPv6 is set where the dCDN has an address of each family. Target is then the IPv4 one.
	IPv6 Slot
	// Tied says that the next candidate is this one's equal, so that their weights decide.
	Tied bool
	// Regions are those of the dCDN that hold the client, in rising order.
	Regions []Region
}

// Answers is a set of the forms of DNS answer.
type Answers uint8

// The forms of DNS answer.
const (
	CNAME Answers = 1 << iota
	IPv4Only
	IPv6Only
	DualStack
)

// Candidates returns the candidates of a label, best first.
func (t *Table) Candidates(label uint32) []*Candidate {
	if int(label) < len(t.shared) {
		return t.shared[label]
	}
	return t.own[int(label)-len(t.shared)]
}

// Prefetch brings what a lookup of client needs into the processor's cache.
func (t *Table) Prefetch(client netip.Addr) { iprange.Prefetch(t.ranges, client) }

// Slots returns the targets that some client can get, perhaps with repeats. Under a host's own layer
// it also has those of the shared layer that the host's own hide.
func (t *Table) Slots() []Slot { return slices.Concat(t.slots[0], t.slots[1]) }

// Gives reports whether slot is among Slots.
func (t *Table) Gives(slot Slot) bool {
	_, inShared := slices.BinarySearch(t.slots[0], slot)
	_, inOwn := slices.BinarySearch(t.slots[1], slot)
	return inShared || inOwn
}

// A newTable is one that still lacks its Unlisted view.
type newTable struct {
	*Table
	own []area
}

// buildTables gives each host of a group its table. It reports whether that was within the limit.
func (c *compiler) buildTables(p Protocol, shared layer, g *group) bool {
	key := c.appendLayer(g.needs.appendKey(c.key[:0]), shared)
	sharedID := digest(sha256.Sum256(key))
	c.key = key
	c.spend(len(key) / 8)

	// base stays nil while every table is found in a cache.
	var base *Table
	var areas []area
	var made []newTable
	for _, m := range g.members {
		id := sharedID
		if !m.own.empty() {
			c.key = c.appendLayer(append(c.key[:0], sharedID[:]...), m.own)
			id = sha256.Sum256(c.key)
		}
		t := c.cached(id, p)
		if t == nil && base == nil {
			areas = c.areasOf(shared, g.needs.byDCDN)
			base = c.buildShared(sharedID, areas, g.needs)
			if base == nil {
				return false
			}
			made = append(made, newTable{Table: base})
		}
		switch {
		case t != nil:
			c.cached(sharedID, p) // Its work counts too.
		case m.own.empty():
			t = base
		default:
			own := c.areasOf(m.own, nil)
			t = c.buildOwn(id, base, own)
			made = append(made, newTable{t, own})
		}
		c.out.Hosts[m.host][p].Table = t
		if !c.spend(0) {
			return false
		}
	}
	if p == DNS && made != nil {
		c.findUnlisted(areas, made)
	}
	return true
}

// cached returns a table of this compilation or the last, or nil. The work of one from the last is counted
// as if it had been done again, so that what is within the limit does not depend on what came before.
func (c *compiler) cached(id digest, p Protocol) *Table {
	tables := c.out.Cache.tables
	if t := tables[id]; t != nil {
		return t
	}
	t := c.earlier[id]
	if t == nil || p == DNS && t.Unlisted == nil {
		return nil
	}
	tables[id] = t
	c.spend(t.steps)
	return t
}

// buildShared returns nil if it can tell beforehand that the work is past the limit.
func (c *compiler) buildShared(id digest, areas []area, needs *hostNeeds) *Table {
	if c.viewer == nil {
		c.viewer = c.out.Cache.Ranges.Viewer()
	}
	// A table that has been counted is built again only so that own layers can be laid on it.
	counted := c.out.Cache.tables[id]
	if counted != nil {
		c.spend(-counted.steps)
	}
	before, r := c.out.Steps, &c.ranker
	r.startShared(areas, needs)
	footprints := c.footprintsOf(areas)
	if !c.spend(0) {
		return nil
	}
	t := &Table{View: c.viewer.View(footprints, c.label)}
	t.shared, t.slots[0], t.Answers = r.shared.result()
	t.ranges, t.steps = iprange.SpaceOf(t.View), c.out.Steps-before
	if counted == nil {
		c.out.Cache.tables[id] = t
	}
	c.out.Built++
	return t
}

// buildOwn lays a host's own areas on base, which is what buildShared made last.
func (c *compiler) buildOwn(id digest, base *Table, own []area) *Table {
	before, r := c.out.Steps, &c.ranker
	r.startOwn(own)
	t := new(*base)
	t.View = c.viewer.Extend(c.footprintsOf(own), c.label)
	t.own, t.slots[1], t.Answers = r.own.result()
	t.Answers |= base.Answers
	t.steps = c.out.Steps - before
	c.out.Cache.tables[id] = t
	c.out.Built++
	return t
}

// footprintsOf also counts the work of a view of those footprints.
func (c *compiler) footprintsOf(areas []area) []int {
	const stepsPerArea = 8
	footprints := make([]int, len(areas))
	for i, a := range areas {
		footprints[i] = a.footprint
		c.spend(stepsPerArea + c.cost(a.footprint))
	}
	return footprints
}

// findUnlisted gives new tables their Unlisted views. The first is the shared one, which has those areas.
// A footprint of everywhere, or of a whole family, lists nothing.
func (c *compiler) findUnlisted(areas []area, tables []newTable) {
	withTargets := func(footprints []int, areas []area) []int {
		for _, a := range areas {
			if len(a.targets) > 0 {
				footprints = append(footprints, a.footprint)
			}
		}
		return footprints
	}
	label := func(matches []footprint.Match) (label uint32) {
		for _, m := range matches {
			if m.Footprint == 0 {
				label = 1
			} else if m.Specificity > footprint.WholeFamily {
				return 0
			}
		}
		return label
	}
	tables[0].Unlisted = c.viewer.View(withTargets([]int{privateNumber}, areas), label)
	for _, t := range tables[1:] {
		t.Unlisted = c.viewer.Extend(withTargets(nil, t.own), label)
	}
}
