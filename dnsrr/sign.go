package dnsrr

import (
	"slices"
	"time"

	"fingerpost/dnsrr/internal/dnssec"
	"fingerpost/dnsrr/internal/wire"
	"fingerpost/zones"
)

// prove adds the records that let a validator believe that something is absent.
func (r *responder) prove(z *zone) {
	response, result, qtype := &r.response, &r.result, r.query.Type
	deny := func(types ...zones.Type) zones.RRset {
		return dnssec.Denial(z.Origin(), result.Name, types, z.negativeSOA.TTL)
	}
	var proof zones.RRset
	switch result.Outcome {
	case zones.Delegated:
		if ds := zones.Find(result.Sets, zones.TypeDS); ds != nil {
			response.Authority = append(response.Authority, *ds)
		} else {
			response.Authority = append(response.Authority, deny(zones.TypeNS))
		}
		return
	case zones.NoName:
		// The proof says that the name exists with no types, and only a client that asks gets the true code.
		proof, response.Compact = deny(dnssec.TypeNXNAME), r.query.Compact
		if !response.Compact {
			response.Rcode = wire.NoError
		}
	case zones.NoData:
		if h := r.live.hosts[result.Name]; h != nil && h.zone == z {
			proof = h.denial(qtype, z.negativeSOA.TTL)
		} else if result.Name != z.Origin() && zones.Find(result.Sets, zones.TypeNS) != nil {
			proof = deny(zones.TypeNS) // whatever else is at a cut is the child's
		} else {
			proof = deny(typesOf(result.Sets)...)
		}
	default:
		return
	}
	if (qtype == zones.TypeNSEC || qtype == zones.TypeRRSIG) && response.Rcode == wire.NoError {
		// The proof lists these two types, so it cannot deny them.
		response.Answer, response.Authority = append(response.Answer, proof), response.Authority[:0]
	} else {
		response.Authority = append(response.Authority, proof)
	}
}

func typesOf(sets []zones.RRset) []zones.Type {
	types := make([]zones.Type, len(sets))
	for i, set := range sets {
		types[i] = set.Type
	}
	return types
}

func (r *responder) signStatic(z *zone) {
	response, result := &r.response, &r.result
	s := signing{cache: r.server.signatures, signer: z.signer, ration: dnssec.Stored, now: r.now}
	invented := result.Outcome == zones.NoName || result.Wildcard ||
		slices.ContainsFunc(result.Answer, func(set zones.RRset) bool { return set.Synthesis == zones.FromWildcard })
	if r.overTCP {
		s.ration = dnssec.Patient
	} else if invented {
		s.ration = dnssec.Invented
	}
	if r.behind {
		s.spare = &r.spare[bit(invented)]
	}
	response.Answer = s.answer(response.Answer, r.query.Type)
	if result.Outcome == zones.Delegated {
		// The delegation and its glue are the child's data, and have no signature.
		response.Authority = s.appendSignature(response.Authority, len(response.Authority)-1)
	} else {
		response.Authority, response.Additional = s.section(response.Authority), s.section(response.Additional)
	}
	if s.err != nil {
		r.failToSign(s.err)
	}
}

// signing adds the signatures of one response. It stops at the first error.
type signing struct {
	cache  *dnssec.Cache
	signer *dnssec.Signer
	ration dnssec.Ration
	spare  *int
	now    time.Time

	term dnssec.Term // narrowed to what all the signatures share
	err  error
}

// appendSignature puts the signature of sets[i] straight after it.
func (s *signing) appendSignature(sets []zones.RRset, i int) []zones.RRset {
	if s.err != nil || sets[i].Synthesis == zones.FromDNAME {
		return sets
	}
	var signature *dnssec.Signature
	signature, s.err = s.cache.Sign(s.signer, &sets[i], s.ration, s.spare, s.now)
	if s.err != nil {
		return sets
	}
	s.term = s.term.Shared(signature.Term)
	return slices.Insert(sets, i+1, signature.RRset)
}

func (s *signing) section(sets []zones.RRset) []zones.RRset {
	for i := range slices.Backward(sets) {
		sets = s.appendSignature(sets, i)
	}
	return sets
}

// answer signs an answer section. A query for RRSIG gets just one, that of the NSEC record (RFC 8482).
func (s *signing) answer(sets []zones.RRset, qtype zones.Type) []zones.RRset {
	sets = s.section(sets)
	if qtype != zones.TypeRRSIG {
		return sets
	}
	return slices.DeleteFunc(sets, func(set zones.RRset) bool { return set.Type == zones.TypeNSEC })
}
