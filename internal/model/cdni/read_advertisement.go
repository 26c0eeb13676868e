package cdni

import (
	"cmp"
	"slices"
	"strings"

	"fingerpost/internal/base/diag"
	"fingerpost/internal/base/jsontree"
)

// ParseAdvertisement reads an FCI document. It keeps no reference to data.
// The advertisement is nil if the list holds an error.
func ParseAdvertisement(data []byte, o Options) (*Advertisement, diag.List) {
	p, root := begin(data, o)
	a := p.advertisement(root)
	if p.errors > 0 {
		return nil, p.diagnostics()
	}
	return a, p.diagnostics()
}

const (
	typeTarget    = "FCI.RedirectTarget"
	typeLimits    = "FCI.CapacityLimits"
	typeTelemetry = "FCI.Telemetry"
	typeLogging   = "FCI.Logging"
)

var capabilityTypes = func() []string {
	names := []string{typeTarget, typeLimits, typeTelemetry, typeLogging}
	for _, k := range kinds {
		names = append(names, k.capability)
	}
	return slices.Compact(names)
}()

func (p *parser) advertisement(v value) *Advertisement {
	p.tolerant = true
	o := p.open(v, "an advertisement")
	defer o.close()
	if o.has("hosts") && !o.has("capabilities") {
		p.errorf(o.value, "this is a HostIndex, where an advertisement is expected")
		o.skipRest()
		return nil
	}
	a := new(Advertisement)
	for element := range p.each(o.required("capabilities")) {
		p.capability(element, a)
	}
	p.checkLimitIDs(a)
	p.checkMetrics(a)
	p.checkLimitCounts(a)
	p.checkWithdrawals(a)
	return a
}

func (p *parser) capability(v value, a *Advertisement) {
	o := p.open(v, "a capability")
	defer o.close()
	typeAt, content, footprints := o.required("capability-type"), o.required("capability-value"), o.optional("footprints")
	name := p.word(typeAt)
	kind := choose(name, capabilityTypes)
	if kind == "" {
		if name != "" {
			p.warnf(typeAt, "unknown capability type %s is skipped%s", quote(name), diag.Suggest(name, capabilityTypes))
			o.missing = o.missing[:0]
		}
		return
	}
	c := Capability{Footprint: p.footprints(footprints), Place: v.place()}
	if kind == RedirectionMode.String() && content.Kind() == jsontree.String {
		p.warnf(content, `a bare mode is read as {"redirection-modes": [%s]}`, describe(content))
		a.Supports = append(a.Supports, Support{c, RedirectionMode, []string{p.redirectionMode(content)}})
		return
	}
	if content.Kind() != jsontree.Array {
		p.capabilityValue(content, kind, c, a)
		return
	}
	for element := range p.each(content) {
		p.capabilityValue(element, kind, c, a)
	}
}

func (p *parser) capabilityValue(v value, kind string, c Capability, a *Advertisement) {
	o := p.open(v, kind)
	defer o.close()
	switch kind {
	case typeTarget:
		a.Targets = append(a.Targets, p.redirectTarget(o, c))
	case typeLimits:
		p.limits(o.required("limits"), c, a)
	case typeTelemetry:
		for element := range p.each(o.required("sources")) {
			a.Telemetry = append(a.Telemetry, p.telemetrySource(element, c))
		}
	case typeLogging: // No metadata asks for a kind of log, so this is only checked.
		p.word(o.required("record-type"))
		listOf(p, o.optional("fields"), p.word)
	default:
		for k := range kindCount {
			if k.String() == kind {
				a.Supports = append(a.Supports, Support{c, k, p.supported(o, k)})
			}
		}
	}
}

// supported reads the property of o that lists things of kind k.
func (p *parser) supported(o *object, k Kind) (values []string) {
	name := kinds[k].property
	switch k {
	case DeliveryProtocol, AcquisitionProtocol:
		return listOf(p, o.required(name), p.protocol)
	case RedirectionMode:
		return listOf(p, o.required(name), p.redirectionMode)
	case MetadataType:
		return listOf(p, o.required(name), p.word)
	case AcquisitionAuth, DeliveryAuth, StageFeature:
		return listOf(p, o.optional(name), func(v value) string { return bareType(p.word(v)) })
	case BalanceAlgorithm:
		if values = listOf(p, o.optional(name), p.word); containsFold(values, "round-robin") {
			values = append(values, string(Random))
		}
		return values
	case RoutingMode:
		if list := o.optional(name); list.present() {
			return listOf(p, list, p.routingMode)
		}
		return routingModes
	case PrivateFeature:
		for element := range p.oneOrEach(o.optional(name, mistaken("feature")), jsontree.Object) {
			feature := p.open(element, "FCI.PrivateFeature")
			values = append(values, p.featureName(feature))
			feature.close()
		}
		return values
	case OcnDelivery:
		return slices.Concat(listOf(p, o.optional(name), p.ocnDeliveries)...)
	}
	return listOf(p, o.optional(name), p.word)
}

func (p *parser) redirectionMode(v value) string {
	modes := slices.Concat(NeedDNSRedirection.AnyOf, NeedHTTPRedirection.AnyOf)
	s := p.word(v)
	if s != "" && !containsFold(modes, s) {
		p.warnf(v, "unknown redirection mode %s: expected %s", quote(s), oneOf(modes))
	}
	return s
}

const maxOcnValues = 16

// ocnDeliveries returns each medium, each transport, and each pair of them.
func (p *parser) ocnDeliveries(v value) (values []string) {
	o := p.open(v, "an OCN delivery")
	defer o.close()
	words := func(v value) []string {
		if v.Kind() == jsontree.String {
			return []string{"", p.word(v)}
		}
		list := listOf(p, v, p.word)
		if len(list) > maxOcnValues {
			p.errorf(v, "this list has more than the limit of %d values", maxOcnValues)
			return nil
		}
		return append([]string{""}, list...)
	}
	transports := words(o.optional("ocn-transport"))
	for _, medium := range words(o.optional("ocn-medium")) {
		for _, transport := range transports {
			if medium+transport != "" {
				values = append(values, medium+"/"+transport)
			}
		}
	}
	return values
}

func (p *parser) redirectTarget(o *object, c Capability) *RedirectTarget {
	t := &RedirectTarget{Capability: c, Hosts: listOf(p, o.optional("redirecting-hosts"), p.endpoint)}
	dns, http := o.optional("dns-target"), o.optional("http-target")
	t.DNS, t.HTTP = p.dnsTarget(dns), p.httpTarget(http)
	t.EmptyDNS, t.EmptyHTTP = dns.present() && t.DNS == nil, http.present() && t.HTTP == nil
	return t
}

func (p *parser) dnsTarget(v value) *DNSTarget {
	o := p.open(v, "a dns-target")
	defer o.close()
	if o.empty() {
		return nil
	}
	host := o.required("host")
	if blank(host) && !p.configuration {
		return nil
	}
	e := p.endpoint(host)
	if e.Port != 0 {
		p.warnf(host, "DNS cannot carry a port, so %d is left out", e.Port)
	}
	return &DNSTarget{e.Name, e.Addr}
}

func (p *parser) httpTarget(v value) *HTTPTarget {
	o := p.open(v, "an http-target")
	defer o.close()
	if o.empty() {
		return nil
	}
	host := o.required("host")
	t := &HTTPTarget{
		Scheme:                 p.scheme(o.optional("scheme")),
		PathPrefix:             p.pathPrefix(o.optional("path-prefix")),
		IncludeRedirectingHost: p.boolean(o.optional("include-redirecting-host"), false),
	}
	if blank(host) && !p.configuration {
		return nil
	}
	t.Endpoint = p.endpoint(host)
	return t
}

func (p *parser) pathPrefix(v value) string {
	prefix := cmp.Or(strings.TrimSpace(p.text(v)), "/")
	if !strings.HasPrefix(prefix, "/") || !strings.HasSuffix(prefix, "/") {
		p.errorf(v, `a path-prefix must start and end with a slash (did you mean %s?)`, quote("/"+strings.Trim(prefix, "/")+"/"))
	} else {
		p.urlPath(v, prefix)
	}
	return prefix
}
