package dnsrr

import (
	"fingerpost/dnsrr/internal/dnssec"
	"fingerpost/dnsrr/internal/flatten"
	"fingerpost/dnsrr/internal/wire"
	"fingerpost/internal/model/route"
	"fingerpost/zones"
)

// answerRouted is the common case. Once warm it allocates nothing.
func (r *responder) answerRouted(h *host) {
	q := r.query
	switch q.Type {
	case zones.TypeA:
		r.decision = h.DecideDNS(r.client, q.Subnet)
	case zones.TypeAAAA:
		r.decision = h.DecideAAAA(r.client, q.Subnet)
	default:
		r.decision = h.PeekDNS(r.client, q.Subnet) // only a query for an address brings a dCDN a viewer
	}
	r.host, r.response.Scope = h, r.decision.Scope
	target := r.decision.Target
	if target == nil {
		r.fail(noTarget)
		return
	}
	var addresses *flatten.Addresses
	if h.flattens(target) {
		if target, addresses = r.flatten(h, target); target == nil {
			r.fail(unresolved)
			return
		}
	}
	signed := q.DNSSEC && h.zone.signer != nil
	slot := &h.answersFor(target)[h.form(target, q.Type)][bit(signed)]
	answer := slot.Load()
	if answer == nil || answer.flattened != addresses || !answer.term.Covers(r.second) {
		var err error
		if answer, err = r.prepare(h, target, addresses, signed); err != nil {
			r.failToSign(err)
			return
		}
		slot.Store(answer)
	}
	r.response.Authoritative, r.response.Packed = true, &answer.Packed
	r.class.Name, r.class.Type = h.name, q.Type
	if answer.noData {
		r.response.Scope = 0
	}
	if answer.noData || !isAddress(q.Type) {
		r.class.Type = 0 // or asking for type after type would get round the rate limit
	}
	r.limitRate()
}

// flatten returns target with its addresses. While they are not known it returns the host's fallback, with
// addresses if that is a name too, or else nil.
func (r *responder) flatten(h *host, target *route.Target) (*route.Target, *flatten.Addresses) {
	if addresses := r.live.addresses(target, r.query.Type); addresses != nil {
		return target, addresses
	}
	fallback := h.DNSFallback()
	if fallback == nil {
		return nil, nil
	}
	addresses := r.live.addresses(fallback, r.query.Type)
	if addresses == nil && h.flattens(fallback) {
		return nil, nil
	}
	r.decision = route.Decision{Target: fallback, Reason: route.Down} // for the query log
	return fallback, addresses
}

func (r *responder) prepare(h *host, target *route.Target, addresses *flatten.Addresses, signed bool) (*prepared, error) {
	qtype, z := r.query.Type, h.zone
	p := &prepared{term: dnssec.Forever, flattened: addresses}
	var answer, authority []zones.RRset
	switch form := h.form(target, qtype); {
	case form == formRecord:
		answer = []zones.RRset{h.record(target, r.live.ttl)}
	case addresses != nil && addresses.Data != nil:
		answer = []zones.RRset{{Name: h.name, Type: qtype, TTL: min(r.live.ttl, addresses.TTL), Data: addresses.Data}}
	case signed && (form == formNSEC || form == formRRSIG):
		answer = []zones.RRset{h.denial(qtype, h.negativeTTL(qtype, nil))}
	default:
		soa := z.negativeSOA
		soa.TTL = h.negativeTTL(qtype, addresses)
		p.noData, authority = true, []zones.RRset{soa}
		if signed {
			authority = append(authority, h.denial(qtype, soa.TTL))
		}
	}
	if signed {
		signing := signing{cache: r.server.signatures, signer: z.signer, ration: dnssec.Unlimited, now: r.now, term: dnssec.Forever}
		answer, authority = signing.answer(answer, qtype), signing.section(authority)
		p.term = signing.term
		if signing.err != nil {
			return nil, signing.err
		}
	}
	p.Packed = wire.NewPacked(h.name, answer, authority)
	return p, nil
}
