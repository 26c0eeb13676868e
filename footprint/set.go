package footprint

import (
	"iter"
	"net/netip"
	"slices"
	"sort"
	"strconv"

	"fingerpost/geo"
	"fingerpost/internal/base/iprange"
)

// A Set holds the clients that match any one of its values. It is immutable, and safe for
// concurrent use. The zero Set holds nobody.
type Set struct {
	// Each list is sorted and has no repeats.
	ipv4         []packedIPv4
	ipv6         []iprange.Prefix
	asns         []uint32
	countries    []string
	subdivisions []string
	key          Key
}

// packedIPv4 has the address in its upper half and the length in its lower, so that a million take
// 8 MB and sort as integers.
type packedIPv4 uint64

func (s *Set) prefixCount(family iprange.Family) int {
	if family == iprange.IPv4 {
		return len(s.ipv4)
	}
	return len(s.ipv6)
}

func (s *Set) prefix(family iprange.Family, i int) iprange.Prefix {
	if family == iprange.IPv4 {
		packed := uint64(s.ipv4[i])
		return iprange.Prefix{First: iprange.Addr{Hi: packed >> 32 << 32}, Bits: int(uint8(packed))}
	}
	return s.ipv6[i]
}

// Match returns the specificity of the closest value that matches a client at ip, whose location
// is given, or NoMatch. An IPv4-mapped address is IPv4. It does not allocate.
func (s *Set) Match(ip netip.Addr, location geo.Location) Specificity {
	return max(s.matchAddress(ip), s.matchLocation(location))
}

func (s *Set) matchAddress(ip netip.Addr) Specificity {
	if !ip.IsValid() {
		return NoMatch
	}
	addr, family := iprange.From(ip)
	limit := addr.Prefix(128)
	for n := s.prefixCount(family); ; {
		n = sort.Search(n, func(i int) bool { return s.prefix(family, i).Compare(limit) > 0 })
		if n == 0 {
			return NoMatch
		}
		nearest := s.prefix(family, n-1)
		if nearest.Contains(addr) {
			return prefixSpecificity(nearest.Bits)
		}
		// An earlier prefix that holds the client holds nearest too.
		limit = addr.Prefix(addr.Common(nearest.First))
	}
}

func (s *Set) matchLocation(location geo.Location) Specificity {
	switch {
	case location.ASN != 0 && has(s.asns, location.ASN):
		return Network
	case has(s.subdivisions, location.Subdivisions[0]), has(s.subdivisions, location.Subdivisions[1]):
		return Subdivision
	case has(s.countries, location.Country):
		return Country
	}
	return NoMatch
}

func has[T uint32 | string](sorted []T, value T) bool {
	_, found := slices.BinarySearch(sorted, value)
	return found
}

// Needs returns the geo fields that s's values refer to.
func (s *Set) Needs() geo.Fields {
	var fields geo.Fields
	if len(s.countries) > 0 {
		fields |= geo.Country
	}
	if len(s.subdivisions) > 0 {
		fields |= geo.Subdivision
	}
	if len(s.asns) > 0 {
		fields |= geo.ASN
	}
	return fields
}

// Prefixes yields the prefixes of s in order, IPv4 first.
func (s *Set) Prefixes() iter.Seq[netip.Prefix] {
	return func(yield func(netip.Prefix) bool) {
		for family := range iprange.Families {
			for i := range s.prefixCount(family) {
				if !yield(s.prefix(family, i).Net(family)) {
					return
				}
			}
		}
	}
}

// Values yields the values of type t in order, as a footprint-value list spells them.
func (s *Set) Values(t Type) iter.Seq[string] {
	switch t {
	case CountryCode:
		return slices.Values(s.countries)
	case SubdivisionCode:
		return slices.Values(s.subdivisions)
	}
	return func(yield func(string) bool) {
		switch t {
		case ASN:
			for _, asn := range s.asns {
				if !yield(formatASN(asn)) {
					return
				}
			}
		case IPv4CIDR, IPv6CIDR:
			for prefix := range s.Prefixes() {
				if prefix.Addr().Is4() == (t == IPv4CIDR) && !yield(prefix.String()) {
					return
				}
			}
		}
	}
}

func formatASN(asn uint32) string { return "as" + strconv.FormatUint(uint64(asn), 10) }
