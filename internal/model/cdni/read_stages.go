package cdni

import (
	"slices"
	"strings"

	"github.com/cespare/xxhash/v2"

	"fingerpost/internal/base/hostname"
	"fingerpost/internal/base/jsontree"
	"fingerpost/mel"
)

var stageFeatures = []string{"ExpressionMatch", "RequestTransform", "ResponseTransform"}

func (p *parser) processingStages(g generic) {
	g.hasProcessingStages = true
	for s := range stageCount {
		rules := &g.stages[s]
		if !rules.given {
			rules.at = g.value
		}
		for element := range p.each(g.optional(s.String())) {
			p.addGroup(rules, s, Group{p.rule(element, s)}, element)
		}
	}
}

// oneStage reads an object of the match-group form, such as MI.ClientRequestStage.
func (p *parser) oneStage(g generic) {
	s := Stage(slices.Index(stageTypes[:], g.kind))
	rules := &g.stages[s]
	rules.given, rules.ownObject, rules.at = true, true, g.value
	for element := range p.each(g.required("match-groups")) {
		o := p.open(element, "MI.MatchGroup")
		group := Group{p.rule(o.required("if-rule"), s)}
		for alternative := range p.each(o.optional("else-if-rules")) {
			group = append(group, p.rule(alternative, s))
		}
		p.addGroup(rules, s, group, element)
		o.close()
	}
}

// addGroup appends a group, which was read from v.
func (p *parser) addGroup(rules *stageRules, s Stage, group Group, v value) {
	group.noteGuard()
	rules.addGroup(group, s)
	for _, rule := range group {
		rules.response.addRule(rule)
	}
	rules.groups, rules.given = append(rules.groups, group), true
	if rules.digests == nil {
		rules.digests = map[uint64]bool{}
	}
	if p.errors == 0 {
		p.host.text = p.appendPublished(p.host.text[:0], v.Value)
		rules.digests[xxhash.Sum64(p.host.text)] = true
	}
}

func (p *parser) rule(v value, s Stage) Rule {
	o := p.open(v, "MI.StageRules")
	defer o.close()
	rule := Rule{Match: p.expressionMatch(o.optional("match"), site(s).seesResponse())}
	if rule.Match != nil {
		p.need(StageFeature, "ExpressionMatch")
	}
	p.match = rule.Match
	for element := range p.oneOrEach(o.required("stage-metadata"), jsontree.Object) {
		rule.Actions = append(rule.Actions, p.stageMetadata(element, s))
	}
	return rule
}

// anyStage stands for the unknown stage of a rule that is checked on its own.
const anyStage = Stage(hostOrPath)

func (p *parser) stageMetadata(v value, s Stage) (m StageMetadata) {
	o := p.open(v, "MI.StageMetadata")
	defer o.close()
	if l := p.generics(o.optional("generic-metadata"), site(s)); l != nil {
		m.Variables = l.variables.list
		if l.Metadata != (Metadata{}) {
			m.Metadata = new(l.Metadata)
		}
	}
	request := o.optional("request-transform")
	m.Request = p.requestTransform(request)
	if m.Request != nil && (s == OriginResponse || s == ClientResponse) {
		p.errorf(request, "the %s stage cannot have a request-transform: the request has already been sent", s)
	}
	m.Response = p.responseTransform(o.optional("response-transform"), site(s).seesResponse())
	return m
}

func (p *parser) requestTransform(v value) *RequestTransform {
	o := p.open(v, "MI.RequestTransform")
	defer o.close()
	if !o.present() {
		return nil
	}
	p.need(StageFeature, "RequestTransform")
	headers := p.open(o.optional("headers", also("header-transform")), "MI.HeaderTransform")
	defer headers.close()
	t := &RequestTransform{Headers: p.headerTransform(headers, false)}
	isHost := func(name string) bool { return strings.EqualFold(name, "Host") }
	setsHost := slices.ContainsFunc(slices.Concat(t.Headers.Add, t.Headers.Replace), func(h Header) bool { return isHost(h.Name) })
	if slices.ContainsFunc(t.Headers.Delete, isHost) && !setsHost {
		p.warnf(headers.find("delete").value, "every request needs a Host, so it is not deleted; it can be replaced")
	}
	uri := o.optional("uri")
	if text := p.literalOrExpression(uri, o.optional("uri-is-expression"), false); uri.present() {
		t.URI = &text
		p.checkURI(uri, text)
	}
	return t
}

func (p *parser) checkURI(at value, uri Text) {
	literal := uri.Literal
	switch {
	case uri.Expr != nil && neverAPath(uri.Expr):
		p.pointAt(true, uri.Expr.Place, uri.Expr.Source(), 0, `this never gives a path that starts with "/", so the rule will answer 500`)
	case literal == "" && !blank(at):
	case !strings.HasPrefix(literal, "/") && strings.Contains(literal, "req."):
		p.errorf(at, `a uri starts with "/"; if this is an expression, set uri-is-expression`)
	case !strings.HasPrefix(literal, "/"):
		p.errorf(at, `a uri is a path and query, starting with "/"`)
	case strings.ContainsFunc(literal, func(r rune) bool { return r <= ' ' || r > '~' || r == '#' }):
		p.errorf(at, `a uri must percent-encode spaces, "#" and all that is not printable ASCII`)
	}
}

func neverAPath(e *Expr) bool {
	if constant, ok := e.Constant(); ok {
		return constant.Type() != mel.Nil && !strings.HasPrefix(constant.Text(), "/")
	}
	return slices.Contains([]mel.Type{mel.Integer, mel.Real, mel.Boolean}, e.Type())
}

// responseTransform may read the response at any stage, since it is applied once there is one.
// A synthetic response is made at once, so it can read only a response that its stage has.
func (p *parser) responseTransform(v value, stageSeesResponse bool) *ResponseTransform {
	o := p.open(v, "MI.ResponseTransform")
	defer o.close()
	if !o.present() {
		return nil
	}
	p.need(StageFeature, "ResponseTransform")
	headers := p.open(o.optional("headers", also("header-transform")), "MI.HeaderTransform")
	defer headers.close()
	holder := o
	if headers.has("response-status") && !o.has("response-status") {
		p.warnf(headers.find("response-status").key(), `"response-status" belongs beside "headers", not inside it`)
		holder = headers
	}
	flag := o.optional("status-is-expression")
	if !flag.present() {
		flag = holder.optional("status-is-expression")
	}
	return &ResponseTransform{
		Headers:   p.headerTransform(headers, true),
		Status:    p.status(holder.optional("response-status"), flag, true),
		Synthetic: p.syntheticResponse(o.optional("synthetic"), stageSeesResponse),
	}
}

func (p *parser) syntheticResponse(v value, seesResponse bool) *SyntheticResponse {
	o := p.open(v, "MI.SyntheticResponse")
	defer o.close()
	if !o.present() {
		return nil
	}
	return &SyntheticResponse{
		Headers: p.headers(o.optional("headers"), seesResponse),
		Status:  p.status(o.required("response-status"), o.optional("status-is-expression"), seesResponse),
		Body:    p.literalOrExpression(o.optional("body", mistaken("response-body")), o.optional("body-is-expression"), seesResponse),
	}
}

func (p *parser) headerTransform(o *object, seesResponse bool) HeaderTransform {
	return HeaderTransform{
		Add:     p.headers(o.optional("add"), seesResponse),
		Replace: p.headers(o.optional("replace"), seesResponse),
		Delete:  listOf(p, o.optional("delete"), p.headerName),
	}
}

func (p *parser) headers(v value, seesResponse bool) []Header {
	return listOf(p, v, func(v value) Header { return p.header(v, seesResponse) })
}

func (p *parser) header(v value, seesResponse bool) Header {
	o := p.open(v, "MI.HTTPHeader")
	defer o.close()
	name, at := p.headerName(o.required("name")), o.required("value")
	text := p.literalOrExpression(at, o.optional("value-is-expression", mistaken("value-is-expressions")), seesResponse)
	if strings.EqualFold(name, "Host") && text.Expr == nil && (text.Literal != "" || blank(at)) {
		p.endpoint(at)
		text.Literal = hostname.EncodeLabels(text.Literal)
	} else {
		p.fieldValue(at, text.Literal)
	}
	p.noteFieldName(name)
	return Header{name, text}
}

var framingFields = []string{"Content-Length", "Transfer-Encoding", "Connection", "Upgrade", "TE", "Trailer", "Keep-Alive"}

func (p *parser) headerName(v value) string {
	name := p.token(v)
	if field := choose(name, framingFields); field != "" {
		p.errorf(v, "%s frames the message on one connection, so metadata cannot set or delete it", field)
	}
	return name
}
