package cdni

import (
	"cmp"
	"encoding/base64"
	"encoding/json"
	"math"
	"net/url"
	"slices"
	"strings"

	"fingerpost/footprint"
	"fingerpost/internal/base/diag"
	"fingerpost/internal/base/jsontree"
)

// allows reads the action of an ACL rule.
func (p *parser) allows(o *object) bool {
	return p.enum(o.optional("action"), "allow", "deny") == "allow"
}

// deniesUnjudged reports, with a warning, that a rule which holds what cannot be judged must deny everyone.
// Content must not be served where a mandatory rule cannot be enforced (RFC 8006 section 3.2).
func (p *parser) deniesUnjudged(rule value, allow bool, what string) bool {
	if allow || p.optional || p.errors > 0 {
		return false
	}
	p.warnf(rule, "this deny rule holds %s, so it cannot be judged, and denies every viewer who reaches it", what)
	return true
}

// The lists of the ACLs refuse null, which could stand for absent (allow all) or for empty (deny all).

func (p *parser) locationACL(g generic) {
	list := g.nullable("locations")
	g.LocationACL = &LocationACL{AllowAll: !list.present(), Rules: listOf(p, list, p.locationRule)}
}

func (p *parser) locationRule(v value) *LocationRule {
	o := p.open(v, "MI.LocationRule")
	defer o.close()
	rule := &LocationRule{Allow: p.allows(o), Mandatory: !p.optional, Place: v.place()}
	var clients footprint.Builder
	for element := range p.each(o.required("footprints")) {
		if !p.footprint(element, true, func(footprint.Type) *footprint.Builder { return &clients }) {
			rule.HasUnknownType = true
		}
	}
	rule.Clients = clients.Set()
	if rule.HasUnknownType {
		p.deniesUnjudged(v, rule.Allow, "a footprint of an unknown type")
	}
	p.index.Locations = append(p.index.Locations, rule)
	return rule
}

func (p *parser) timeWindowACL(g generic) {
	list := g.nullable("times")
	g.TimeWindowACL = &TimeWindowACL{AllowAll: !list.present(), Rules: listOf(p, list, p.timeWindowRule)}
}

func (p *parser) timeWindowRule(v value) TimeWindowRule {
	o := p.open(v, "MI.TimeWindowRule")
	defer o.close()
	rule := TimeWindowRule{Windows: listOf(p, o.required("windows"), p.timeWindow), Allow: p.allows(o)}
	notSeconds := slices.ContainsFunc(rule.Windows, func(w TimeWindow) bool { return w.Start > yearFiveThousand })
	if notSeconds && p.deniesUnjudged(v, rule.Allow, "a time that is not in seconds") {
		rule.Windows = []TimeWindow{{0, math.MaxInt64}}
	}
	return rule
}

// yearFiveThousand, in seconds, is a date in 1973 in milliseconds.
const yearFiveThousand = 95_617_584_000

func (p *parser) timeWindow(v value) TimeWindow {
	o := p.open(v, "MI.TimeWindow")
	defer o.close()
	start, end, before := o.required("start"), o.required("end"), p.errors
	w := TimeWindow{p.integer(start, 0, math.MaxInt64), p.integer(end, 0, math.MaxInt64)}
	switch {
	case !end.present() || p.errors > before:
	case w.End < w.Start:
		p.errorf(end, "the window ends before it starts")
	case w.Start > yearFiveThousand:
		p.warnf(start, "the window starts thousands of years from now: times are in seconds, not milliseconds")
	}
	return w
}

func (p *parser) protocolACL(g generic) {
	list := g.nullable("protocol-acl")
	rules := listOf(p, list, p.protocolRule)
	var allowed []string
	allows := func(protocol string) bool {
		i := slices.IndexFunc(rules, func(r protocolRule) bool { return slices.Contains(r.protocols, protocol) })
		if list.present() && (i < 0 || !rules[i].allow) {
			return false
		}
		allowed = append(allowed, protocol)
		return true
	}
	g.ProtocolACL = &ProtocolACL{AllowHTTP: allows(HTTP), AllowHTTPS: allows(HTTPS)}
	if len(allowed) == 1 && g.site == hostOrPath {
		p.need(DeliveryProtocol, allowed...)
	}
}

type protocolRule struct {
	allow     bool
	protocols []string
}

func (p *parser) protocolRule(v value) protocolRule {
	o := p.open(v, "MI.ProtocolRule")
	defer o.close()
	unknown := false
	rule := protocolRule{protocols: listOf(p, o.required("protocols"), func(v value) string {
		protocol := p.protocol(v)
		if protocol != "" && protocol != HTTP && protocol != HTTPS {
			unknown = true
			p.warnf(v, "unknown protocol %s matches no request: every version of HTTP counts as %s or %s", quote(protocol), HTTP, HTTPS)
		}
		return protocol
	}), allow: p.allows(o)}
	if unknown && p.deniesUnjudged(v, rule.allow, "an unknown protocol") {
		rule.protocols = []string{HTTP, HTTPS}
	}
	return rule
}

func (p *parser) deliveryAuthorization(g generic) {
	a := new(DeliveryAuthorization)
	var names []string
	var unknown []value
	for element := range p.each(g.optional("delivery-auth-methods")) {
		o := p.open(element, "MI.Auth")
		name, nameAt, content := p.auth(o, deliveryAuthTypes)
		if content != nil {
			a.Methods = append(a.Methods, p.uriSigning(content))
			content.close()
		} else if name != "" {
			unknown = append(unknown, nameAt)
		}
		names = append(names, name)
		o.close()
	}
	for _, at := range unknown {
		if name := bareType(at.Text()); a.Methods != nil {
			p.warnf(at, "unknown delivery method %s authorizes nobody here; the other methods still do", quote(name))
		} else {
			p.unsupported(at, "unknown delivery method %s%s", quote(name), diag.Suggest(name, deliveryAuthTypes))
		}
	}
	if names != nil && !slices.ContainsFunc(a.Methods, func(m *URISigning) bool { return !m.Enforce }) {
		slices.Sort(names)
		p.need(DeliveryAuth, slices.Compact(names)...)
	}
	if a.Methods != nil || unknown == nil {
		g.Authorization = a
	}
}

func (p *parser) uriSigningMetadata(g generic) {
	g.URISigning = p.uriSigning(g.object)
	if g.URISigning.Enforce {
		p.need(DeliveryAuth, deliveryAuthTypes...)
	}
}

func (p *parser) uriSigning(o *object) *URISigning {
	attribute := o.optional("package-attribute")
	s := &URISigning{
		Enforce:   p.boolean(o.optional("enforce"), true),
		Issuers:   listOf(p, o.optional("issuers"), p.word),
		Attribute: cmp.Or(p.word(attribute), "URISigningPackage"),
		Header:    p.jwtHeader(o.optional("jwt-header")),
	}
	if url.QueryEscape(s.Attribute) != s.Attribute || strings.Contains(s.Attribute, " ") {
		p.errorf(attribute, "the name of a parameter is made of letters, digits and -._~")
	}
	if s.Enforce && o.present() {
		s.Place = o.place()
		p.index.URISigning = append(p.index.URISigning, s)
	}
	return s
}

// jwtHeader takes the encoded header that RFC 9246 describes, or the JSON object of its example.
func (p *parser) jwtHeader(v value) string {
	if v.Kind() == jsontree.Object {
		return base64.RawURLEncoding.EncodeToString(p.appendPublished(nil, v.Value))
	}
	s := strings.TrimRight(p.word(v), "=.")
	if decoded, err := base64.RawURLEncoding.DecodeString(s); s != "" && (err != nil || !json.Valid(decoded)) {
		p.errorf(v, "expected a JWT header, as a JSON object or in base64url")
	}
	return s
}
