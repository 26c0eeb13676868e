package cdni

import (
	"cmp"
	"regexp"
	"slices"
	"strings"
	"time"

	"fingerpost/internal/base/jsontree"
	"fingerpost/internal/base/regexpsize"
)

// sourcesAt is a source object with what it needs of a dCDN, which counts only if no other object stands in for it.
type sourcesAt struct {
	*Sources
	needs    []Need
	optional bool
}

func (p *parser) sourceMetadata(g generic) {
	extended := g.kind == typeSourcesExtended
	s := sourcesAt{Sources: new(Sources), optional: p.optional}
	var protocols []string
	for element := range p.each(g.optional("sources")) {
		source, protocol, auth := p.source(element, extended)
		if source != nil {
			s.List = append(s.List, source)
		}
		protocols = append(protocols, protocol)
		if auth != "" {
			s.needs = append(s.needs, Need{AcquisitionAuth, []string{auth}})
		}
	}
	slices.Sort(protocols)
	if protocols != nil {
		p.host.hasSources = true
		s.needs = append(s.needs, Need{AcquisitionProtocol, slices.Compact(protocols)})
	}
	if !extended {
		g.plainSources = s
		return
	}
	o := p.open(g.optional("load-balance"), "MI.LoadBalanceMetadata")
	defer o.close()
	if o.present() {
		s.Balance = p.loadBalance(o)
		p.checkWeights(&Metadata{Sources: s.Sources})
		if s.Balance.Algorithm != InOrder {
			s.needs = append(s.needs, Need{BalanceAlgorithm, []string{string(s.Balance.Algorithm)}})
		}
	}
	g.extendedSources = s
}

// chooseSources prefers the extended object. Where both are given, a dCDN may use either, so it needs only the plain one.
func (p *parser) chooseSources(l *layer) {
	used, needed, types := l.extendedSources, l.plainSources, []string{typeSources, typeSourcesExtended}
	switch {
	case used.Sources == nil:
		used, types = needed, types[:1]
	case needed.Sources == nil:
		needed, types = used, types[1:]
	}
	l.Sources = used.Sources
	if l.Sources == nil || used.optional && needed.optional {
		return
	}
	p.need(MetadataType, types...)
	for _, n := range needed.needs {
		p.need(n.Kind, n.AnyOf...)
	}
}

// source returns nil for a source that this node cannot use, and in any case the protocol and authentication that it needs.
func (p *parser) source(v value, extended bool) (s *Source, protocol, auth string) {
	kind := "MI.Source"
	if extended {
		kind = "MI.SourceExtended"
	}
	o := p.open(v, kind)
	defer o.close()
	s = new(Source)
	protocol = p.endpoints(o, s)
	s.TLS = protocol == HTTPS
	auth, usable := p.acquisitionAuth(o.optional("acquisition-auth"), s)
	if extended {
		p.sourceExtensions(o, s)
	}
	if !usable || len(s.Endpoints) == 0 || protocol != HTTP && protocol != HTTPS {
		s = nil
	}
	return s, protocol, auth
}

// endpoints reads a source's endpoints and returns its protocol, for which their scheme may stand in.
func (p *parser) endpoints(o *object, s *Source) string {
	list, protocolAt := o.required("endpoints", mistaken("endpoint")), o.optional("protocol")
	protocol, count := p.protocol(protocolAt), 0
	for element := range p.oneOrEach(list, jsontree.String) {
		count++
		text := p.word(element)
		if scheme, rest, ok := strings.Cut(text, "://"); ok && rest != "" && choose(scheme, []string{"http", "https"}) != "" {
			implied := strings.ToLower(scheme) + "/1.1"
			if protocol != "" && protocol != implied {
				p.errorf(element, "the scheme %s contradicts the source's protocol, %s", scheme, quote(protocol))
			} else {
				p.warnf(element, "an endpoint has no scheme: this one is read as the protocol %q", implied)
			}
			text, protocol = strings.TrimSuffix(rest, "/"), implied
		}
		s.Endpoints = append(s.Endpoints, p.endpointFrom(element, text))
	}
	switch {
	case count == 0 && list.Kind() == jsontree.Array:
		p.errorf(list, "a source needs at least one endpoint")
	case protocol == "" && !protocolAt.present():
		o.missing = append(o.missing, "protocol")
	case protocol != "" && protocol != HTTP && protocol != HTTPS:
		p.unsupported(protocolAt, "unknown protocol %s: expected %s or %s", quote(protocol), HTTP, HTTPS)
	}
	return protocol
}

func (p *parser) sourceExtensions(o *object, s *Source) {
	host := p.endpoint(o.optional("origin-host"))
	s.OriginHost = host.Authority
	s.SNIHost = p.endpoint(o.optional("sni-host")).Name
	if s.SNIHost == "" {
		s.SNIHost = host.Name
	}
	webroot := o.optional("webroot")
	if root := strings.Trim(strings.TrimSpace(p.text(webroot)), "/"); root != "" {
		s.Webroot = "/" + root
		p.urlPath(webroot, s.Webroot)
	}
	s.FollowRedirects = p.boolean(o.optional("follow-redirects"), true)
	s.Timeout = time.Duration(p.integer(o.optional("timeout-ms"), 0, maxSeconds)) * time.Millisecond
	s.FailoverErrors = p.statuses(o.optional("failover-errors"))
}

func (p *parser) loadBalanceMetadata(g generic) {
	g.LoadBalance = p.loadBalance(g.object)
	if g.LoadBalance.Algorithm != InOrder {
		p.need(BalanceAlgorithm, string(g.LoadBalance.Algorithm))
	}
}

var balanceAlgorithms = []string{string(Random), string(ContentHash), string(IPHash)}

const maxWeight = 1_000_000

func (p *parser) loadBalance(o *object) *LoadBalance {
	b, algorithm := new(LoadBalance), o.optional("balance-algorithm")
	if strings.EqualFold(scalar(algorithm, jsontree.String), "round-robin") {
		b.Algorithm = Random
	} else {
		b.Algorithm = Algorithm(p.enum(algorithm, balanceAlgorithms...))
	}
	weights, before := o.optional("balance-weights"), p.errors
	b.Weights = listOf(p, weights, func(v value) int { return int(p.integer(v, 0, maxWeight)) })
	if b.Weights != nil {
		b.Algorithm, b.weightsAt = cmp.Or(b.Algorithm, Random), weights.place()
		if slices.Max(b.Weights) == 0 && p.errors == before {
			p.errorf(weights, "at least one weight must be above 0")
		}
	}
	if at := o.optional("balance-path-pattern"); !blank(at) {
		b.PathPattern = p.regexp(at)
		if b.Algorithm != ContentHash && p.errors == before {
			p.warnf(at, "balance-path-pattern has no effect unless balance-algorithm is content-hash")
		}
	}
	return b
}

// regexp compiles each text once, however often a document repeats it. It returns nil after a fault.
func (p *parser) regexp(at value) *regexp.Regexp {
	source := p.text(at)
	if len(source) > maxPatternLength {
		p.errorf(at, "the pattern is longer than the limit of %d bytes", maxPatternLength)
		return nil
	}
	if compiled := p.regexps[source]; compiled != nil {
		return compiled
	}
	err := regexpsize.Charge(source, p.spend)
	if err == nil {
		p.regexps[source], err = regexp.Compile(source)
	}
	if err != nil {
		p.errorf(at, "%v", err)
	}
	return p.regexps[source]
}

// checkWeights holds the weights in force to the sources in force.
func (p *parser) checkWeights(m *Metadata) {
	b := m.Balance()
	if b == nil || b.Weights == nil || m.Sources == nil || len(b.Weights) == len(m.Sources.List) {
		return
	}
	// Free-standing weights are inherited by paths with other sources, where a mismatch is no slip.
	onlyWarn := b != m.Sources.Balance || p.Role == Router || p.optional || p.host.incomplete
	if onlyWarn || p.errors == 0 {
		p.reportAt(onlyWarn, b.weightsAt, "there are %d weights for %d sources: give one for each source", len(b.Weights), len(m.Sources.List))
	}
}

func (p *parser) fallbackTarget(g generic) {
	host := g.required("host")
	g.Fallback = &FallbackTarget{Endpoint: p.endpoint(host), Scheme: p.scheme(g.optional("scheme"))}
	if g.Fallback.Name != "" {
		p.host.fallbacks = append(p.host.fallbacks, fallbackAt{g.Fallback, host})
	}
}
