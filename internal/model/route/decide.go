package route

import (
	"net/netip"

	"fingerpost/internal/base/iprange"
	"fingerpost/internal/model/capacity"
	"fingerpost/internal/model/cdni"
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

// DecideDNS routes a query from resolver. subnet is its ECS option, or the zero Prefix.
func (h *Host) DecideDNS(resolver netip.Addr, subnet netip.Prefix) Decision {
	return h.decideDNS(resolver, subnet, true)
}

// PeekDNS is DecideDNS for a query that sends nobody anywhere. It counts nothing.
func (h *Host) PeekDNS(resolver netip.Addr, subnet netip.Prefix) Decision {
	return h.decideDNS(resolver, subnet, false)
}

// PrefetchDNS makes a decision for client, soon after, faster. It pays only in a run of calls for a batch.
func (h *Host) PrefetchDNS(client netip.Addr) { iprange.Prefetch(h.plans[byDNS].ranges, client) }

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
	// Env is the request as computed service ids see it. It is used only where a limit depends on them.
	Env mel.Env
}

// readsRequest reports whether some capacity limit depends on service ids that vary by request.
func (h *Host) readsRequest() bool { return h.plans[byHTTP].scoped || h.plans[byHTTPS].scoped }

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
