package iprange

import (
	"math/bits"
	"slices"
)

// A List divides the whole space of one family into ranges. Each runs from its start to the start
// of the next, and neighbours have different values. A List is immutable.
type List struct {
	entries []entry
	// tails holds the other 96 bits of each start. It is nil when they are all zero, as for IPv4.
	tails [][3]uint32
	// index[k] is the range that holds the first address whose head>>shift is k.
	index []uint32
	shift uint8
}

// An entry is one range: head is the first 32 bits of its start. The value lies beside it, in the same cache line.
type entry struct{ head, value uint32 }

const maxIndexBits = 16

// Len returns the number of ranges, at least one.
func (l *List) Len() int { return len(l.entries) }

// Value returns the value of range i.
func (l *List) Value(i int) uint32 { return l.entries[i].value }

// Start returns the first address of range i.
func (l *List) Start(i int) Addr {
	a := Addr{Hi: uint64(l.entries[i].head) << 32}
	if l.tails != nil {
		tail := l.tails[i]
		a.Hi |= uint64(tail[0])
		a.Lo = uint64(tail[1])<<32 | uint64(tail[2])
	}
	return a
}

// Find returns the range that holds a.
func (l *List) Find(a Addr) int {
	head := uint32(a.Hi >> 32)
	bucket := uint64(head) >> l.shift
	low, high := int(l.index[bucket]), int(l.index[bucket+1])
	for low < high {
		middle := (low + high + 1) >> 1
		if h := l.entries[middle].head; head < h || head == h && a.Less(l.Start(middle)) {
			high = middle - 1
		} else {
			low = middle
		}
	}
	return low
}

// A Writer makes a List from left to right. The zero Writer gives every address the value 0.
type Writer struct{ list List }

// Grow makes room for n more ranges.
func (w *Writer) Grow(n int) { w.list.entries = slices.Grow(w.list.entries, n) }

// Set gives value to every address from start on. Calls come in order of start.
func (w *Writer) Set(start Addr, value uint32) {
	l := &w.list
	if l.Len() == 0 {
		l.entries = append(l.entries, entry{})
	}
	if last := l.Len() - 1; l.Start(last) == start {
		l.entries = l.entries[:last]
		if l.tails != nil {
			l.tails = l.tails[:last]
		}
	}
	if l.Len() > 0 && l.Value(l.Len()-1) == value {
		return
	}
	tail := [3]uint32{uint32(start.Hi), uint32(start.Lo >> 32), uint32(start.Lo)}
	if l.tails == nil && tail != [3]uint32{} {
		l.tails = make([][3]uint32, l.Len(), cap(l.entries))
	}
	if l.tails != nil {
		l.tails = append(l.tails, tail)
	}
	l.entries = append(l.entries, entry{uint32(start.Hi >> 32), value})
}

// List returns what was written. Call it once, after the last Set.
func (w *Writer) List() *List {
	if w.list.Len() == 0 {
		w.Set(Addr{}, 0)
	}
	// The copies drop the spare capacity, which would otherwise stay for the life of the List.
	l := &List{entries: slices.Clone(w.list.entries), tails: slices.Clone(w.list.tails)}
	w.list = List{}

	indexBits := min(bits.Len(uint(l.Len())), maxIndexBits)
	l.shift = uint8(32 - indexBits)
	l.index = make([]uint32, 1<<indexBits+1)
	i := 0
	for bucket := range 1 << indexBits {
		first := Addr{Hi: uint64(bucket) << (64 - indexBits)}
		for i+1 < l.Len() && !first.Less(l.Start(i+1)) {
			i++
		}
		l.index[bucket] = uint32(i)
	}
	l.index[1<<indexBits] = uint32(l.Len() - 1)
	return l
}

// Combine lays two Lists over each other: an address with x in a and y in b gets value(x, y).
func Combine(a, b *List, value func(x, y uint32) uint32) *List {
	var w Writer
	w.Grow(a.Len() + b.Len())
	var start Addr
	for i, j := 0, 0; ; {
		w.Set(start, value(a.Value(i), b.Value(j)))
		moreA, moreB := i+1 < a.Len(), j+1 < b.Len()
		switch {
		case !moreA && !moreB:
			return w.List()
		case !moreB || moreA && a.Start(i+1).Less(b.Start(j+1)):
			i++
			start = a.Start(i)
		default:
			j++
			start = b.Start(j)
			if moreA && a.Start(i+1) == start {
				i++
			}
		}
	}
}

// A Nest makes a List from prefixes that come in the order of Prefix.Compare. An address gets the
// value of the last prefix added that holds it, or 0. The zero Nest is ready to use.
type Nest struct {
	writer Writer
	open   []openPrefix
}

type openPrefix struct {
	Prefix
	value uint32
}

// Grow makes room for n more prefixes.
func (n *Nest) Grow(prefixes int) { n.writer.Grow(2*prefixes + 1) }

// Around returns the value and length of the innermost prefix that holds p, or 0 and -1.
// No prefix that comes before p may be added afterwards.
func (n *Nest) Around(p Prefix) (value uint32, length int) {
	for len(n.open) > 0 {
		if top := n.open[len(n.open)-1]; top.Contains(p.First) {
			return top.value, top.Bits
		}
		n.closeInnermost()
	}
	return 0, -1
}

// Add gives value to the addresses of p.
func (n *Nest) Add(p Prefix, value uint32) {
	n.Around(p)
	n.open = append(n.open, openPrefix{p, value})
	n.writer.Set(p.First, value)
}

func (n *Nest) closeInnermost() {
	closed := n.open[len(n.open)-1]
	n.open = n.open[:len(n.open)-1]
	var outer uint32
	if len(n.open) > 0 {
		outer = n.open[len(n.open)-1].value
	}
	if after, ok := closed.after(); ok {
		n.writer.Set(after, outer)
	}
}

// List returns the ranges of the prefixes. Call it once, after the last Add.
func (n *Nest) List() *List {
	for len(n.open) > 0 {
		n.closeInnermost()
	}
	return n.writer.List()
}
