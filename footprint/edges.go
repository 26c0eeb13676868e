package footprint

import "fingerpost/internal/base/iprange"

// wordSize is the number of ranges that one word of View.edges describes.
const wordSize = 64 * blockSize

// A blockIndex says which classes lie in which blocks of one family's ranges. It lets each of
// thousands of Views find its edges 64 blocks at a time, without reading the ranges.
type blockIndex struct {
	presences []presence
	// Those of word w are presences[starts[w]:starts[w+1]].
	starts []int
	// byClass lists each class's positions in presences.
	byClass [][]uint32
}

// A presence has a bit for each block of a word that has a class, or comes right after a range of it.
type presence struct {
	class, word uint32
	blocks      uint64
}

func newBlockIndex(list *iprange.List, classes int) blockIndex {
	x := blockIndex{starts: []int{0}, byClass: make([][]uint32, classes)}
	blocks := make([]uint64, classes)
	for word := 0; word*wordSize < list.Len(); word++ {
		for i := word * wordSize; i < min((word+1)*wordSize, list.Len()); i++ {
			for _, class := range [...]uint32{list.Value(max(i-1, 0)), list.Value(i)} {
				if blocks[class] == 0 {
					x.byClass[class] = append(x.byClass[class], uint32(len(x.presences)))
					x.presences = append(x.presences, presence{class: class, word: uint32(word)})
				}
				blocks[class] |= 1 << (i % wordSize / blockSize)
			}
		}
		for i := x.starts[word]; i < len(x.presences); i++ {
			p := &x.presences[i]
			p.blocks, blocks[p.class] = blocks[p.class], 0
		}
		x.starts = append(x.starts, len(x.presences))
	}
	return x
}

// findEdges serves the View that v is making. Only a block with a touched class can have an edge.
// Where such blocks are scattered all are marked, which costs a search a few blocks at most, and
// spares a View of a few prefixes from reading the whole index.
func (x *blockIndex) findEdges(v *Viewer) []uint64 {
	edges := make([]uint64, len(x.starts)-1)
	for _, class := range v.touched {
		for _, i := range x.byClass[class] {
			edges[x.presences[i].word] |= x.presences[i].blocks
		}
	}
	groupOf, blocksOf := v.groupOf, make([]uint64, len(v.groups))
	var present []uint32
	for w, marked := range edges {
		if fourInARow := marked & (marked >> 1) & (marked >> 2) & (marked >> 3); fourInARow == 0 {
			continue
		}
		for _, p := range x.presences[x.starts[w]:x.starts[w+1]] {
			group := groupOf[p.class]
			if blocksOf[group] == 0 {
				present = append(present, group)
			}
			blocksOf[group] |= p.blocks
		}
		var seen, mixed uint64
		for _, group := range present {
			mixed |= seen & blocksOf[group]
			seen, blocksOf[group] = seen|blocksOf[group], 0
		}
		edges[w], present = mixed, present[:0]
	}
	return edges
}
