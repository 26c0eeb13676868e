// Package ratelimit limits how often one network gets the same response, so that a name server is a poor
// amplifier for someone who forges a victim's address.
package ratelimit

import (
	"hash/maphash"
	"net/netip"
	"sync/atomic"

	"fingerpost/zones"
)

// Verdict is what to do with a response.
type Verdict uint8

// The verdicts.
const (
	Send Verdict = iota
	Slip         // send only a hint to come back over TCP or with a cookie
	Drop
)

// Response identifies the responses that count as the same.
type Response struct {
	Name  zones.Name
	Type  zones.Type
	Rcode uint8
}

// Each slot of the table is one word, so that it needs no lock: a tag of the key, the second, and a count.
const (
	countBits  = 24
	secondBits = 16
	maxCount   = 1<<countBits - 1
	ways       = 4
	slots      = 1 << 18

	// MaxRate is the highest limit that can be counted.
	MaxRate = 1_000_000
)

// Table counts responses in each second, in fixed memory. When it is crowded it forgets the smallest
// counts, so that made-up traffic can neither limit a bystander nor free a flood.
type Table struct {
	seed  maphash.Seed
	slots [slots]atomic.Uint64
}

// New returns an empty table.
func New() *Table { return &Table{seed: maphash.MakeSeed()} }

// Judge counts a response to client. Beyond rate in one second, every slip-th slips; with a slip of 0 none does.
func (t *Table) Judge(client netip.Addr, response Response, second int64, rate, slip int) Verdict {
	over := t.count(t.hash(client, response), uint16(second)) - rate
	switch {
	case over <= 0:
		return Send
	case slip > 0 && over%slip == 0:
		return Slip
	default:
		return Drop
	}
}

// hash joins a client's /24 or /56 with the response.
func (t *Table) hash(client netip.Addr, response Response) uint64 {
	network := client.As16()
	if client.Is4() {
		network[15] = 0
	} else {
		clear(network[7:])
	}
	network[7], network[8], network[9] = response.Rcode, byte(response.Type>>8), byte(response.Type)
	return maphash.Bytes(t.seed, network[:]) ^ maphash.String(t.seed, string(response.Name))
}

func (t *Table) count(hash uint64, second uint16) int {
	bucket := t.slots[hash%slots&^(ways-1):][:ways]
	empty := hash>>(countBits+secondBits)<<(countBits+secondBits) | uint64(second)<<countBits
	for {
		var victim *atomic.Uint64
		var old, next uint64
		lowest := uint64(maxCount + 1)
		for i := range bucket {
			word := bucket[i].Load()
			if word&^maxCount == empty {
				victim, old, next = &bucket[i], word, empty|min(word&maxCount+1, maxCount)
				break
			}
			count := word & maxCount
			if uint16(word>>countBits) != second {
				count = 0
			}
			if count < lowest {
				victim, old, next, lowest = &bucket[i], word, empty|1, count
			}
		}
		if victim.CompareAndSwap(old, next) {
			return int(next & maxCount)
		}
	}
}
