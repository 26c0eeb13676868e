package footprint

import (
	"encoding/binary"

	"fingerpost/internal/base/iprange"
)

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
	table       *Table
	blocks      [iprange.Families]blockIndex
	pages       []*page
	pageNumbers map[page]uint32
	views       map[string]*View

	// Scratch space: the classes, divided into groups by what they match.
	groupOf []uint32
	groups  []group
	// touched lists the classes that are not in group 0, and isTouched marks their pages.
	touched   []uint32
	isTouched []bool
	// numbers are the pages of the View in the making, and key spells them.
	numbers []uint32
	key     []byte
}

// A group holds the classes that have its parent's matches and one more. Group 0 has none.
type group struct {
	parent, footprint uint32
	specificity       Specificity
	labelled          bool
	label             uint32
	// first is the first group to be given this label.
	first uint32
	// child is the latest group to be split off this one.
	child uint32
}

// Viewer returns a new Viewer of t.
func (t *Table) Viewer() *Viewer {
	pages := (t.classes + pageSize - 1) / pageSize
	v := &Viewer{
		table: t, pageNumbers: map[page]uint32{}, views: map[string]*View{},
		groupOf: make([]uint32, t.classes), isTouched: make([]bool, pages),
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
	everywhere := v.divide(footprints)
	defer v.reunite()
	v.labelPages(&labelling{label: label, matches: everywhere, everywhere: len(everywhere), firsts: map[uint32]uint32{}})
	if v.views[string(v.key)] == nil {
		v.views[string(v.key)] = v.assemble()
	}
	return v.views[string(v.key)]
}

// A labelling asks the caller of View for the label of each group, once.
type labelling struct {
	label func([]Match) uint32
	// matches starts with those that hold everywhere, and the rest is scratch space.
	matches    []Match
	everywhere int
	// firsts holds the first group to be given each label.
	firsts map[uint32]uint32
}

func (l *labelling) labelGroup(groups []group, number uint32) {
	l.matches = l.matches[:l.everywhere]
	for n := number; n != 0; n = groups[n].parent {
		l.matches = append(l.matches, Match{int(groups[n].footprint), groups[n].specificity})
	}
	g := &groups[number]
	g.label, g.labelled = l.label(l.matches), true
	if _, ok := l.firsts[g.label]; !ok {
		l.firsts[g.label] = number
	}
	g.first = l.firsts[g.label]
}

// labelPages fills numbers and key. All pages with no touched class are alike, so they are labelled once.
func (v *Viewer) labelPages(l *labelling) {
	var untouched uint32
	if len(v.touched) < len(v.groupOf) {
		untouched = v.labelPage(l, []uint32{0})
	}
	v.numbers, v.key = v.numbers[:0], v.key[:0]
	for p, isTouched := range v.isTouched {
		number := untouched
		if isTouched {
			number = v.labelPage(l, v.groupOf[p*pageSize:min((p+1)*pageSize, len(v.groupOf))])
		}
		v.numbers, v.key = append(v.numbers, number), binary.AppendUvarint(v.key, uint64(number))
	}
}

// labelPage returns the number of the page whose classes are in these groups. The last fills any gap.
func (v *Viewer) labelPage(l *labelling, groups []uint32) uint32 {
	var labels page
	for i := range labels {
		number := groups[min(i, len(groups)-1)]
		if !v.groups[number].labelled {
			l.labelGroup(v.groups, number)
		}
		labels[i] = v.groups[number].label
	}
	return v.pageNumber(&labels)
}

// assemble makes the View of the pages in numbers.
func (v *Viewer) assemble() *View {
	view := &View{ranges: v.table.ranges, labels: make([]*page, len(v.numbers))}
	for p, number := range v.numbers {
		view.labels[p] = v.pages[number]
	}
	// Edges lie between labels, so from here on classes with one label are in one group.
	for _, class := range v.touched {
		v.groupOf[class] = v.groups[v.groupOf[class]].first
	}
	for family := range v.blocks {
		view.edges[family] = v.blocks[family].findEdges(v)
	}
	return view
}

// reunite puts every class back into group 0.
func (v *Viewer) reunite() {
	for _, class := range v.touched {
		v.groupOf[class], v.isTouched[class/pageSize] = 0, false
	}
}

// divide groups the classes by how they match footprints, and returns the matches that hold everywhere.
// Its cost follows those footprints, not the whole Table's.
func (v *Viewer) divide(footprints []int) (everywhere []Match) {
	v.groups, v.touched = append(v.groups[:0], group{}), v.touched[:0]
	for position, footprint := range footprints {
		if v.table.everywhere[footprint] {
			everywhere = append(everywhere, Match{position, Everywhere})
		}
		for _, run := range v.table.members[footprint] {
			firstOfRun := uint32(len(v.groups))
			for _, class := range run.classes {
				parent := v.groupOf[class]
				if parent == 0 {
					v.isTouched[class/pageSize], v.touched = true, append(v.touched, class)
				}
				if v.groups[parent].child < firstOfRun {
					v.groups[parent].child = uint32(len(v.groups))
					v.groups = append(v.groups, group{parent: parent, footprint: uint32(position), specificity: run.specificity})
				}
				v.groupOf[class] = v.groups[parent].child
			}
		}
	}
	return everywhere
}

func (v *Viewer) pageNumber(labels *page) uint32 {
	number, ok := v.pageNumbers[*labels]
	if !ok {
		number = uint32(len(v.pages))
		v.pageNumbers[*labels] = number
		v.pages = append(v.pages, new(*labels))
	}
	return number
}
