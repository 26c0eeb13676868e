package dnsrr

import (
	"maps"
	"slices"
	"sync"
	"sync/atomic"

	"fingerpost/dnsrr/internal/dnssec"
	"fingerpost/dnsrr/internal/flatten"
	"fingerpost/dnsrr/internal/wire"
	"fingerpost/internal/model/route"
	"fingerpost/zones"
)

// host is a routed host in its zone.
type host struct {
	*route.Host
	name zones.Name
	zone *zone
	// At the apex only A and AAAA are routed; the zone answers for other types.
	apex bool
	// answers is filled as queries come, so that a new snapshot costs nothing for each pair of host and target.
	// It is copied for each new target, so after the first few the rest go to moreAnswers, which is slower to read.
	answers     atomic.Pointer[map[*route.Target]*answers]
	moreAnswers sync.Map
}

const mostCopiedAnswers = 64

// answers holds what a host says for one target, by form and by whether it is signed.
type answers [forms][2]atomic.Pointer[prepared]

// form groups the query types that get the same response.
type form uint8

const (
	formRecord form = iota // the target's own record
	formA                  // these two are for a target that does not simply have one
	formAAAA
	formNSEC
	formRRSIG
	formOther
	forms
)

// prepared is a response that is ready to be copied into a packet.
type prepared struct {
	wire.Packed
	term dnssec.Term
	// flattened is what it was made from, if the target is flattened.
	flattened *flatten.Addresses
	noData    bool
}

func (h *host) flattens(target *route.Target) bool { return h.apex && !target.Addr.IsValid() }

func (h *host) form(target *route.Target, qtype zones.Type) form {
	switch {
	case !target.Addr.IsValid() && !h.apex, qtype == zones.TypeANY:
		return formRecord
	case qtype == zones.TypeA && target.Addr.Is4(), qtype == zones.TypeAAAA && target.Addr.Is6():
		return formRecord
	case qtype == zones.TypeA:
		return formA
	case qtype == zones.TypeAAAA:
		return formAAAA
	case qtype == zones.TypeNSEC:
		return formNSEC
	case qtype == zones.TypeRRSIG:
		return formRRSIG
	default:
		return formOther
	}
}

func (h *host) answersFor(target *route.Target) *answers {
	for {
		var known map[*route.Target]*answers
		current := h.answers.Load()
		if current != nil {
			known = *current
		}
		if found := known[target]; found != nil {
			return found
		}
		if len(known) >= mostCopiedAnswers {
			found, ok := h.moreAnswers.Load(target)
			if !ok {
				found, _ = h.moreAnswers.LoadOrStore(target, new(answers))
			}
			return found.(*answers)
		}
		next := map[*route.Target]*answers{target: new(answers)}
		maps.Copy(next, known)
		h.answers.CompareAndSwap(current, &next)
	}
}

// record gives a target as a CNAME, A or AAAA record.
func (h *host) record(target *route.Target, ttl uint32) zones.RRset {
	set := zones.RRset{Name: h.name, Type: zones.TypeA, TTL: ttl, Data: []string{string(target.Addr.AsSlice())}}
	if target.Addr.Is6() {
		set.Type = zones.TypeAAAA
	} else if !target.Addr.IsValid() {
		name, err := zones.ParseName(target.Name)
		if err != nil {
			panic(err) // advertisements and metadata are checked when they are read
		}
		set.Type, set.Data[0] = zones.TypeCNAME, string(name)
	}
	return set
}

// negativeTTL is 0 for a NODATA that is not true for every client, since resolvers share it among all.
func (h *host) negativeTTL(qtype zones.Type, addresses *flatten.Addresses) uint32 {
	kinds, ttl := h.DNSKinds(), h.zone.negativeSOA.TTL
	switch {
	case addresses != nil && len(h.DNSTargets()) == 1:
		return min(ttl, addresses.TTL)
	case kinds&route.KindName != 0, qtype == zones.TypeA && kinds&route.KindIPv4 != 0, qtype == zones.TypeAAAA && kinds&route.KindIPv6 != 0:
		return 0
	default:
		return ttl
	}
}

// denial denies qtype but no address type that another client may get: validators use an NSEC record to
// answer other questions too (RFC 8198).
func (h *host) denial(qtype zones.Type, ttl uint32) zones.RRset {
	types := append(typesOf(h.zone.At(h.name)), zones.TypeA, zones.TypeAAAA)
	return dnssec.Denial(h.zone.Origin(), h.name, slices.DeleteFunc(types, func(t zones.Type) bool { return t == qtype }), ttl)
}
