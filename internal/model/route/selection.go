package route

import (
	"math"
	"net/netip"

	"fingerpost/internal/base/iprange"
	"fingerpost/internal/model/capacity"
	"fingerpost/internal/model/route/internal/compile"
)

// Clients are hashed by subnet, so that all behind one cached DNS answer are treated alike.
var subnetBits = [iprange.Families]int{iprange.IPv4: 24, iprange.IPv6: 48}

// A selection is one decision in progress: the search for the first candidate that takes the client.
type selection struct {
	snapshot *Snapshot
	mode     capacity.Mode
	// counts is false for a decision that sends nobody anywhere.
	counts    bool
	wantsIPv6 bool
	subnet    uint64
	scopes    *scopes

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

// choose returns the first of the candidates that takes the client, or nil.
func (s *selection) choose(client netip.Addr, candidates []*compile.Candidate) *compile.Candidate {
	s.subnet = subnetOf(client)
	for rest := candidates; len(rest) > 0; {
		size := 1
		for rest[size-1].Tied {
			size++
		}
		if size > 1 {
			if winner := s.chooseAmong(rest[:size]); winner != nil {
				return winner
			}
		} else if s.try(rest[0]) {
			return rest[0]
		}
		rest = rest[size:]
	}
	return nil
}

// chooseAmong tries equals in the order of weighted rendezvous hashing. It looks for the next one
// afresh each time, which needs no memory, and the first is nearly always taken.
func (s *selection) chooseAmong(tier []*compile.Candidate) *compile.Candidate {
	tried := draw{cost: -1}
	for {
		next, inService := draw{cost: math.Inf(1), place: len(tier)}, 0
		for place, c := range tier {
			dcdn := s.snapshot.dcdns[c.DCDN]
			if dcdn.standing() == Preferred {
				inService++
			} else if s.first != nil {
				continue
			}
			if d := (draw{dcdn.cost(s.subnet), place}); tried.before(d) && d.before(next) {
				next = d
			}
		}
		if next.place == len(tier) {
			return nil
		}
		s.hashed = s.hashed || inService > 1
		if s.try(tier[next.place]) {
			return tier[next.place]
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
func (s *selection) try(c *compile.Candidate) bool {
	dcdn := s.snapshot.dcdns[c.DCDN]
	reason := dcdn.standing()
	if reason == Preferred && len(c.Regions) > 0 && !s.admitted(c.Regions) {
		reason = Full
	}
	if s.first == nil {
		s.first, s.reason = dcdn, reason
	}
	return reason == Preferred
}

// admitted asks all gates of the regions that hold the client. Only when it has their verdict can it count the decision.
func (s *selection) admitted(regions []compile.Region) bool {
	unscoped := s.snapshot.gates.unscoped
	admission := capacity.Admission{Subnet: s.subnet, Mode: s.mode}
	for _, region := range regions {
		admission.Ask(unscoped[region])
		for _, scope := range s.scopes {
			if scope != nil {
				admission.Ask(scope.in(region))
			}
		}
	}
	verdict := admission.Verdict()
	s.hashed = s.hashed || verdict.Hashed
	switch {
	case !s.counts:
	case verdict.Refused != nil:
		admission.CountRefusal(verdict.Refused)
	default:
		for _, region := range regions {
			admission.Count(unscoped[region])
			for _, scope := range s.scopes {
				if scope != nil {
					admission.Count(scope.in(region))
				}
			}
		}
	}
	return verdict.Refused == nil
}
