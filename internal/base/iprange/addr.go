// Package iprange divides an address space into sorted ranges that each carry a number.
// It is the flat form behind both the geo database and the footprint table.
package iprange

import (
	"encoding/binary"
	"math/bits"
	"net/netip"
)

// Family indexes whatever is kept once for IPv4 and once for IPv6.
type Family uint8

// The address families.
const (
	IPv4 Family = iota
	IPv6
	Families
)

// Addr is an address of either family, aligned to the left of 128 bits, so that a prefix length
// means the same in both and one piece of code serves them.
type Addr struct{ Hi, Lo uint64 }

// From converts ip. An IPv4-mapped address is IPv4.
func From(ip netip.Addr) (Addr, Family) {
	// AsSlice is faster here than As16, whose result is written as two words and read back as one, which stalls the processor.
	switch b := ip.Unmap().AsSlice(); len(b) {
	case 4:
		return Addr{Hi: uint64(binary.BigEndian.Uint32(b)) << 32}, IPv4
	case 16:
		return Addr{binary.BigEndian.Uint64(b), binary.BigEndian.Uint64(b[8:])}, IPv6
	}
	return Addr{}, IPv6
}

// IP is the inverse of From.
func (a Addr) IP(family Family) netip.Addr {
	var b [16]byte
	binary.BigEndian.PutUint64(b[:8], a.Hi)
	if family == IPv4 {
		return netip.AddrFrom4([4]byte(b[:4]))
	}
	binary.BigEndian.PutUint64(b[8:], a.Lo)
	return netip.AddrFrom16(b)
}

// Less reports whether a comes before b.
func (a Addr) Less(b Addr) bool { return a.Hi < b.Hi || a.Hi == b.Hi && a.Lo < b.Lo }

// Common returns how many leading bits a and b share.
func (a Addr) Common(b Addr) int {
	if a.Hi != b.Hi {
		return bits.LeadingZeros64(a.Hi ^ b.Hi)
	}
	return 64 + bits.LeadingZeros64(a.Lo^b.Lo)
}

// Prev returns the address before a, wrapping round at zero.
func (a Addr) Prev() Addr {
	lo, borrow := bits.Sub64(a.Lo, 1, 0)
	return Addr{a.Hi - borrow, lo}
}

// Prefix returns the block of the given length around a.
func (a Addr) Prefix(length int) Prefix {
	host := hostBits(length)
	return Prefix{Addr{a.Hi &^ host.Hi, a.Lo &^ host.Lo}, length}
}

func hostBits(length int) Addr {
	const ones = ^uint64(0)
	if length >= 64 {
		return Addr{0, ones >> (length - 64)}
	}
	return Addr{ones >> length, ones}
}

// Prefix is an aligned block of addresses. The bits of First past Bits are zero.
type Prefix struct {
	First Addr
	Bits  int
}

// FromPrefix converts p and clears its host bits. A block inside ::ffff:0:0/96 is IPv4.
func FromPrefix(p netip.Prefix) (Prefix, Family) {
	p = p.Masked()
	first, family := From(p.Addr())
	if p.Addr().Is4In6() {
		return Prefix{first, p.Bits() - 96}, family
	}
	return Prefix{first, p.Bits()}, family
}

// Net is the inverse of FromPrefix.
func (p Prefix) Net(family Family) netip.Prefix { return netip.PrefixFrom(p.First.IP(family), p.Bits) }

// Contains reports whether a lies in p.
func (p Prefix) Contains(a Addr) bool { return p.First.Common(a) >= p.Bits }

// Compare orders prefixes so that each comes directly before those nested in it.
func (p Prefix) Compare(q Prefix) int {
	switch {
	case p.First == q.First:
		return p.Bits - q.Bits
	case p.First.Less(q.First):
		return -1
	}
	return 1
}

// after returns the first address past p, or false when p reaches the end of the space.
func (p Prefix) after() (Addr, bool) {
	host := hostBits(p.Bits)
	lo, carry := bits.Add64(p.First.Lo|host.Lo, 1, 0)
	hi, carry := bits.Add64(p.First.Hi|host.Hi, 0, carry)
	return Addr{hi, lo}, carry == 0
}
