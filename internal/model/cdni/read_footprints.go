package cdni

import (
	"cmp"
	"slices"

	"fingerpost/footprint"
	"fingerpost/internal/base/diag"
	"fingerpost/internal/base/isocode"
	"fingerpost/internal/base/jsontree"
)

const footprintUnion footprint.Type = "footprintunion"

var footprintTypes = []string{
	string(footprint.IPv4CIDR), string(footprint.IPv6CIDR), string(footprint.ASN),
	string(footprint.CountryCode), string(footprint.SubdivisionCode), string(footprintUnion),
}

// footprints reads those of a capability: objects of one type widen, and different types narrow.
// A footprintunion, if there is one, gives the last set.
func (p *parser) footprints(v value) (all footprint.Footprint) {
	builders, seen := map[footprint.Type]*footprint.Builder{}, map[footprint.Type]bool{}
	for element := range p.each(v) {
		p.footprint(element, true, func(t footprint.Type) *footprint.Builder {
			seen[t] = true
			if t == footprint.IPv6CIDR {
				t = footprint.IPv4CIDR
			}
			if builders[t] == nil {
				builders[t] = new(footprint.Builder)
			}
			return builders[t]
		})
	}
	if seen[footprint.IPv4CIDR] && seen[footprint.IPv6CIDR] {
		p.warnf(v, "ipv4cidr beside ipv6cidr would match nobody, and is read as either: put the two in a footprintunion")
	}
	for _, t := range slices.Concat([]string{""}, footprintTypes) {
		if b := builders[footprint.Type(t)]; b != nil {
			all = append(all, b.Set())
		}
	}
	return all
}

// footprint adds the values of one Footprint object to the builder that into gives for its type, "" if unknown.
// It reports whether it knew the type, and that of each member of a union.
func (p *parser) footprint(v value, unionAllowed bool, into func(footprint.Type) *footprint.Builder) (known bool) {
	o := p.open(v, "MI.Footprint")
	defer o.close()
	typeAt, values := o.required("footprint-type"), o.required("footprint-value")
	name := p.word(typeAt)
	t := footprint.Type(choose(name, footprintTypes))
	b, count := into(t), 0
	switch {
	case name == "":
		return false
	case t == "":
		p.report(!p.configuration, typeAt, "unknown footprint type %s matches nobody%s", quote(name), diag.Suggest(name, footprintTypes))
		return false
	case t == footprintUnion && !unionAllowed:
		p.errorf(typeAt, "a footprintunion cannot hold another")
		return false
	}
	known = true
	for element := range p.each(values) {
		count++
		if t == footprintUnion {
			known = p.footprint(element, false, func(footprint.Type) *footprint.Builder { return b }) && known
		} else {
			p.footprintValue(element, t, b)
		}
	}
	if count == 0 && values.Kind() == jsontree.Array && !p.full(false) {
		p.warnf(values, "a footprint with no values matches nobody")
	}
	return known
}

func (p *parser) footprintValue(v value, t footprint.Type, b *footprint.Builder) {
	if (t != footprint.ASN || v.Kind() != jsontree.Number) && !p.expect(v, jsontree.String) {
		return
	}
	text := scalar(v, jsontree.Number)
	clean, err := b.Add(t, text)
	if err != nil {
		p.errorf(v, "%v", err)
		return
	}
	if clean != "" && !p.full(true) {
		p.warnf(v, "%s is read as %q", describe(v), clean)
	}
	isPlace := t == footprint.CountryCode || t == footprint.SubdivisionCode
	if isPlace && !isocode.Assigned(cmp.Or(clean, text)) && !p.full(true) {
		p.warnf(v, "ISO 3166 does not assign %s, so it matches nobody unless a geo database uses the same code", describe(v))
	}
}
