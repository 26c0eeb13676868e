package dnsrr

import (
	"fingerpost/dnsrr/internal/wire"
	"fingerpost/zones"
)

// zoneFor finds the zone that answers a question, or nil.
func (s *State) zoneFor(name zones.Name, qtype zones.Type) *zone {
	z := closestZone(s.zones, name)
	if z != nil && qtype == zones.TypeDS && z.Origin() == name {
		if parent := closestZone(s.zones, name.Parent()); parent != nil && parent.occluder(name) != nil {
			return parent
		}
	}
	return z
}

// endAtChildZone cuts a chain of aliases where it enters another zone of this server: what z says of the
// names there is not the truth. The resolver asks again from that point.
func (s *State) endAtChildZone(z *zone, result *zones.Result) {
	for i, set := range result.Answer {
		if set.Type != zones.TypeCNAME {
			continue
		}
		next := result.Name
		if i+1 < len(result.Answer) {
			next = result.Answer[i+1].Name
		}
		if closestZone(s.zones, next) != z {
			*result = zones.Result{Outcome: zones.Answered, Answer: result.Answer[:i+1], Name: set.Name}
			return
		}
	}
}

func rcodeOf(outcome zones.Outcome) wire.Rcode {
	switch outcome {
	case zones.NoName:
		return wire.NXDomain
	case zones.NameTooLong:
		return wire.YXDomain
	default:
		return wire.NoError
	}
}

// answerStatic answers from the zone files.
func (r *responder) answerStatic() {
	q, response, result := r.query, &r.response, &r.result
	name := zones.Name(q.Name)
	z := r.live.zoneFor(name, q.Type)
	if z == nil {
		r.fail(notOurs)
		return
	}
	z.Lookup(result, name, q.Type)
	if z.hasChildren {
		r.live.endAtChildZone(z, result)
	}
	if result.Outcome == zones.NoName && r.live.awaitsMetadata {
		r.fail(noMetadata)
		return
	}
	response.Rcode = rcodeOf(result.Outcome)
	response.Authoritative = result.Outcome != zones.Delegated || len(result.Answer) > 0
	response.Answer = append(response.Answer, result.Answer...)
	response.Authority = append(response.Authority, result.Authority...)
	response.Additional = append(response.Additional, result.Additional...)
	r.class = rateClass(z, name, result)
	if r.limitRate() && q.DNSSEC && z.signer != nil {
		r.prove(z)
		r.signStatic(z)
	}
}
