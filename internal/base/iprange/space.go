package iprange

import "net/netip"

// A Space is a List for each family. It has no exported methods, so that a public type can embed one
// without adding to its own exported names.
type Space [Families]*List

func (s *Space) space() *Space { return s }

// SpaceOf returns the Space that holder embeds.
func SpaceOf(holder interface{ space() *Space }) *Space { return holder.space() }

// Prefetch brings what a Find of ip needs into the processor's cache. Prefetching a whole batch of
// addresses waits for memory about once; searching for them one by one would wait once for each.
func Prefetch(s *Space, ip netip.Addr) {
	addr, family := From(ip)
	s[family].touch(addr)
}

// touch reads the memory that Find would. It does not branch on what it reads, so the processor can overlap the
// reads of several calls. Callers ignore the result, so if it were inlined the compiler would drop the reads.
//
//go:noinline
func (l *List) touch(a Addr) uint32 {
	bucket := a.Hi >> 32 >> l.shift
	low, high := l.index[bucket], l.index[bucket+1]
	return l.entries[low].head + l.entries[(low+high)/2].head + l.entries[high].head
}
