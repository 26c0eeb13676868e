package zones

import "slices"

// maxAliases bounds a chain of CNAMEs and DNAMEs in one answer. A resolver asks again where it ends.
const maxAliases = 16

// Outcome is how a lookup ended.
type Outcome uint8

// The outcomes of a lookup. With any of them, Result.Answer may start with aliases.
const (
	Answered    Outcome = iota // the records were found, or an alias leads where this zone cannot follow
	NoData                     // the name exists without the type
	NoName                     // the name does not exist: NXDOMAIN
	Delegated                  // the name is at or below a zone cut
	NameTooLong                // a DNAME would make the name too long: YXDOMAIN
	OutOfZone                  // the name that was asked for is not in this zone
)

// Result is the answer to a question. Reusing one saves its allocations.
type Result struct {
	Outcome Outcome
	// Answer, Authority and Additional are the sections of the response. Authority has the SOA record of a
	// negative answer or the NS records of a delegation, and Additional the addresses of the hosts named.
	Answer, Authority, Additional []RRset
	// Name is where the lookup ended: the last name of a chain of aliases, or for Delegated the cut.
	Name Name
	// Sets is what the zone holds at Name, or at the wildcard that covers it. Do not change it.
	Sets []RRset
	// Wildcard is set if a wildcard stood in for Name.
	Wildcard bool
}

// Lookup answers a question by the algorithm of RFC 1034, with wildcards (RFC 4592) and DNAME (RFC 6672).
// It follows aliases inside the zone. ANY gets one RRset (RFC 8482).
func (z *Zone) Lookup(result *Result, name Name, qtype Type) {
	*result = Result{Answer: result.Answer[:0], Authority: result.Authority[:0], Additional: result.Additional[:0], Name: name}
	if !name.Within(z.origin) {
		result.Outcome = OutOfZone
		return
	}
	for range maxAliases {
		if name = z.step(result, name, qtype); name == "" || !z.canFollow(result, name) {
			break
		}
	}
	switch result.Outcome {
	case Answered:
		result.Additional = z.appendAddresses(result.Additional, result.Answer[len(result.Answer)-1])
	case NoData, NoName:
		result.Authority = append(result.Authority, z.negativeSOA)
	case Delegated:
		result.Authority = append(result.Authority, *Find(result.Sets, TypeNS))
		result.Additional = z.appendAddresses(result.Additional, result.Authority[0])
	}
}

func (z *Zone) canFollow(result *Result, target Name) bool {
	looped := slices.ContainsFunc(result.Answer, func(s RRset) bool { return s.Type == TypeCNAME && s.Name == target })
	return !looped && target.Within(z.origin) && !z.overlay[target].reserved
}

// step looks up one name, descending from the apex, and returns the target if it is an alias to follow.
func (z *Zone) step(result *Result, name Name, qtype Type) (next Name) {
	result.Name, result.Sets, result.Wildcard = name, nil, false
	var starts [maxNameLength / 2]uint8
	depth := 0
	for rest := name; rest != z.origin; rest = rest.Parent() {
		starts[depth] = uint8(len(name) - len(rest))
		depth++
	}
	encloser, sets := z.origin, z.At(z.origin)
	for depth > 0 {
		if dname := Find(sets, TypeDNAME); dname != nil {
			return result.substitute(*dname, qtype)
		}
		depth--
		child, exists := z.find(name[starts[depth]:])
		if !exists {
			return z.matchWildcard(result, encloser, qtype)
		}
		encloser, sets = name[starts[depth]:], child.sets
		// The DS record is the one thing at a cut that belongs to the parent.
		if Find(sets, TypeNS) != nil && (depth > 0 || qtype != TypeDS) {
			result.Outcome, result.Name, result.Sets = Delegated, encloser, sets
			return ""
		}
	}
	return result.match(sets, qtype)
}

func (z *Zone) matchWildcard(result *Result, encloser Name, qtype Type) (next Name) {
	wildcard, exists := z.find(wildcardLabel + encloser)
	if !exists {
		result.Outcome = NoName
		return ""
	}
	result.Wildcard = true
	return result.match(wildcard.sets, qtype)
}

// match picks the answer among the RRsets of the name.
func (r *Result) match(sets []RRset, qtype Type) (next Name) {
	r.Sets = sets
	set := Find(sets, qtype)
	if qtype == TypeANY && len(sets) > 0 {
		set = &sets[0]
	}
	if set == nil {
		if set = Find(sets, TypeCNAME); set == nil {
			r.Outcome = NoData
			return ""
		}
		next = set.target(0)
	}
	answer := *set
	if r.Wildcard {
		answer.Name, answer.Synthesis = r.Name, FromWildcard
	}
	r.Answer = append(r.Answer, answer)
	return next
}

// substitute answers for a name below a DNAME.
func (r *Result) substitute(dname RRset, qtype Type) (next Name) {
	if !slices.ContainsFunc(r.Answer, func(s RRset) bool { return s.Type == TypeDNAME && s.Name == dname.Name }) {
		r.Answer = append(r.Answer, dname)
	}
	target := r.Name[:len(r.Name)-len(dname.Name)] + dname.target(0)
	if len(target) > maxNameLength {
		r.Outcome = NameTooLong
		return ""
	}
	r.Answer = append(r.Answer, RRset{Name: r.Name, Type: TypeCNAME, TTL: dname.TTL, Data: []string{string(target)}, Synthesis: FromDNAME})
	if qtype == TypeCNAME || qtype == TypeANY {
		return ""
	}
	return target
}

// appendAddresses appends the A and AAAA records that the zone holds for the hosts that an NS, MX or SRV
// RRset names: the additional section. Glue is given only for a delegation.
func (z *Zone) appendAddresses(additional []RRset, set RRset) []RRset {
	if set.Type != TypeNS && set.Type != TypeMX && set.Type != TypeSRV {
		return additional
	}
	isDelegation := set.Type == TypeNS && set.Name != z.origin
	for i := range set.Data {
		host := set.target(i)
		listed := slices.ContainsFunc(additional, func(s RRset) bool { return s.Name == host })
		if listed || !isDelegation && z.occluder(host) != nil {
			continue
		}
		for _, address := range z.At(host) {
			if address.Type == TypeA || address.Type == TypeAAAA {
				additional = append(additional, address)
			}
		}
	}
	return additional
}

// occluder returns the delegation at or above name, or the DNAME above it, that keeps the zone from
// answering for it; nil if there is none.
func (z *Zone) occluder(name Name) *RRset {
	var highest *RRset
	for at := name; len(at) >= len(z.origin); at = at.Parent() {
		sets := z.At(at)
		if dname := Find(sets, TypeDNAME); dname != nil && at != name {
			highest = dname
		}
		if at == z.origin {
			break
		}
		if ns := Find(sets, TypeNS); ns != nil {
			highest = ns
		}
	}
	return highest
}
