package route

import (
	"math"
	"net/netip"

	"fingerpost/internal/capacity"
	"fingerpost/internal/cdni"
	"fingerpost/internal/iprange"
	"fingerpost/mel"
)

// Decision says where one client goes.
type Decision struct {
	// Target is nil if no dCDN takes the client and there is no fallback.
	Target *Target
	// DCDN is nil unless Target is a dCDN's.
	DCDN *DCDN
	// Reason is Preferred, or why the client did not get its first choice.
	Reason Reason
	// Scope is the scope prefix length of a reply to a query with ECS.
	Scope uint8
}

// Outcome says what kind of place the client goes to.
func (d Decision) Outcome() Outcome {
	switch {
	case d.DCDN != nil:
		return ToDCDN
	case d.Target != nil:
		return ToFallback
	}
	return Nowhere
}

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

// DecideDNS routes a query from resolver. subnet is its ECS option, or the zero Prefix.
func (h *Host) DecideDNS(resolver netip.Addr, subnet netip.Prefix) Decision {
	return h.decideDNS(resolver, subnet, true)
}

// PeekDNS is DecideDNS for a query that sends nobody anywhere. It counts nothing.
func (h *Host) PeekDNS(resolver netip.Addr, subnet netip.Prefix) Decision {
	return h.decideDNS(resolver, subnet, false)
}

// PrefetchDNS makes a decision for client, soon after, faster. It pays only in a run of calls for a batch.
func (h *Host) PrefetchDNS(client netip.Addr) { h.plans[byDNS].view.Prefetch(client) }

func (h *Host) decideDNS(resolver netip.Addr, subnet netip.Prefix, counts bool) Decision {
	p := &h.plans[byDNS]
	b := ballot{mode: capacity.DNS, counts: counts}
	if subnet.Bits() <= 0 {
		return h.conclude(p, &b, p.choose(&b, resolver, p.view.Label(resolver)), h.dnsFallback)
	}
	client := subnet.Addr()
	var scope int
	var decision Decision
	if isPrivate(client) && p.unlisted.Label(client) != 0 {
		decision = h.conclude(p, &b, p.choose(&b, resolver, p.view.Label(resolver)), h.dnsFallback)
		_, scope = p.unlisted.Lookup(client)
	} else {
		var label uint32
		label, scope = p.view.Lookup(client)
		decision = h.conclude(p, &b, p.choose(&b, client, label), h.dnsFallback)
		scope = p.safeScope(client, resolver, label, scope, b.hashed)
	}
	if client.Is4In6() {
		scope += 96
	}
	decision.Scope = uint8(scope)
	return decision
}

// safeScope narrows the block in which the candidates are the same to one in which the answer is.
func (p *plan) safeScope(client, resolver netip.Addr, label uint32, scope int, hashed bool) int {
	addr, family := iprange.From(client)
	if hashed {
		scope = max(scope, subnetBits[family])
	}
	// Unlisted private subnets get the resolver's answer, so they stay outside unless that is this one.
	if touchesPrivate(addr.Prefix(scope), family) && (hashed || p.view.Label(resolver) != label) {
		_, listed := p.unlisted.Lookup(client)
		scope = max(scope, listed)
	}
	// IPv4-mapped addresses are IPv4 clients. Leaving them out also means that an IPv6 client, where
	// all footprints are IPv4, never gets a scope of 0, which some resolvers apply to both families.
	if common := addr.Common(mappedBlock); family == iprange.IPv6 && scope <= common {
		if other, otherScope := p.view.Lookup(netip.IPv4Unspecified()); other != label || otherScope > 0 {
			scope = common + 1
		}
	}
	return scope
}

// mappedBlock is the start of ::ffff:0:0/96.
var mappedBlock = iprange.Addr{Lo: 0xffff << 32}

// Request is what a decision over HTTP depends on.
type Request struct {
	Client netip.Addr
	HTTPS  bool
	// Metadata is what Host.Metadata gave for the path.
	Metadata *cdni.Metadata
	// Env is the request as computed service ids see it. It is used only if Host.ReadsRequest.
	Env mel.Env
}

// ReadsRequest reports whether some capacity limit depends on service ids that vary by request.
func (h *Host) ReadsRequest() bool { return h.plans[byHTTP].scoped || h.plans[byHTTPS].scoped }

// DecideHTTP routes a request.
func (h *Host) DecideHTTP(r *Request) Decision { return h.decideHTTP(r, true) }

func (h *Host) decideHTTP(r *Request, counts bool) Decision {
	p := &h.plans[r.way()]
	b := ballot{mode: capacity.HTTP, counts: counts}
	if p.scoped {
		b.ids = evaluateIDs(r.Metadata, r.Env)
	}
	var fallback *Target
	winner := p.choose(&b, r.Client, p.view.Label(r.Client))
	if winner == nil {
		fallback = h.snapshot.fallbacks[r.Metadata.Fallback]
	}
	return h.conclude(p, &b, winner, fallback)
}

func (r *Request) way() way {
	if r.HTTPS {
		return byHTTPS
	}
	return byHTTP
}

// AppendLocation appends the URL at which t serves uri, a path and query that begins with a slash.
func (h *Host) AppendLocation(dst []byte, t *Target, https bool, uri []byte) []byte {
	switch {
	case t.scheme != "":
		dst = append(dst, t.scheme...)
	case https:
		dst = append(dst, "https"...)
	default:
		dst = append(dst, "http"...)
	}
	dst = append(append(dst, "://"...), t.base...)
	if t.includeHost {
		dst = append(append(dst, '/'), h.match.Authority...)
	}
	return append(dst, uri...)
}

func (h *Host) conclude(p *plan, b *ballot, winner *choice, fallback *Target) Decision {
	d := Decision{Target: fallback, Reason: b.reason}
	if winner != nil {
		d.Target, d.DCDN = p.target(winner), winner.dcdn
	}
	if b.first == nil {
		d.Reason = NoCandidate
	}
	if b.counts {
		h.snapshot.count(d, b)
	}
	return d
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
