package footprint

import "fingerpost/internal/base/iprange"

// A Match says that an address is in a Footprint.
type Match struct {
	// Footprint is a position in the list given to Viewer.View.
	Footprint int
	// Specificity, from Prefix upwards, keeps the order of the prefixes around the address but not
	// their lengths.
	Specificity Specificity
}

// A Viewer makes Views of one Table, and lets them share memory where they are alike. Drop it once
// they are made. It is not safe for concurrent use.
type Viewer struct {
	table  *Table
	blocks [iprange.Families]blockIndex
	pool   pool

	// last is what View made last, from lastFootprints Footprints. Extend starts from it.
	last           *View
	lastFootprints int

	// The classes are divided into groups by what they match. moved says how to undo that.
	groupOf []uint32
	groups  []group
	moved   []move
	splits  uint32
	// matches starts with the everywhere matches that all groups have, and the rest is scratch space.
	matches    []Match
	everywhere int

	// The search for edges needs small numbers, so each distinct label has an index: its position in labels.
	labels  []uint32
	indexes map[uint32]uint32
	indexOf []uint32 // by class
	// Scratch space of mixedBlocks. blocksOf is all zero between calls.
	blocksOf []uint64
	present  []uint32
}

// A group holds the classes that have its parent's matches and one more. Group 0 has none.
type group struct {
	parent, footprint uint32
	specificity       Specificity
	labelled          bool
	index             uint32 // of its label
	// child is the latest group to be split off this one, and split says when that was.
	child, split uint32
}

// A move records the group in which a class was before a View or an extension.
type move struct{ class, from uint32 }

// Viewer returns a new Viewer of t.
func (t *Table) Viewer() *Viewer {
	v := &Viewer{
		table: t, pool: newPool(t), groups: []group{{}}, indexes: map[uint32]uint32{},
		groupOf: make([]uint32, t.classes), indexOf: make([]uint32, t.classes),
	}
	for family, list := range t.ranges {
		v.blocks[family] = newBlockIndex(list, t.classes)
	}
	return v
}

// View labels every address by some of the Table's Footprints, given by their positions in the list
// that made it. label is called for each combination of matches that occurs, and must not keep its
// argument, whose order is unspecified.
func (v *Viewer) View(footprints []int, label func([]Match) uint32) *View {
	v.groups[0] = group{}
	v.undo(0, 1, 0)
	v.matches = v.matches[:0]
	for position, footprint := range footprints {
		if v.table.everywhere[footprint] {
			v.matches = append(v.matches, Match{position, Everywhere})
		}
		v.divide(position, v.table.members[footprint], 1)
	}
	v.everywhere = len(v.matches)

	var rest uint32
	if len(v.moved) < v.table.classes {
		rest = v.labels[v.labelGroup(0, label)]
	}
	v.last, v.lastFootprints = v.assemble(v.pool.uniform(rest), v.moved, label), len(footprints)
	return v.last
}

// Extend is like the last call of View with more Footprints at the end of its list. It calls label
// only for addresses in one of those, and all others keep their labels. So its cost follows the
// added Footprints alone. Each extension starts from that View, and not from the one before it.
func (v *Viewer) Extend(more []int, label func([]Match) uint32) *View {
	moves, groups := len(v.moved), len(v.groups)
	defer v.undo(moves, groups, len(v.labels))
	for i, footprint := range more {
		runs := v.table.members[footprint]
		if v.table.everywhere[footprint] {
			runs = []classRun{{Everywhere, make([]uint32, v.table.classes)}}
			for class := range runs[0].classes {
				runs[0].classes[class] = uint32(class)
			}
		}
		v.divide(v.lastFootprints+i, runs, uint32(groups))
	}
	return v.assemble(v.last, v.moved[moves:], label)
}

// divide splits each group by how its classes match one Footprint. It records the move of a class
// that leaves one of the groups below firstNew.
func (v *Viewer) divide(position int, runs []classRun, firstNew uint32) {
	for _, run := range runs {
		v.splits++
		for _, class := range run.classes {
			parent := v.groupOf[class]
			if parent < firstNew {
				v.moved = append(v.moved, move{class, parent})
			}
			if v.groups[parent].split != v.splits {
				v.groups[parent].split, v.groups[parent].child = v.splits, uint32(len(v.groups))
				v.groups = append(v.groups, group{parent: parent, footprint: uint32(position), specificity: run.specificity})
			}
			v.groupOf[class] = v.groups[parent].child
		}
	}
}

// undo goes back to the time when there were that many moves, groups and labels.
func (v *Viewer) undo(moves, groups, labels int) {
	for _, m := range v.moved[moves:] {
		v.groupOf[m.class], v.indexOf[m.class] = m.from, v.groups[m.from].index
	}
	for _, label := range v.labels[labels:] {
		delete(v.indexes, label)
	}
	v.moved, v.groups, v.labels = v.moved[:moves], v.groups[:groups], v.labels[:labels]
}

// labelGroup returns the index of a group's label, which it asks for only once.
func (v *Viewer) labelGroup(number uint32, label func([]Match) uint32) uint32 {
	g := &v.groups[number]
	if g.labelled {
		return g.index
	}
	v.matches = v.matches[:v.everywhere]
	for n := number; n != 0; n = v.groups[n].parent {
		v.matches = append(v.matches, Match{int(v.groups[n].footprint), v.groups[n].specificity})
	}
	given := label(v.matches)
	index, known := v.indexes[given]
	if !known {
		index = uint32(len(v.labels))
		v.indexes[given], v.labels = index, append(v.labels, given)
	}
	if len(v.blocksOf) < len(v.labels) {
		v.blocksOf = append(v.blocksOf, 0)
	}
	g.index, g.labelled = index, true
	return index
}

// assemble returns the View that is like under, except in the classes that moved.
func (v *Viewer) assemble(under *View, moved []move, label func([]Match) uint32) *View {
	for _, m := range moved {
		index := v.labelGroup(v.groupOf[m.class], label)
		v.indexOf[m.class] = index
		v.pool.relabel(under, m.class, v.labels[index])
	}
	view, isNew := v.pool.finish(under)
	if isNew {
		for family := range v.blocks {
			view.edges[family] = v.blocks[family].findEdges(v, moved, under.edges[family])
		}
	}
	return view
}
