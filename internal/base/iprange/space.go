package iprange

import "net/netip"

// A Space is a List for each family. It has no exported methods, so that a library's type can embed one
// and promise nothing by it.
type Space [Families]*List

func (s *Space) space() *Space { return s }

// SpaceOf returns the Space that holder embeds.
func SpaceOf(holder interface{ space() *Space }) *Space { return holder.space() }

// Prefetch brings what a Find of ip needs into the processor's cache. A run of calls for a batch of
// addresses waits for memory about once, where their searches would each wait in turn.
func Prefetch(s *Space, ip netip.Addr) {
	addr, family := From(ip)
	s[family].touch(addr)
}

// touch reads the memory that Find would, with no branch on what it reads, so that the processor can wait
// for several calls at once. The result means nothing; inlined, the reads would be dropped with it.
//
//go:noinline
func (l *List) touch(a Addr) uint32 {
	bucket := a.Hi >> 32 >> l.shift
	low, high := l.index[bucket], l.index[bucket+1]
	return l.entries[low].head + l.entries[(low+high)/2].head + l.entries[high].head
}
