package footprint

import (
	"math/bits"
	"net/netip"

	"fingerpost/internal/base/iprange"
)

const (
	// Labels are kept in pages, and pages in chapters. Views share those on which they agree, so a
	// View that differs from another in a few classes costs a few pages, however large the Table is.
	pageSize    = 64
	chapterSize = 64
	// A block is the run of ranges that one bit of View.edges describes.
	blockSize = 32
)

type (
	page    [pageSize]uint32
	chapter [chapterSize]*page
)

// ranges gives each address its class. A View embeds it so that the router can reach it, to prefetch.
type ranges = iprange.Space

// A View gives each address a label: a number that stands for whatever its maker concluded from
// the Footprints that match there. It is immutable, and safe for concurrent use.
type View struct {
	ranges
	labels []*chapter // by class
	// edges has a bit for each block in which some range's label differs from that of the range
	// before it, and for a few more, so that a search for the end of a long run skips whole blocks.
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

func (v *View) classLabel(class uint32) uint32 { return v.page(class / pageSize)[class%pageSize] }

func (v *View) page(number uint32) *page { return v.labels[number/chapterSize][number%chapterSize] }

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
