package footprint

import (
	"cmp"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"fingerpost/internal/base/iprange"
	"fingerpost/internal/base/isocode"
)

// A Builder collects the values of a Set. The zero Builder is empty and ready to use.
type Builder struct{ set Set }

// Add adds one footprint-value. It accepts an address for its /32 or /128, host bits in a prefix,
// upper case, surrounding space, an ASN without "as", and "uk" for "gb"; clean is then the standard's
// spelling, and otherwise "". Add keeps no reference to value.
func (b *Builder) Add(t Type, value string) (clean string, err error) {
	text := strings.TrimSpace(value)
	switch t {
	case IPv4CIDR, IPv6CIDR:
		prefix, wellSpelt, err := b.addPrefix(t, text)
		if err != nil || wellSpelt && text == value {
			return "", err
		}
		return prefix.String(), nil
	case ASN:
		asn, ok := isocode.ASN(text)
		if !ok {
			return "", fmt.Errorf("%.60q is not an AS number, such as as64496", value)
		}
		b.set.asns = append(b.set.asns, asn)
		clean = formatASN(asn)
	case CountryCode:
		if clean = strings.Clone(isocode.Country(text)); clean == "" {
			return "", fmt.Errorf("%.60q is not a two-letter country code, such as us", value)
		}
		b.set.countries = append(b.set.countries, clean)
	case SubdivisionCode:
		if clean = strings.Clone(isocode.Subdivision(text)); clean == "" {
			return "", fmt.Errorf("%.60q is not an ISO 3166-2 subdivision code, such as us-ny", value)
		}
		b.set.subdivisions = append(b.set.subdivisions, clean)
	default:
		return "", fmt.Errorf("unknown footprint type %.60q", t)
	}
	if clean == value {
		return "", nil
	}
	return clean, nil
}

func (b *Builder) addPrefix(t Type, text string) (added netip.Prefix, wellSpelt bool, err error) {
	net, err := netip.ParsePrefix(text)
	wellSpelt = err == nil && net == net.Masked()
	if err != nil {
		addr, err := netip.ParseAddr(text)
		if err != nil || addr.Zone() != "" {
			example := "192.0.2.0/24"
			if t == IPv6CIDR {
				example = "2001:db8::/32"
			}
			return net, false, fmt.Errorf("%.60q is not a prefix, such as %s", text, example)
		}
		net = netip.PrefixFrom(addr, addr.BitLen())
	}
	switch is4 := net.Addr().Is4(); {
	case is4 && t == IPv6CIDR:
		return net, false, fmt.Errorf("%s is IPv4: it belongs in an %s footprint", text, IPv4CIDR)
	case !is4 && t == IPv4CIDR:
		return net, false, fmt.Errorf("%s is IPv6: it belongs in an %s footprint", text, IPv6CIDR)
	}
	if prefix, family := iprange.FromPrefix(net); family == iprange.IPv4 {
		b.set.ipv4 = append(b.set.ipv4, packedIPv4(prefix.First.Hi|uint64(prefix.Bits)))
	} else {
		b.set.ipv6 = append(b.set.ipv6, prefix)
	}
	return net.Masked(), wellSpelt, nil
}

// Set returns the Set of the values added so far, and empties the Builder.
func (b *Builder) Set() *Set {
	slices.SortFunc(b.set.ipv6, iprange.Prefix.Compare)
	s := &Set{
		ipv4:         distinct(b.set.ipv4),
		ipv6:         slices.Clone(slices.Compact(b.set.ipv6)),
		asns:         distinct(b.set.asns),
		countries:    distinct(b.set.countries),
		subdivisions: distinct(b.set.subdivisions),
	}
	s.key = s.digest()
	*b = Builder{}
	return s
}

// distinct sorts values and returns a copy without repeats or spare capacity.
func distinct[T cmp.Ordered](values []T) []T {
	slices.Sort(values)
	return slices.Clone(slices.Compact(values))
}

func (s *Set) digest() Key {
	hash := sha256.New()
	fmt.Fprintln(hash, len(s.ipv4), len(s.ipv6), s.asns, s.countries, s.subdivisions)
	buffer := make([]byte, 0, 24)
	for _, packed := range s.ipv4 {
		hash.Write(binary.BigEndian.AppendUint64(buffer, uint64(packed)))
	}
	for _, prefix := range s.ipv6 {
		address := binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(buffer, prefix.First.Hi), prefix.First.Lo)
		hash.Write(append(address, byte(prefix.Bits)))
	}
	return Key(hash.Sum(nil))
}
