package cdni

import (
	"cmp"
	"slices"

	"fingerpost/footprint"
	"fingerpost/internal/base/diag"
	"fingerpost/internal/base/hostname"
	"fingerpost/internal/base/jsontree"
)

// CheckDocument judges a document of any kind as a cache node would: an advertisement, a HostIndex,
// or one object of either. It returns the kind that it took the document for, or "" if it could not tell.
func CheckDocument(data []byte, o Options) (kind string, list diag.List) {
	o.Role = CacheNode
	p, root := begin(data, o)
	p.loose = true
	if root.present() {
		kind = p.looseDocument(root)
		p.index.checkSupport(nil, &p.reporter)
	}
	return kind, p.diagnostics()
}

// shape is a kind of document, known by any of the properties that it alone has at the top.
type shape struct {
	kind       string
	properties []string
	read       func(*parser, value)
}

var shapes = []shape{
	{"advertisement", []string{"capabilities"}, func(p *parser, v value) { p.advertisement(v) }},
	{"capability", []string{"capability-type"}, func(p *parser, v value) { p.tolerant = true; p.capability(v, new(Advertisement)) }},
	{"MI.HostIndex", []string{"hosts"}, (*parser).hostIndex},
	{"MI.HostMatch", []string{"host-metadata"}, (*parser).hostMatch},
	{"MI.HostMetadata", []string{"metadata", "paths"}, func(p *parser, v value) { p.level(v, "MI.HostMetadata", noParent()) }},
	{"MI.PathMatch", []string{"path-pattern", "path-metadata"}, func(p *parser, v value) { p.pathMatch(v, noParent()) }},
	{"MI.PatternMatch", []string{"pattern"}, func(p *parser, v value) { p.patternMatch(v, p.word) }},
	{genericKind, []string{genericType, genericValue}, func(p *parser, v value) { p.generic(v, new(layer), hostOrPath, nil) }},
	{"Link", []string{"href"}, (*parser).looseLink},
	{"MI.Source", []string{"endpoints", "endpoint"}, func(p *parser, v value) { p.source(v, true) }},
	{"MI.Auth", []string{"auth-type"}, func(p *parser, v value) { p.within(v, "MI.Auth", func(o *object) { p.looseAuth(generic{object: o}) }) }},
	{"MI.LocationRule", []string{"footprints"}, func(p *parser, v value) { p.locationRule(v) }},
	{"MI.Footprint", []string{"footprint-type"}, func(p *parser, v value) {
		p.footprint(v, true, func(footprint.Type) *footprint.Builder { return new(footprint.Builder) })
	}},
	{"MI.TimeWindowRule", []string{"windows"}, func(p *parser, v value) { p.timeWindowRule(v) }},
	{"MI.TimeWindow", []string{"start", "end"}, func(p *parser, v value) { p.timeWindow(v) }},
	{"MI.ProtocolRule", []string{"protocols"}, func(p *parser, v value) { p.protocolRule(v) }},
	{"MI.StageRules", []string{"match", "stage-metadata"}, func(p *parser, v value) { p.rule(v, anyStage) }},
	{"MI.ExpressionMatch", []string{"expression"}, func(p *parser, v value) { p.expressionMatch(v, true) }},
	{"MI.StageMetadata", []string{"generic-metadata", "request-transform", "response-transform"}, func(p *parser, v value) { p.stageMetadata(v, anyStage) }},
	{"MI.RequestTransform", []string{"uri"}, func(p *parser, v value) { p.requestTransform(v) }},
	{"MI.SyntheticResponse", []string{"body", "response-body"}, func(p *parser, v value) { p.syntheticResponse(v, true) }},
	{"MI.ResponseTransform", []string{"synthetic", "headers", "response-status"}, func(p *parser, v value) { p.responseTransform(v, true) }},
	{"MI.HeaderTransform", []string{"add", "replace", "delete"}, func(p *parser, v value) {
		p.within(v, "MI.HeaderTransform", func(o *object) { p.headerTransform(o, true) })
	}},
	{"MI.HTTPHeader", []string{"name", "value"}, func(p *parser, v value) { p.header(v, true) }},
	{typeTarget, []string{"dns-target", "http-target", "redirecting-hosts"}, func(p *parser, v value) {
		p.tolerant = true
		p.capabilityValue(v, typeTarget, Capability{}, new(Advertisement))
	}},
	{"HttpTarget", []string{"scheme", "path-prefix", "include-redirecting-host"}, func(p *parser, v value) { p.tolerant = true; p.httpTarget(v) }},
}

// looseHost reads an object that has a host and nothing else. It suits both kinds of target, unless it has a port.
func (p *parser) looseHost(target, host value) (kind string) {
	p.tolerant = true
	if parsed, _ := hostname.Parse(scalar(host, jsontree.String)); parsed.Port != 0 {
		p.httpTarget(target)
		return "HttpTarget"
	}
	p.dnsTarget(target)
	return "DnsTarget"
}

func (p *parser) within(v value, kind string, read func(*object)) {
	o := p.open(v, kind)
	defer o.close()
	read(o)
}

// looseLink checks the Link itself: what it leads to is a document to check on its own.
func (p *parser) looseLink(v value) {
	o := p.openLiteral(v, genericKind)
	defer o.close()
	p.follow(o)
}

func (p *parser) looseDocument(root value) string {
	if root.Kind() == jsontree.Array {
		p.generics(root, hostOrPath)
		return "list of " + genericKind
	}
	o := p.openLiteral(root, "a CDNI document")
	var known []string
	for _, s := range shapes {
		if slices.ContainsFunc(s.properties, o.has) {
			s.read(p, root)
			return s.kind
		}
		known = append(known, s.properties...)
	}
	if len(o.members) == 1 && o.has("host") && o.members[0].value.Kind() != jsontree.Array {
		return p.looseHost(root, o.members[0].value)
	}
	hint := ""
	for _, m := range o.members {
		if m.name != "host" || m.value.Kind() != jsontree.String { // one host is no slip for a list of "hosts"
			hint = cmp.Or(hint, diag.Suggest(m.name, known))
		}
	}
	if o.present() {
		p.errorf(root, `this is no CDNI document: expected "capabilities", "hosts" or %q%s`, genericType, hint)
	}
	return ""
}
