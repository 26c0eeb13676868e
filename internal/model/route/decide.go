package route

import (
	"net/netip"

	"fingerpost/internal/base/iprange"
	"fingerpost/internal/model/capacity"
	"fingerpost/internal/model/cdni"
	"fingerpost/internal/model/route/internal/compile"
	"fingerpost/mel"
)

// Decision says where one client goes. With a fifth field the compiler would no longer keep it in registers.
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
	return h.decideDNS(&selection{counts: true}, resolver, subnet)
}

// DecideAAAA is DecideDNS for an AAAA query. It differs only where the dCDN has an address of each family.
func (h *Host) DecideAAAA(resolver netip.Addr, subnet netip.Prefix) Decision {
	return h.decideDNS(&selection{counts: true, wantsIPv6: true}, resolver, subnet)
}

// PeekDNS is DecideDNS for a query that sends nobody anywhere. It counts nothing.
func (h *Host) PeekDNS(resolver netip.Addr, subnet netip.Prefix) Decision {
	return h.decideDNS(&selection{}, resolver, subnet)
}

// PrefetchDNS makes a decision for client, soon after, faster. It pays only in a run of calls for a batch.
func (h *Host) PrefetchDNS(client netip.Addr) { h.tables[compile.DNS].Prefetch(client) }

func (h *Host) decideDNS(s *selection, resolver netip.Addr, subnet netip.Prefix) Decision {
	t := &h.tables[compile.DNS]
	s.snapshot, s.mode, s.scopes = h.snapshot, capacity.DNS, &h.gates
	if subnet.Bits() <= 0 {
		return s.conclude(t, s.choose(resolver, t.Candidates(t.View.Label(resolver))), h.dnsFallback)
	}
	client := subnet.Addr()
	var scope int
	var decision Decision
	if compile.IsPrivate(client) && t.Unlisted.Label(client) != 0 {
		decision = s.conclude(t, s.choose(resolver, t.Candidates(t.View.Label(resolver))), h.dnsFallback)
		_, scope = t.Unlisted.Lookup(client)
	} else {
		var label uint32
		label, scope = t.View.Lookup(client)
		decision = s.conclude(t, s.choose(client, t.Candidates(label)), h.dnsFallback)
		scope = t.safeScope(client, resolver, label, scope, s.hashed)
	}
	if client.Is4In6() {
		scope += 96
	}
	decision.Scope = uint8(scope)
	return decision
}

// safeScope narrows the block in which the candidates are the same to one in which the answer is.
func (t *table) safeScope(client, resolver netip.Addr, label uint32, scope int, hashed bool) int {
	addr, family := iprange.From(client)
	if hashed {
		scope = max(scope, subnetBits[family])
	}
	// Unlisted private subnets get the resolver's answer, so they stay outside unless that is this one.
	if compile.TouchesPrivate(addr.Prefix(scope), family) && (hashed || t.View.Label(resolver) != label) {
		_, listed := t.Unlisted.Lookup(client)
		scope = max(scope, listed)
	}
	// IPv4-mapped addresses are IPv4 clients. Leaving them out also means that an IPv6 client, where
	// all footprints are IPv4, never gets a scope of 0, which some resolvers apply to both families.
	if common := addr.Common(mappedBlock); family == iprange.IPv6 && scope <= common {
		if other, otherScope := t.View.Lookup(netip.IPv4Unspecified()); other != label || otherScope > 0 {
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

// DecideHTTP routes a request.
func (h *Host) DecideHTTP(r *Request) Decision { return h.decideHTTP(r, true) }

func (h *Host) decideHTTP(r *Request, counts bool) Decision {
	t := &h.tables[compile.HTTP]
	if r.HTTPS {
		t = &h.tables[compile.HTTPS]
	}
	s := selection{snapshot: h.snapshot, mode: capacity.HTTP, counts: counts, scopes: &h.gates}
	if h.idsVary {
		ofRequest := h.snapshot.gates.scopesOf(h.Name, evaluateIDs(r.Metadata, r.Env))
		s.scopes = &ofRequest
	}
	var fallback *Target
	winner := s.choose(r.Client, t.Candidates(t.View.Label(r.Client)))
	if winner == nil {
		fallback = h.snapshot.fallbacks[r.Metadata.Fallback]
	}
	return s.conclude(t, winner, fallback)
}

func (s *selection) conclude(t *table, winner *compile.Candidate, fallback *Target) Decision {
	d := Decision{Target: fallback, Reason: s.reason}
	if winner != nil {
		slot := winner.Target
		if s.wantsIPv6 && winner.IPv6 != 0 {
			slot = winner.IPv6
		}
		d.Target, d.DCDN = t.target(slot), s.snapshot.dcdns[winner.DCDN]
	}
	if s.first == nil {
		d.Reason = NoCandidate
	}
	if s.counts {
		s.snapshot.count(d, s)
	}
	return d
}
