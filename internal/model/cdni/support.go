package cdni

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"fingerpost/internal/base/diag"
	"fingerpost/internal/base/jsontree"
)

type needKey struct {
	kind  Kind
	anyOf string
	// preferred marks what the host would like, but can do without.
	preferred bool
}

// need records, unless inside an optional object, that the host being read needs one of these values.
func (p *parser) need(kind Kind, anyOf ...string) {
	if !p.optional {
		p.record(kind, anyOf, false)
	}
}

func (p *parser) record(kind Kind, anyOf []string, preferred bool) {
	key := needKey{kind, strings.Join(anyOf, "\x00"), preferred}
	if _, known := p.host.needs[key]; known {
		return
	}
	if p.host.needs == nil {
		p.host.needs = map[needKey]Need{}
	}
	p.host.needs[key] = Need{kind, slices.Clone(anyOf)}
}

func (p *parser) needType(name string) {
	switch {
	case name == typeSources || name == typeSourcesExtended: // chooseSources knows which is needed.
	case slices.Contains(stageTypes[:], name):
		p.need(MetadataType, name, typeStages)
	default:
		p.need(MetadataType, name)
	}
}

func (p *parser) hostNeeds() (needs, preferences []Need, key string) {
	var required, preferred strings.Builder
	for _, k := range slices.SortedFunc(maps.Keys(p.host.needs), func(a, b needKey) int {
		return cmp.Or(cmp.Compare(a.kind, b.kind), cmp.Compare(a.anyOf, b.anyOf))
	}) {
		list, text := &needs, &required
		if k.preferred {
			list, text = &preferences, &preferred
		}
		*list = append(*list, p.host.needs[k])
		text.WriteString("\x00\x00" + string('a'+rune(k.kind)) + k.anyOf)
	}
	if preferences != nil {
		required.WriteString("\x00\x00?" + preferred.String())
	}
	return needs, preferences, required.String()
}

// demand is a need that a cache node checks against its own advertisement.
type demand struct {
	need Need
	// bestEffort makes an unmet need a warning.
	bestEffort bool
	place      Place
}

func (p *parser) demand(at value, bestEffort bool, kind Kind, anyOf ...string) {
	if (bestEffort || p.optional) && (kind == OcnType || kind == OcnDelivery) {
		p.record(kind, anyOf, true)
	} else {
		p.need(kind, anyOf...)
	}
	p.index.demands = append(p.index.demands, demand{Need{kind, anyOf}, bestEffort || p.optional, at.place()})
}

// CheckSupport compares every MI.RequestRouting, MI.OcnSelection and MI.PrivateFeatureList with what a cache node
// advertises. An unmet demand is an error, or a warning where the metadata allows best effort.
// With a nil advertisement the node takes viewers by DNS and by HTTP, and claims nothing else.
func (x *HostIndex) CheckSupport(a *Advertisement) diag.List {
	var r reporter
	x.checkSupport(a, &r)
	return r.diagnostics()
}

func (x *HostIndex) checkSupport(a *Advertisement, r *reporter) {
	if a == nil {
		a = &Advertisement{Supports: NodeFacts{}.supports(nil)}
	}
	for _, d := range x.demands {
		if slices.ContainsFunc(a.Supports, func(s Support) bool { return s.Meets(d.need) }) {
			continue
		}
		outcome := "so it cannot enforce this mandatory object"
		if d.bestEffort {
			outcome = "and serves as best it can without"
		}
		r.reportAt(d.bestEffort, d.place, "this node does not advertise %s, %s", jsontree.Clip(d.need.String()), outcome)
	}
}
