package route

import (
	"math"
	"net/netip"

	"fingerpost/internal/base/iprange"
	"fingerpost/internal/model/capacity"
)

// Clients are hashed by subnet, so that all behind one cached DNS answer are treated alike.
var subnetBits = [iprange.Families]int{iprange.IPv4: 24, iprange.IPv6: 48}

// A ballot is one decision in progress.
type ballot struct {
	mode capacity.Mode
	// counts is false for a decision that sends nobody anywhere.
	counts bool
	subnet uint64
	ids    serviceIDs

	// first is the dCDN that was tried first, and reason is why it lost, if it did.
	first  *DCDN
	reason Reason
	// hashed says that another subnet with the same candidates might get another answer.
	hashed bool
}

func subnetOf(ip netip.Addr) uint64 {
	addr, family := iprange.From(ip)
	return addr.Hi>>(64-subnetBits[family])<<1 | uint64(family)
}

// choose returns the first of the label's candidates that takes the client, or nil.
func (p *plan) choose(b *ballot, client netip.Addr, label uint32) *choice {
	b.subnet = subnetOf(client)
	for rest := p.candidates(label); len(rest) > 0; {
		size := 1
		for rest[size-1].tiesWithNext() {
			size++
		}
		if size > 1 {
			if winner := p.chooseAmong(b, rest[:size]); winner != nil {
				return winner
			}
		} else if c := &p.choices[rest[0].choice()]; b.try(c) {
			return c
		}
		rest = rest[size:]
	}
	return nil
}

// chooseAmong tries equals in the order of weighted rendezvous hashing. It looks for the next one
// afresh each time, which needs no memory, and the first is nearly always taken.
func (p *plan) chooseAmong(b *ballot, tier []candidate) *choice {
	tried := draw{cost: -1}
	for {
		next, inService := draw{cost: math.Inf(1), place: len(tier)}, 0
		for place, c := range tier {
			dcdn := p.choices[c.choice()].dcdn
			if dcdn.standing() == Preferred {
				inService++
			} else if b.first != nil {
				continue
			}
			if d := (draw{dcdn.cost(b.subnet), place}); tried.before(d) && d.before(next) {
				next = d
			}
		}
		if next.place == len(tier) {
			return nil
		}
		b.hashed = b.hashed || inService > 1
		if c := &p.choices[tier[next.place].choice()]; b.try(c) {
			return c
		}
		tried = next
	}
}

type draw struct {
	cost  float64
	place int
}

func (d draw) before(e draw) bool { return d.cost < e.cost || d.cost == e.cost && d.place < e.place }

// cost is exponentially distributed over subnets, with the weight as its rate, so a dCDN has the
// lowest with a chance in proportion to its weight. It depends on no other dCDN.
func (d *DCDN) cost(subnet uint64) float64 {
	uniform := (float64(capacity.Mix(subnet^d.salt)>>12) + 0.5) / (1 << 52)
	return -math.Log(uniform) / float64(d.Weight)
}

// standing is Preferred for a dCDN that is in service, and otherwise why it is not.
func (d *DCDN) standing() Reason {
	switch {
	case d.State.Drained():
		return Drained
	case !d.State.Healthy():
		return Down
	}
	return Preferred
}

// try reports whether c takes the client.
func (b *ballot) try(c *choice) bool {
	reason := c.dcdn.standing()
	if reason == Preferred && len(c.gates)+len(c.scoped) > 0 && !b.admitted(c) {
		reason = Full
	}
	if b.first == nil {
		b.first, b.reason = c.dcdn, reason
	}
	return reason == Preferred
}

func (b *ballot) admitted(c *choice) bool {
	gates := c.gates
	if len(c.scoped) > 0 {
		var buffer [32]*capacity.Gate
		gates = append(buffer[:0], gates...)
		for _, l := range c.scoped {
			if b.ids.in(l.Scope) {
				gates = append(gates, l.gate)
			}
		}
	}
	var verdict capacity.Verdict
	if b.counts {
		verdict = capacity.Admit(gates, b.subnet, b.mode)
	} else {
		verdict = capacity.Peek(gates, b.subnet, b.mode)
	}
	b.hashed = b.hashed || verdict.Hashed
	return verdict.Refused == nil
}
