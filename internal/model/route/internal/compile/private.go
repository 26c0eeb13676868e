package compile

import (
	"net/netip"

	"fingerpost/footprint"
	"fingerpost/internal/base/iprange"
)

// privateFootprint holds the loopback, link-local and private ranges. Such an ECS subnet says
// nothing of where a client is (RFC 7871, section 10), unless a footprint lists it.
var privateFootprint, privateBlocks = privateRanges()

func privateRanges() (footprint.Footprint, [iprange.Families][]iprange.Prefix) {
	var builder footprint.Builder
	var blocks [iprange.Families][]iprange.Prefix
	for _, text := range []string{
		"10.0.0.0/8", "127.0.0.0/8", "169.254.0.0/16", "172.16.0.0/12", "192.168.0.0/16",
		"::1/128", "fc00::/7", "fe80::/10",
	} {
		block, family := iprange.FromPrefix(netip.MustParsePrefix(text))
		blocks[family] = append(blocks[family], block)
		if _, err := builder.Add([...]footprint.Type{footprint.IPv4CIDR, footprint.IPv6CIDR}[family], text); err != nil {
			panic(err)
		}
	}
	return footprint.Footprint{builder.Set()}, blocks
}

// IsPrivate reports whether ip is a loopback, link-local or private address.
func IsPrivate(ip netip.Addr) bool {
	addr, family := iprange.From(ip)
	return TouchesPrivate(iprange.Prefix{First: addr, Bits: 128}, family)
}

// TouchesPrivate reports whether p has any such address.
func TouchesPrivate(p iprange.Prefix, family iprange.Family) bool {
	for _, block := range privateBlocks[family] {
		if p.First.Common(block.First) >= min(p.Bits, block.Bits) {
			return true
		}
	}
	return false
}
