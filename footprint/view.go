package footprint

import (
	"encoding/binary"
	"math/bits"
	"net/netip"
	"slices"

	"fingerpost/internal/iprange"
)

const (
	// Labels are kept in pages, which Views that agree on a stretch of classes share.
	pageSize = 64
	// A block is the run of ranges that one bit of View.edges describes.
	blockSize = 32
)

type page [pageSize]uint32

// A View gives each address a label: a number that stands for whatever its maker concluded from
// the Footprints that match there. It is immutable, and safe for concurrent use.
type View struct {
	ranges [iprange.Families]*iprange.List
	labels []*page // by class
	// edges has a bit for each block in which some range's label differs from that of the range
	// before it, so that a search for the end of a long run skips whole blocks.
	edges [iprange.Families][]uint64
}

// Label returns the label of ip. An IPv4-mapped address is IPv4. It does not allocate.
func (v *View) Label(ip netip.Addr) uint32 {
	addr, family := iprange.From(ip)
	list := v.ranges[family]
	return v.classLabel(list.Value(list.Find(addr)))
}

// Lookup is Label, and also returns the length of the shortest prefix around ip whose addresses all
// have that label: the widest safe scope for an EDNS Client Subnet reply.
func (v *View) Lookup(ip netip.Addr) (label uint32, scope int) {
	addr, family := iprange.From(ip)
	list := v.ranges[family]
	at := list.Find(addr)
	label = v.classLabel(list.Value(at))
	if first := v.runStart(family, at, label); first > 0 {
		scope = addr.Common(list.Start(first).Prev()) + 1
	}
	if end := v.runEnd(family, at, label); end < list.Len() {
		scope = max(scope, addr.Common(list.Start(end))+1)
	}
	return label, scope
}

func (v *View) classLabel(class uint32) uint32 { return v.labels[class/pageSize][class%pageSize] }

// runStart returns the first of the consecutive ranges with this label that include range i.
func (v *View) runStart(family iprange.Family, i int, label uint32) int {
	list := v.ranges[family]
	for i > 0 && v.classLabel(list.Value(i-1)) == label {
		if i%blockSize == 0 {
			block := previousBit(v.edges[family], i/blockSize-1)
			if block < 0 {
				return 0
			}
			i = (block + 1) * blockSize
		}
		i--
	}
	return i
}

// runEnd returns the first range after i that has another label, or the number of ranges.
func (v *View) runEnd(family iprange.Family, i int, label uint32) int {
	list := v.ranges[family]
	for i++; i < list.Len(); i++ {
		if i%blockSize == 0 {
			block := nextBit(v.edges[family], i/blockSize)
			if block < 0 {
				return list.Len()
			}
			i = block * blockSize
		}
		if v.classLabel(list.Value(i)) != label {
			break
		}
	}
	return i
}

// previousBit returns the last set bit at or before i, or -1.
func previousBit(words []uint64, i int) int {
	mask := ^uint64(0) >> (63 - i%64)
	for w := i / 64; w >= 0; w, mask = w-1, ^uint64(0) {
		if word := words[w] & mask; word != 0 {
			return w*64 + bits.Len64(word) - 1
		}
	}
	return -1
}

// nextBit returns the first set bit at or after i, or -1.
func nextBit(words []uint64, i int) int {
	mask := ^uint64(0) << (i % 64)
	for w := i / 64; w < len(words); w, mask = w+1, ^uint64(0) {
		if word := words[w] & mask; word != 0 {
			return w*64 + bits.TrailingZeros64(word)
		}
	}
	return -1
}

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
	table *Table
	// blocks lists the distinct classes of each block and of the range before it.
	blocks      [iprange.Families][][]uint32
	pages       []*page
	pageNumbers map[page]uint32
	views       map[string]*View

	// Scratch space: the classes, divided into groups by what they match.
	groupOf []uint32
	groups  []group
}

// A group holds the classes that have its parent's matches and one more. Group 0 has none.
type group struct {
	parent, footprint uint32
	specificity       Specificity
	labelled          bool
	label             uint32
	// child is the latest group to be split off this one.
	child uint32
}

// Viewer returns a new Viewer of t.
func (t *Table) Viewer() *Viewer {
	v := &Viewer{table: t, pageNumbers: map[page]uint32{}, views: map[string]*View{}, groupOf: make([]uint32, t.classes)}
	for family, list := range t.ranges {
		v.blocks[family] = classesByBlock(list, t.classes)
	}
	return v
}

func classesByBlock(list *iprange.List, classes int) [][]uint32 {
	var blocks [][]uint32
	var distinct []uint32
	seenIn := make([]int32, classes)
	for first := 0; first < list.Len(); first += blockSize {
		distinct = distinct[:0]
		for i := max(first-1, 0); i < min(first+blockSize, list.Len()); i++ {
			if class, stamp := list.Value(i), int32(len(blocks)+1); seenIn[class] != stamp {
				seenIn[class] = stamp
				distinct = append(distinct, class)
			}
		}
		blocks = append(blocks, slices.Clone(distinct))
	}
	return blocks
}

// View labels every address by some of the Table's Footprints, given by their positions in the list
// that made it. label is called for each combination of matches that occurs, and must not keep its
// argument, whose order is unspecified.
func (v *Viewer) View(footprints []int, label func([]Match) uint32) *View {
	matches := v.divide(footprints)
	everywhere := len(matches)
	view := &View{ranges: v.table.ranges}
	var key []byte
	for groups := range slices.Chunk(v.groupOf, pageSize) {
		var labels page
		for i, number := range groups {
			g := &v.groups[number]
			if !g.labelled {
				matches = matches[:everywhere]
				for ; number != 0; number = v.groups[number].parent {
					matches = append(matches, Match{int(v.groups[number].footprint), v.groups[number].specificity})
				}
				g.label, g.labelled = label(matches), true
			}
			labels[i] = g.label
		}
		number := v.pageNumber(&labels)
		view.labels = append(view.labels, v.pages[number])
		key = binary.AppendUvarint(key, uint64(number))
	}
	if same, ok := v.views[string(key)]; ok {
		return same
	}
	for family, blocks := range v.blocks {
		view.edges[family] = view.findEdges(blocks)
	}
	v.views[string(key)] = view
	return view
}

// divide groups the classes by how they match footprints, and returns the matches that hold everywhere.
// Its cost follows those footprints, not the whole Table's.
func (v *Viewer) divide(footprints []int) (everywhere []Match) {
	clear(v.groupOf)
	v.groups = append(v.groups[:0], group{})
	for position, footprint := range footprints {
		if v.table.everywhere[footprint] {
			everywhere = append(everywhere, Match{position, Everywhere})
		}
		for _, run := range v.table.members[footprint] {
			firstOfRun := uint32(len(v.groups))
			for _, class := range run.classes {
				parent := v.groupOf[class]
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

func (v *View) findEdges(blocks [][]uint32) []uint64 {
	edges := make([]uint64, (len(blocks)+63)/64)
	for block, classes := range blocks {
		label := v.classLabel(classes[0])
		for _, class := range classes[1:] {
			if v.classLabel(class) != label {
				edges[block/64] |= 1 << (block % 64)
				break
			}
		}
	}
	return edges
}
