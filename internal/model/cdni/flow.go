package cdni

import (
	"iter"
	"slices"
	"strings"
)

// The origin stages run for one viewer, and what they make of the request is stored for all.
// This file finds what they read of that viewer, directly or by way of variables. What has few
// values becomes part of the cache key. The rest draws a warning unless the metadata keys on it.

// ViewerFacts is a set of the facts about a viewer on which a cache node can key by itself.
type ViewerFacts uint8

// The facts, each named for its variable.
const (
	ViewerCountry ViewerFacts = 1 << iota
	ViewerSubdivision
	ViewerASN
	ViewerScheme
)

var viewerFacts = map[string]ViewerFacts{
	"req.country": ViewerCountry, "req.subdivision": ViewerSubdivision, "req.asn": ViewerASN, "req.scheme": ViewerScheme,
}

// sharedFields are request fields that the key holds already, or that the node itself sets or varies on.
var sharedFields = []string{"host", "uri", "range", "if-none-match", "if-modified-since", "via", "accept-encoding"}

const (
	fieldPrefix    = "req.h."
	variablePrefix = "var."
)

// differsByViewer reports whether a variable of MEL may differ between two requests for one URL.
func differsByViewer(name string) bool {
	if field, ok := strings.CutPrefix(name, fieldPrefix); ok {
		return !slices.Contains(sharedFields, field)
	}
	return viewerFacts[name] != 0 || name == "req.clientip" || name == "req.clientport" || strings.HasPrefix(name, variablePrefix)
}

// input is a place where an expression reads something that differs by viewer.
type input struct {
	name   string
	expr   *Expr
	offset int
}

// inputs holds the first place at which each name is read.
type inputs []input

// maxInputs bounds the work for each rule. A list that would be longer ends in tooManyInputs.
const (
	maxInputs     = 64
	tooManyInputs = "more inputs"
	sizeOfInput   = 32
)

func (list inputs) with(more ...input) inputs {
	for _, in := range more {
		if len(list) >= maxInputs && viewerFacts[in.name] == 0 && !list.has(in.name) {
			in.name = tooManyInputs
		}
		if !list.has(in.name) {
			list = append(list, in)
		}
	}
	return list
}

func (list inputs) has(name string) bool {
	return slices.ContainsFunc(list, func(in input) bool { return in.name == name })
}

func inputsOf(e *Expr) (list inputs) {
	if e == nil {
		return nil
	}
	for _, read := range e.Reads() {
		if differsByViewer(read.Name) {
			list = list.with(input{read.Name, e, read.Offset})
		}
	}
	return list
}

// flow is what the rules of one stage, or the objects of one host or path, do with a viewer's request.
type flow struct {
	// reads is what the rules depend on, apart from cache keys and labels.
	reads inputs
	// keyed holds what a computed key reads, and the fields that a rule names in Vary.
	keyed map[string]bool
	// sources says what each variable, and each request field that is always replaced, is made from.
	sources map[string]inputs
}

func (f *flow) key(list inputs) {
	for _, in := range list {
		if f.keyed == nil {
			f.keyed = map[string]bool{}
		}
		f.keyed[in.name] = true
	}
}

func (f *flow) set(name string, value Text, conditions inputs) {
	if f.sources == nil {
		f.sources = map[string]inputs{}
	}
	f.sources[name] = f.sources[name].with(inputsOf(value.Expr)...).with(conditions...)
}

func (f *flow) addGroup(group Group, s Stage) {
	// A rule depends on its own match, and on the matches of those before it in the group.
	var conditions inputs
	for i, rule := range group {
		conditions = conditions.with(inputsOf(rule.Match)...)
		for _, action := range rule.Actions {
			f.addAction(action, conditions, i == 0 && rule.Match == nil)
			// A Vary that a client stage adds is for the viewer's cache, and not for the node's.
			if action.Response != nil && (s == OriginRequest || s == OriginResponse) {
				f.keyOnVary(slices.Concat(action.Response.Headers.Add, action.Response.Headers.Replace))
			}
		}
	}
}

func (f *flow) addAction(action StageMetadata, conditions inputs, always bool) {
	for _, v := range action.Variables {
		f.set(variablePrefix+v.Name, v.Value, conditions)
	}
	if action.Request != nil && always {
		for _, h := range action.Request.Headers.Replace {
			f.set(fieldPrefix+strings.ToLower(h.Name), h.Value, nil)
		}
	}
	if m := action.Metadata; m != nil && m.ComputedKey != nil {
		f.key(inputsOf(m.ComputedKey))
		f.key(conditions)
		if *m == (Metadata{ComputedKey: m.ComputedKey}) && action.Variables == nil && action.Request == nil && action.Response == nil {
			return
		}
	}
	f.reads = f.reads.with(conditions...)
	for e := range action.expressions() {
		f.reads = f.reads.with(inputsOf(e)...)
	}
}

func (f *flow) keyOnVary(headers []Header) {
	for _, h := range headers {
		if strings.EqualFold(h.Name, "Vary") {
			for field := range strings.SplitSeq(strings.ToLower(h.Value.Literal), ",") {
				f.key(inputs{{name: fieldPrefix + strings.TrimSpace(field)}})
			}
		}
	}
}

// expressions yields those of the action's variables and transforms. Some may be nil.
func (m StageMetadata) expressions() iter.Seq[*Expr] {
	var all []*Expr
	addHeaders := func(lists ...[]Header) {
		for _, h := range slices.Concat(lists...) {
			all = append(all, h.Value.Expr)
		}
	}
	for _, v := range m.Variables {
		all = append(all, v.Value.Expr)
	}
	if t := m.Request; t != nil {
		addHeaders(t.Headers.Add, t.Headers.Replace)
		if t.URI != nil {
			all = append(all, t.URI.Expr)
		}
	}
	if t := m.Response; t != nil {
		addHeaders(t.Headers.Add, t.Headers.Replace)
		all = append(all, t.Status.Expr)
		if s := t.Synthetic; s != nil {
			addHeaders(s.Headers)
			all = append(all, s.Status.Expr, s.Body.Expr)
		}
	}
	return slices.Values(all)
}

// traceOriginInputs returns the facts on which the node must key at this host or path, and warns of the other inputs.
// It also returns how many inputs it has met.
func (p *parser) traceOriginInputs(in *inherited) (facts ViewerFacts, met int) {
	pending := slices.Concat(in.stages[OriginRequest].reads, in.stages[OriginResponse].reads)
	if len(pending) == 0 {
		return 0, 0
	}
	for _, read := range pending {
		facts |= viewerFacts[read.name]
	}
	traced := map[string]bool{}
	for i := 0; i < len(pending); i++ {
		read := pending[i]
		if traced[read.name] || read.name != tooManyInputs && in.keysOn(read.name) {
			continue
		}
		traced[read.name] = true
		sources, isSet := in.stages[ClientRequest].sources[read.name]
		sources = slices.Concat(sources, in.variables.sources[read.name])
		for _, source := range sources {
			// The warning points at the origin stage, and names what the value was made from.
			pending = append(pending, input{source.name, read.expr, read.offset})
		}
		fromViewer := !isSet || slices.ContainsFunc(sources, func(source input) bool { return source.name == read.name })
		switch {
		case viewerFacts[read.name] != 0:
			facts |= viewerFacts[read.name]
		case fromViewer && !strings.HasPrefix(read.name, variablePrefix):
			p.warnUnkeyed(read)
		}
	}
	return facts, len(pending)
}

func (in *inherited) keysOn(name string) bool {
	return in.key.keyed[name] || in.stages[ClientRequest].keyed[name] ||
		in.stages[OriginRequest].keyed[name] || in.stages[OriginResponse].keyed[name]
}

func (p *parser) warnUnkeyed(read input) {
	if !p.host.first("unkeyed " + read.name) {
		return
	}
	if read.name == tooManyInputs {
		p.pointAt(true, read.expr.Place, read.expr.Source(), read.offset, "the origin stages depend on more than %d headers and variables, "+
			"and the rest are not checked: make sure that the cache key holds all that differs between viewers", maxInputs)
		return
	}
	remedy := "read it in an MI.ComputedCacheKey"
	if strings.HasPrefix(read.name, fieldPrefix) {
		remedy = "name it in Vary, or " + remedy
	}
	p.pointAt(true, read.expr.Place, read.expr.Source(), read.offset,
		"this depends on %s, which is not in the cache key: an origin stage runs for one viewer, and its result is stored for all; "+
			"%s, or move the rule to a client stage", read.name, remedy)
}

// checkVariablesOnHits warns of a variable that client-response reads, and that only origin-request sets.
func (p *parser) checkVariablesOnHits(in *inherited) {
	for _, read := range in.stages[ClientResponse].reads {
		setIn := func(f *flow) bool {
			_, set := f.sources[read.name]
			return set
		}
		if strings.HasPrefix(read.name, variablePrefix) && setIn(&in.stages[OriginRequest].flow) &&
			!setIn(&in.stages[OriginResponse].flow) && !setIn(&in.stages[ClientResponse].flow) && p.host.first("unset "+read.name) {
			p.pointAt(true, read.expr.Place, read.expr.Source(), read.offset,
				"on a hit, %s lacks the value that origin-request gives it, since that stage does not run; set it in client-request or origin-response", read.name)
		}
	}
}
