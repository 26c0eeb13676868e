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

// findEdges returns the edges of the View that v is making, which differs in the moved classes from one
// with the edges under. A new edge can lie only in a block with a moved class. Where such blocks are scattered all
// are marked, which costs a search a few blocks at most, and spares a View of a few prefixes from reading the whole index.
func (x *blockIndex) findEdges(v *Viewer, moved []move, under []uint64) []uint64 {
	edges := make([]uint64, len(x.starts)-1)
	for _, m := range moved {
		for _, i := range x.byClass[m.class] {
			edges[x.presences[i].word] |= x.presences[i].blocks
		}
	}
	for w, marked := range edges {
		if fourInARow := marked & (marked >> 1) & (marked >> 2) & (marked >> 3); fourInARow != 0 {
			edges[w] = v.mixedBlocks(x.presences[x.starts[w]:x.starts[w+1]])
		} else if under != nil {
			edges[w] |= under[w]
		}
	}
	return edges
}

// mixedBlocks returns the blocks of one word that hold more than one label.
func (v *Viewer) mixedBlocks(word []presence) (mixed uint64) {
	indexOf, blocksOf, present := v.indexOf, v.blocksOf, v.present[:0]
	for _, p := range word {
		index := indexOf[p.class]
		if blocksOf[index] == 0 {
			present = append(present, index)
		}
		blocksOf[index] |= p.blocks
	}
	var seen uint64
	for _, index := range present {
		mixed |= seen & blocksOf[index]
		seen, blocksOf[index] = seen|blocksOf[index], 0
	}
	v.present = present
	return mixed
}
