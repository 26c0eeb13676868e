package geo

import (
	"net/netip"

	"github.com/oschwald/maxminddb-golang/v2"

	"fingerpost/internal/base/iprange"
)

// tunnels are the IPv6 prefixes that are followed by an IPv4 address, in order: NAT64, Teredo and 6to4.
var tunnels = []netip.Prefix{
	netip.MustParsePrefix("64:ff9b::/96"), netip.MustParsePrefix("2001::/32"), netip.MustParsePrefix("2002::/16"),
}

// withTunnels repeats the IPv4 ranges under each tunnel prefix that the database points at its IPv4 tree.
// Copying the merged ranges costs far less than walking that tree again for each prefix.
func withTunnels(ranges layer, reader *maxminddb.Reader) layer {
	var copies iprange.Writer
	ipv4 := ranges[iprange.IPv4]
	for _, tunnel := range tunnels {
		if !isAlias(reader, tunnel) {
			continue
		}
		for i := range ipv4.Len() {
			copies.Set(embed(tunnel, ipv4.Start(i).IP(iprange.IPv4)), ipv4.Value(i))
		}
		copies.Set(firstAfter(tunnel), 0)
	}
	// The walk of the IPv6 tree skipped the aliases, so at most one of the two values is not 0.
	ranges[iprange.IPv6] = iprange.Combine(ranges[iprange.IPv6], copies.List(), func(own, copied uint32) uint32 { return max(own, copied) })
	return ranges
}

// isAlias relies on the library's walk, which skips aliases and yields something for any other prefix.
func isAlias(reader *maxminddb.Reader, prefix netip.Prefix) bool {
	for range reader.NetworksWithin(prefix, maxminddb.IncludeNetworksWithoutData()) {
		return false
	}
	return true
}

func embed(tunnel netip.Prefix, ipv4 netip.Addr) iprange.Addr {
	octets := tunnel.Addr().As16()
	copy(octets[tunnel.Bits()/8:], ipv4.AsSlice())
	addr, _ := iprange.From(netip.AddrFrom16(octets))
	return addr
}

// firstAfter needs no carry, since no tunnel prefix ends in an octet of 255.
func firstAfter(tunnel netip.Prefix) iprange.Addr {
	octets := tunnel.Addr().As16()
	octets[tunnel.Bits()/8-1]++
	addr, _ := iprange.From(netip.AddrFrom16(octets))
	return addr
}
