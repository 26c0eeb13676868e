package zones

import (
	"cmp"
	"fmt"
	"slices"

	"fingerpost/internal/base/diag"
)

// maxSetSize leaves room in a 65,535-byte message for the question, signatures and EDNS options.
const maxSetSize = 62_000

// add stores one record, if it can stand beside what its name already has.
func (r *fileReader) add(at token, set RRset, data string) {
	r.records++
	if r.records > maxRecords {
		r.overLimit = true
		r.errorf(at, "a zone may have up to %d records", maxRecords)
		return
	}
	sets, exists := r.zone.nodes[set.Name]
	if problem := r.conflict(set, sets); problem != "" {
		r.errorf(at, "%s", problem)
		return
	}
	if have := Find(sets, set.Type); have != nil {
		r.extend(at, have, set.TTL, data)
		return
	}
	set.Data = []string{data}
	r.checkSize(at, set)
	r.zone.nodes[set.Name] = append(sets, set)
	r.occluders = r.occluders || set.Type == TypeDNAME || set.Type == TypeNS && set.Name != r.zone.origin
	for name := set.Name; !exists; {
		name = name.Parent()
		_, exists = r.zone.nodes[name]
		if !exists {
			r.zone.nodes[name] = nil
		}
	}
}

func (r *fileReader) extend(at token, have *RRset, ttl uint32, data string) {
	switch {
	case have.holds(data):
		return
	case have.Type == TypeCNAME || have.Type == TypeDNAME || have.Type == TypeSOA:
		r.errorf(at, "%s can have only one %s record, and has another at %s", have.Name, have.Type, r.place(*have))
		return
	case have.TTL != ttl:
		r.warnf(at, "records of one name and type share a TTL, so this one gets %d, as at %s", have.TTL, r.place(*have))
	}
	have.Data = append(have.Data, data)
	r.checkSize(at, *have)
}

func (r *fileReader) checkSize(at token, set RRset) {
	const recordHeader = 12
	size := 0
	for _, data := range set.Data {
		size += recordHeader + len(data)
	}
	if size > maxSetSize {
		r.errorf(at, "the %s records of %s are too large for a DNS message", set.Type, set.Name)
	}
}

// conflict says why set cannot be added to a name that has sets, or returns "".
func (l *loader) conflict(set RRset, sets []RRset) string {
	atApex := set.Name == l.zone.origin
	switch {
	case set.Type == TypeSOA && !atApex:
		return fmt.Sprintf("the SOA record belongs at the zone's origin, %s, not at %s", l.zone.origin, set.Name)
	case set.Type == TypeCNAME && atApex:
		return "a CNAME cannot be at the zone's origin, which has SOA and NS records"
	case set.Type == TypeDS && atApex:
		return "the zone's own DS record belongs in its parent zone"
	case set.Type == TypeNS && set.Name.isWildcard() && !atApex:
		return "a wildcard cannot be delegated"
	case len(sets) > 0 && (set.Type == TypeCNAME) != (sets[0].Type == TypeCNAME):
		return fmt.Sprintf("a CNAME cannot stand beside other data: %s already has the %s record at %s", set.Name, sets[0].Type, l.place(sets[0]))
	default:
		return ""
	}
}

func (l *loader) place(set RRset) diag.Position {
	path, line := l.zone.Source(set)
	return diag.Position{File: path, Line: line, Column: 1}
}

// checkZone applies the rules that need the whole zone.
func (l *loader) checkZone() {
	if l.failures > 0 {
		return // what seems to be missing may be in a line that could not be read
	}
	z := l.zone
	apex := z.nodes[z.origin]
	at := diag.Position{File: z.files[0].path, Line: 1, Column: 1}
	if soa := Find(apex, TypeSOA); soa != nil {
		at = l.place(*soa)
	}
	for _, t := range []Type{TypeSOA, TypeNS} {
		if Find(apex, t) == nil {
			l.failures++
			l.problems.Errorf(at, "", "the zone has no %s record at its origin, %s", t, z.origin)
		}
	}
	var warnings diag.List
	for set := range z.All() {
		if problem := l.doubt(set); problem != "" {
			warnings.Warnf(l.place(set), "", "%s", problem)
		}
	}
	slices.SortFunc(warnings, func(a, b diag.Diagnostic) int {
		return cmp.Or(cmp.Compare(a.File, b.File), cmp.Compare(a.Line, b.Line))
	})
	l.problems.Add(warnings...)
}

// doubt says why a legal RRset will not do what its author expects, or returns "".
func (l *loader) doubt(set RRset) string {
	z := l.zone
	if l.occluders && set.Type != TypeA && set.Type != TypeAAAA {
		above := z.occluder(set.Name)
		if above != nil && (above.Name != set.Name || set.Type != TypeNS && set.Type != TypeDS) {
			return fmt.Sprintf("this %s record is never served: the %s record at %s hides it", set.Type, above.Type, l.place(*above))
		}
	}
	if set.Type == TypeDS && Find(z.nodes[set.Name], TypeNS) == nil {
		return fmt.Sprintf("%s has a DS record but is not delegated", set.Name)
	}
	if set.Type == TypeNS {
		for i := range set.Data {
			host := set.target(i)
			if host.Within(set.Name) && Find(z.nodes[host], TypeA) == nil && Find(z.nodes[host], TypeAAAA) == nil {
				return fmt.Sprintf("the name server %s has no A or AAAA record, so resolvers cannot reach it", host)
			}
		}
	}
	return ""
}
