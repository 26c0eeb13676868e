package footprint

import (
	"math/bits"
	"slices"

	"fingerpost/internal/iprange"
)

// A blockIndex says which classes lie in which blocks of one family's ranges. It lets each of
// thousands of Views find its edges without reading the ranges.
type blockIndex struct {
	// members[starts[b]:starts[b+1]] are the classes of block b and of the range before it.
	members []pageMembers
	starts  []uint32
	// spans has, for each page, the blocks between which its classes lie.
	spans []span
}

// pageMembers has a bit for some of the classes of one page.
type pageMembers struct {
	page    int
	classes uint64
}

type span struct{ first, end int }

func newBlockIndex(list *iprange.List, pages int) blockIndex {
	x := blockIndex{starts: []uint32{0}, spans: make([]span, pages)}
	latest := make([]int, pages) // the page's last entry in members
	for block := 0; block*blockSize < list.Len(); block++ {
		for i := max(block*blockSize-1, 0); i < min((block+1)*blockSize, list.Len()); i++ {
			p := int(list.Value(i) / pageSize)
			if s := &x.spans[p]; s.end <= block {
				if s.end == 0 {
					s.first = block
				}
				s.end, latest[p], x.members = block+1, len(x.members), append(x.members, pageMembers{page: p})
			}
			x.members[latest[p]].classes |= 1 << (list.Value(i) % pageSize)
		}
		x.starts = append(x.starts, uint32(len(x.members)))
	}
	return x
}

// findEdges serves the View that v is making. It looks only where the touched pages reach, since
// all other classes have one label.
func (x *blockIndex) findEdges(v *Viewer) []uint64 {
	slices.SortFunc(v.touched, func(a, b int) int { return x.spans[a].first - x.spans[b].first })
	edges, block := make([]uint64, (len(x.starts)+62)/64), 0
	for _, p := range v.touched {
		for block = max(block, x.spans[p].first); block < x.spans[p].end; block++ {
			var label uint32
			for i, m := range x.members[x.starts[block]:x.starts[block+1]] {
				number, first := v.numbers[m.page], bits.TrailingZeros64(m.classes)%pageSize
				if m.classes&^v.alike[number][first] != 0 || i > 0 && v.pages[number][first] != label {
					edges[block/64] |= 1 << (block % 64)
					break
				}
				label = v.pages[number][first]
			}
		}
	}
	return edges
}

func (p *page) alike() *[pageSize]uint64 {
	var masks [pageSize]uint64
	var firsts [pageSize]int
	for i, label := range p {
		firsts[i] = slices.Index(p[:], label)
		masks[firsts[i]] |= 1 << i
	}
	for i, first := range firsts {
		masks[i] = masks[first]
	}
	return &masks
}
