package dnsrr

import (
	"sync/atomic"

	"fingerpost/dnsrr/internal/cookie"
	"fingerpost/dnsrr/internal/wire"
)

var transports = [2]string{"udp", "tcp"}

// features are things that may be true of an exchange, in the order of their bits in a tally's index.
var features = [...]string{"routed", "subnet", "dnssec", "valid-cookie", "truncated", "slow-path"}

// tally counts responses by code and by the set of their features, so that a response has one counter.
type tally [wire.BadCookie + 1][1 << len(features)]atomic.Uint64

// count tallies the response in hand.
func (r *responder) count(tuned bool) {
	set := bit(r.host != nil) | bit(r.query.Subnet.IsValid())<<1 | bit(r.query.DNSSEC)<<2 |
		bit(r.cookieStatus == cookie.Valid)<<3 | bit(r.response.Truncated)<<4 | bit(!tuned)<<5
	r.run.add(&r.tally[r.response.Rcode][set])
}

// run is the like responses in a row that are not yet counted. Most of a batch then costs one atomic add.
type run struct {
	counter *atomic.Uint64
	length  uint64
}

// add counts one on counter, by the time that the run ends.
func (r *run) add(counter *atomic.Uint64) {
	if counter != r.counter {
		r.end()
		r.counter = counter
	}
	r.length++
}

func (r *run) end() {
	if r.length > 0 {
		r.counter.Add(r.length)
		r.length = 0
	}
}

// Events are rare enough for all cores to share their counters.
const (
	eventIgnored = iota
	eventRateDropped
	eventRateSlipped
	eventUnsigned
	eventFault
	events
)

// bit is 1 for true, so that a truth can index a pair.
func bit(b bool) int {
	if b {
		return 1
	}
	return 0
}
