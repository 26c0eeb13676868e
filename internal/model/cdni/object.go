package cdni

import (
	"iter"
	"slices"
	"strings"

	"fingerpost/internal/base/diag"
	"fingerpost/internal/base/jsontree"
)

// object hands out the properties of a JSON object. Closing it reports those that are unknown or missing.
type object struct {
	// value is absent if there was no object to open. Nothing more is then reported.
	value
	p *parser
	// kind is the payload type, such as MI.Source.
	kind    string
	members []member
	// known and missing are clean names: all that were asked for, and the required ones not found.
	known, missing []string
	// link is the last link that led here, or nil.
	link *link
}

type member struct {
	name  string
	value value
	taken bool
}

// maxProperties is far above what any object has, and keeps the searches here short.
const maxProperties = 256

const (
	genericKind  = "GenericMetadata"
	genericType  = "generic-metadata-type"
	genericValue = "generic-metadata-value"
)

// open starts on an object of the given payload type, through any links and GenericMetadata wrappers around it.
func (p *parser) open(v value, kind string) *object {
	o := p.openLiteral(v, kind)
	for o.present() && !p.tolerant && !p.configuration {
		var inner value
		via := o.link
		switch {
		case o.has("href"):
			inner, via = p.follow(o)
		case kind != genericKind && o.has(genericType):
			inner = p.unwrap(o)
			if via != nil && via.inline.present() {
				via.inline = inner
			}
		default:
			return o
		}
		o.close()
		o = p.openLiteral(inner, kind)
		o.link = via
	}
	return o
}

func (p *parser) unwrap(o *object) value {
	name := o.required(genericType)
	if found := p.text(name); found != "" && !sameType(found, o.kind) {
		p.errorf(name, "expected %s, found %s", o.kind, quote(found))
		o.skipRest()
		return value{}
	}
	p.enforcement(o)
	return o.required(genericValue)
}

// sameType compares payload types, which ignore case and are often written without their prefix.
func sameType(a, b string) bool { return strings.EqualFold(bareType(a), bareType(b)) }

func bareType(name string) string {
	if len(name) > 3 && strings.EqualFold(name[:3], "MI.") {
		return name[3:]
	}
	return name
}

// openLiteral starts on v itself.
func (p *parser) openLiteral(v value, kind string) (o *object) {
	if n := len(p.spareObjects); n > 0 {
		o, p.spareObjects = p.spareObjects[n-1], p.spareObjects[:n-1]
	} else {
		o = new(object)
	}
	*o = object{p: p, kind: kind, members: o.members[:0], known: o.known[:0], missing: o.missing[:0]}
	if !p.expect(v, jsontree.Object) {
		return o
	}
	for child := range v.Children() {
		m := member{name: child.Name().Text(), value: value{child, v.from}}
		switch {
		case len(o.members) == maxProperties:
			p.errorf(v, "an object cannot have more than %d properties", maxProperties)
			o.members = o.members[:0]
			return o
		case o.has(m.name):
			p.errorf(m.key(), "property %s is given twice", quote(m.name))
		default:
			o.members = append(o.members, m)
		}
	}
	o.value = v
	return o
}

func (m *member) key() value { return value{m.value.Name(), m.value.from} }

func (o *object) find(name string) *member {
	for i := range o.members {
		if m := &o.members[i]; len(m.name) == len(name) && strings.EqualFold(m.name, name) {
			return m
		}
	}
	return nil
}

func (o *object) has(name string) bool { return o.find(name) != nil }

// empty reports whether the object is absent or has no properties.
func (o *object) empty() bool { return len(o.members) == 0 }

// spelling is another name for a property. A mistake draws a warning; a name from another version does not.
type spelling struct {
	name    string
	mistake bool
}

func mistaken(name string) spelling { return spelling{name, true} }

func also(name string) spelling { return spelling{name, false} }

// nullable returns a property, null included.
func (o *object) nullable(name string, others ...spelling) value {
	o.known = append(o.known, name)
	found := o.take(spelling{name: name}, name)
	for _, other := range others {
		if m := o.take(other, name); m != nil && found != nil {
			o.p.errorf(m.key(), "%s means the same as %s: give only one", quote(m.name), quote(found.name))
		} else if m != nil {
			found = m
		}
	}
	if found == nil {
		return value{}
	}
	return found.value
}

func (o *object) take(s spelling, clean string) *member {
	m := o.find(s.name)
	if m == nil {
		return nil
	}
	m.taken = true
	if s.mistake || m.name != s.name {
		o.p.warnf(m.key(), "%s is read as %q", quote(m.name), clean)
	}
	return m
}

// optional returns a property. Null, which many encoders write for one that is not set, counts as absent.
func (o *object) optional(name string, others ...spelling) value {
	if v := o.nullable(name, others...); v.Kind() != jsontree.Null {
		return v
	}
	return value{}
}

func (o *object) required(name string, others ...spelling) value {
	v := o.nullable(name, others...)
	if !v.present() {
		o.missing = append(o.missing, name)
	}
	return v
}

// skipRest leaves the remaining properties unjudged.
func (o *object) skipRest() {
	for i := range o.members {
		o.members[i].taken = true
	}
}

func (o *object) close() {
	p := o.p
	for i := range o.members {
		if m := &o.members[i]; !m.taken {
			o.reportUnknown(m)
		}
	}
	if o.present() {
		for _, name := range o.missing {
			p.errorf(o.value, "%s needs the property %q", o.kind, name)
		}
	}
	p.spareObjects = append(p.spareObjects, o)
}

func (o *object) reportUnknown(m *member) {
	unused := slices.DeleteFunc(slices.Clone(o.known), o.has)
	hint := diag.Suggest(m.name, unused)
	// One slip is one fault: the property that was meant is not also missing.
	o.missing = slices.DeleteFunc(o.missing, func(name string) bool { return strings.Contains(hint, quote(name)) })
	// A misspelt "footprints" would mean everywhere, so even an advertisement is refused for a near miss.
	if o.p.tolerant && hint == "" {
		o.p.warnf(m.key(), "unknown property %s of %s is skipped", quote(m.name), o.kind)
	} else {
		o.p.errorf(m.key(), "unknown property %s of %s%s", quote(m.name), o.kind, hint)
	}
}

// expect reports whether v is of that kind, and complains if it is of another.
func (p *parser) expect(v value, kind jsontree.Kind) bool {
	if v.present() && v.Kind() != kind {
		p.errorf(v, "expected %s, found %s", kind, v.Kind())
	}
	return v.Kind() == kind
}

// each yields the elements of a list. It gives up once no more errors can be listed.
func (p *parser) each(v value) iter.Seq[value] {
	return func(yield func(value) bool) {
		if p.configuration && v.present() && v.Kind() != jsontree.Array {
			yield(v)
		} else if p.expect(v, jsontree.Array) {
			for child := range v.Children() {
				if p.full(false) || p.exhausted || !yield(value{child, v.from}) {
					return
				}
			}
		}
	}
}

// oneOrEach is each for a list that may be given as a single element of that kind.
func (p *parser) oneOrEach(v value, kind jsontree.Kind) iter.Seq[value] {
	if v.Kind() == kind {
		return slices.Values([]value{v})
	}
	return p.each(v)
}

// listOf reads every element of a list.
func listOf[T any](p *parser, v value, read func(value) T) (list []T) {
	for element := range p.each(v) {
		list = append(list, read(element))
	}
	return list
}
