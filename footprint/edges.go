package footprint

import (
	"slices"

	"fingerpost/internal/iprange"
)

// wordSize is the number of ranges that one word of View.edges describes.
const wordSize = 64 * blockSize

// A blockIndex says which classes lie in which blocks of one family's ranges. It lets each of
// thousands of Views find its edges 64 blocks at a time, without reading the ranges.
type blockIndex struct {
	words [][]presence
	// spans has, for each page, the words between which its classes lie.
	spans []span
}

// A presence has a bit for each block of a word that has a class, or comes right after a range of it.
type presence struct {
	class  uint32
	blocks uint64
}

type span struct{ first, end int }

func newBlockIndex(list *iprange.List, classes, pages int) blockIndex {
	x := blockIndex{spans: make([]span, pages)}
	blocks := make([]uint64, classes)
	var found []presence
	for first := 0; first < list.Len(); first += wordSize {
		found = found[:0]
		for i := first; i < min(first+wordSize, list.Len()); i++ {
			for _, class := range [...]uint32{list.Value(max(i-1, 0)), list.Value(i)} {
				if blocks[class] == 0 {
					found = append(found, presence{class: class})
				}
				blocks[class] |= 1 << ((i - first) / blockSize)
			}
		}
		for i, p := range found {
			found[i].blocks, blocks[p.class] = blocks[p.class], 0
			s := &x.spans[p.class/pageSize]
			if s.end == 0 {
				s.first = len(x.words)
			}
			s.end = len(x.words) + 1
		}
		x.words = append(x.words, slices.Clone(found))
	}
	return x
}

// findEdges serves the View that v is making. It looks only where the touched pages reach, since
// all other classes have one label.
func (x *blockIndex) findEdges(v *Viewer) []uint64 {
	slices.SortFunc(v.touched, func(a, b int) int { return x.spans[a].first - x.spans[b].first })
	edges, w := make([]uint64, len(x.words)), 0
	groupOf, blocksOf := v.groupOf, make([]uint64, len(v.groups))
	var present []uint32
	for _, page := range v.touched {
		for w = max(w, x.spans[page].first); w < x.spans[page].end; w++ {
			for _, p := range x.words[w] {
				group := groupOf[p.class]
				if blocksOf[group] == 0 {
					present = append(present, group)
				}
				blocksOf[group] |= p.blocks
			}
			var seen uint64
			for _, group := range present {
				edges[w] |= seen & blocksOf[group]
				seen, blocksOf[group] = seen|blocksOf[group], 0
			}
			present = present[:0]
		}
	}
	return edges
}
