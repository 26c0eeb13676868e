//go:build linux

package main

import (
	"encoding/binary"
	"math/bits"
	"math/rand/v2"
	"net/netip"
	"slices"
	"sync"
)

// A table is seeded IPv4 prefixes, /16 to /24, each with one of some targets. Prefixes may nest.
type table struct {
	byTarget [][]netip.Prefix
	// owners holds, for each /24, 1 + the target of the longest prefix that covers it, or 0. Answers are checked against it.
	owners []byte
	// clients are addresses in the prefixes, in random order.
	clients []client
}

type client struct {
	addr   [4]byte
	target int32
}

const usualPrefixes, usualTargets = 100_000, 8

var usualTable = sync.OnceValue(func() *table { return newTable(usualPrefixes, usualTargets) })

// specialOctets begin some range that is not for public use, and which servers treat in their own ways.
var specialOctets = []byte{0, 10, 100, 127, 169, 172, 192, 198, 203}

func newTable(prefixes, targets int) *table {
	random := rand.New(rand.NewPCG(uint64(prefixes), 1))
	t := &table{byTarget: make([][]netip.Prefix, targets), owners: make([]byte, 1<<24)}
	lengths, seen := make([]byte, 1<<24), map[netip.Prefix]bool{}
	var subnets []uint32
	for len(seen) < prefixes {
		subnet, length := random.Uint32N(224<<16), 16+random.IntN(9)
		prefix := netip.PrefixFrom(addressOf(subnet, 0), length).Masked()
		if seen[prefix] || slices.Contains(specialOctets, byte(subnet>>16)) {
			continue
		}
		target := len(seen) % targets
		seen[prefix], t.byTarget[target], subnets = true, append(t.byTarget[target], prefix), append(subnets, subnet)
		size := uint32(1) << (24 - length)
		for i := range size {
			if at := subnet/size*size + i; lengths[at] < byte(length) {
				lengths[at], t.owners[at] = byte(length), byte(target+1)
			}
		}
	}
	for _, subnet := range subnets {
		t.clients = append(t.clients, client{addressOf(subnet, byte(1+random.IntN(254))).As4(), int32(t.owners[subnet] - 1)})
	}
	return t
}

func addressOf(subnet uint32, last byte) netip.Addr {
	var bytes [4]byte
	binary.BigEndian.PutUint32(bytes[:], subnet<<8|uint32(last))
	return netip.AddrFrom4(bytes)
}

// A stretch is consecutive /24s with one target.
type stretch struct {
	first, last uint32
	target      int
}

func (t *table) stretches() (all []stretch) {
	for subnet, owner := range t.owners {
		switch {
		case owner == 0:
		case subnet > 0 && owner == t.owners[subnet-1]:
			all[len(all)-1].last++
		default:
			all = append(all, stretch{uint32(subnet), uint32(subnet), int(owner - 1)})
		}
	}
	return all
}

// prefixes returns the fewest prefixes that make up s.
func (s stretch) prefixes() (all []netip.Prefix) {
	for first := s.first; first <= s.last; {
		hostBits := min(bits.TrailingZeros32(first), bits.Len32(s.last-first+1)-1)
		all = append(all, netip.PrefixFrom(addressOf(first, 0), 24-hostBits))
		first += 1 << hostBits
	}
	return all
}

// inTurn returns a function that gives another client each time.
func (t *table) inTurn() func() client {
	next := 0
	return func() client {
		next = (next + 1) % len(t.clients)
		return t.clients[next]
	}
}
