package cdni

import (
	"math"
	"strings"

	"fingerpost/internal/base/diag"
	"fingerpost/internal/base/jsontree"
)

var (
	limitTypes = []string{string(Egress), string(Requests), string(StorageSize), string(StorageObjects), string(Sessions), string(CacheSize)}
	scopeTypes = []string{string(PublishedHost), string(ServiceID), string(PropertyID)}
)

func (p *parser) limits(v value, c Capability, a *Advertisement) {
	for element := range p.each(v) {
		c.Place = element.place()
		if l := p.limit(element, c); l.Type != "" {
			a.Limits = append(a.Limits, l)
		}
	}
}

func (p *parser) limit(v value, c Capability) *Limit {
	o := p.open(v, "a limit")
	defer o.close()
	hard, soft, current, before := o.required("maximum-hard"), o.optional("maximum-soft"), o.optional("current"), p.errors
	l := &Limit{
		Capability: c,
		Hard:       p.integer(hard, 0, math.MaxInt64),
		Soft:       p.integer(soft, 0, math.MaxInt64),
		Current:    p.integer(current, 0, math.MaxInt64),
		HasCurrent: current.present(),
	}
	if !soft.present() {
		l.Soft = l.Hard
	} else if l.Soft > l.Hard && hard.present() && p.errors == before {
		p.errorf(soft, "maximum-soft (%d) is above maximum-hard (%d)", l.Soft, l.Hard)
	}
	if id := o.optional("id"); !blank(id) {
		l.ID = p.identifier(id)
	}
	l.Type, l.Scope = p.limitType(o.required("limit-type")), p.limitScope(o.optional("scope"))
	source := p.open(o.optional("telemetry-source"), "a telemetry-source")
	defer source.close()
	if !source.empty() {
		l.Source = &MetricName{p.identifier(source.required("id")), p.word(source.required("metric"))}
	}
	return l
}

// limitType skips a type from some later specification, but refuses a slip, which would leave a dCDN unprotected.
func (p *parser) limitType(v value) LimitType {
	if s := scalar(v, jsontree.String); s != "" && p.tolerant && diag.Suggest(s, limitTypes) == "" {
		p.warnf(v, "a limit of the unknown type %s is skipped: the types are %s", quote(s), strings.Join(limitTypes, ", "))
		return ""
	}
	return LimitType(p.enum(v, limitTypes...))
}

func (p *parser) limitScope(v value) *LimitScope {
	o := p.open(v, "a scope")
	defer o.close()
	if o.empty() {
		return nil
	}
	typeAt, values := o.required("type"), o.required("values", mistaken("value"))
	name := p.word(typeAt)
	switch t := ScopeType(choose(name, scopeTypes)); t {
	case PublishedHost:
		return &LimitScope{t, listOf(p, values, func(v value) string { return p.endpoint(v).Name })}
	case ServiceID, PropertyID:
		return &LimitScope{t, listOf(p, values, p.identifier)}
	}
	if name != "" {
		p.report(p.tolerant, typeAt, "unknown scope type %s%s: the limit applies to its whole footprint", quote(name), diag.Suggest(name, scopeTypes))
	}
	return nil
}

func (p *parser) telemetrySource(v value, c Capability) *TelemetrySource {
	o := p.open(v, "a telemetry source")
	defer o.close()
	c.Place = v.place()
	s := &TelemetrySource{
		Capability: c,
		ID:         p.identifier(o.required("id")),
		Type:       p.word(o.required("type")),
		Metrics:    listOf(p, o.required("metrics"), p.metric),
	}
	configuration := p.open(o.optional("configuration"), "a configuration")
	defer configuration.close()
	configuration.skipRest() // its format is agreed out of band
	return s
}

func (p *parser) metric(v value) Metric {
	o := p.open(v, "a metric")
	defer o.close()
	return Metric{
		Name:        p.word(o.required("name")),
		Granularity: p.seconds(o.optional("time-granularity")),
		Percentile:  int(p.integer(o.optional("data-percentile"), 0, 100)),
		Latency:     p.seconds(o.optional("latency")),
	}
}

func (p *parser) checkLimitIDs(a *Advertisement) {
	first := map[string]*Limit{}
	for _, l := range a.Limits {
		if earlier := first[l.ID]; earlier != nil {
			p.reportAt(true, l.Place, "limit id %s is also used on line %d; both limits apply", quote(l.ID), earlier.Place.Line)
		} else if l.ID != "" {
			first[l.ID] = l
		}
	}
}

const (
	// A decision consults every limit that applies, so their number for any one scope is bounded.
	maxLimitsPerScope = 10_000
	// A limit with telemetry has a controller of its own, of some 12 KB.
	maxMeteredLimits = 10_000
)

func (p *parser) checkLimitCounts(a *Advertisement) {
	if len(a.Limits) <= min(maxLimitsPerScope, maxMeteredLimits) {
		return
	}
	type scopeValue struct {
		kind  ScopeType
		value string
	}
	unscoped, metered, scoped := 0, 0, map[scopeValue]int{}
	for _, l := range a.Limits {
		if l.Source != nil {
			metered++
		}
		if l.Scope == nil {
			unscoped++
		}
		switch {
		case metered > maxMeteredLimits:
			p.reportAt(false, l.Place, "an advertisement may have at most %d limits with a telemetry-source", maxMeteredLimits)
			return
		case unscoped > maxLimitsPerScope:
			p.reportAt(false, l.Place, "an advertisement may have at most %d limits with no scope", maxLimitsPerScope)
			return
		case l.Scope == nil:
			continue
		}
		for _, value := range l.Scope.Values {
			key := scopeValue{l.Scope.Type, value}
			scoped[key]++
			if scoped[key] > maxLimitsPerScope {
				p.reportAt(false, l.Place, "an advertisement may have at most %d limits for the %s %s", maxLimitsPerScope, key.kind, quote(value))
				return
			}
		}
	}
}

func (p *parser) checkMetrics(a *Advertisement) {
	sources, metrics := map[string]bool{}, map[MetricName]bool{}
	for _, s := range a.Telemetry {
		sources[s.ID] = true
		for _, m := range s.Metrics {
			metrics[MetricName{s.ID, m.Name}] = true
		}
	}
	for _, l := range a.Limits {
		switch {
		case l.Source == nil || metrics[*l.Source] || p.full(true):
		case sources[l.Source.ID]:
			p.reportAt(true, l.Place, "telemetry source %s has no metric %s", quote(l.Source.ID), quote(l.Source.Metric))
		default:
			p.reportAt(true, l.Place, "unknown telemetry source %s: no FCI.Telemetry describes it", quote(l.Source.ID))
		}
	}
}
