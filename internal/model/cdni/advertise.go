package cdni

import (
	"slices"

	"go.yaml.in/yaml/v3"

	"fingerpost/internal/base/diag"
	"fingerpost/internal/base/jsontree"
)

// NodeFacts is what a cache node's configuration, outside cache.advertise, lets it do.
type NodeFacts struct {
	// HTTP and HTTPS say how viewers can reach it.
	HTTP, HTTPS bool
	// URISigning says that it has keys to verify tokens with.
	URISigning bool
}

// ParseAdvertise reads cache.advertise, which is in file and may be nil, and returns the node's advertisement:
// at most one target, the limits, and all that the node supports. It is nil if the list holds an error.
func ParseAdvertise(node *yaml.Node, file string, facts NodeFacts) (*Advertisement, diag.List) {
	p := newParser(Options{})
	p.configuration = true
	var root value
	if node != nil && !node.IsZero() && node.ShortTag() != "!!null" {
		var err error
		root.Value, err = jsontree.FromYAML(file, "cache.advertise", node)
		p.reportError(file, err)
	}
	a := p.advertise(root, facts)
	if p.errors > 0 {
		return nil, p.diagnostics()
	}
	return a, p.diagnostics()
}

func (p *parser) advertise(v value, facts NodeFacts) *Advertisement {
	o := p.open(v, "cache.advertise")
	defer o.close()
	a, c := new(Advertisement), Capability{Footprint: p.footprints(o.optional("footprints"))}
	if o.present() {
		c.Place = o.place()
	}
	target := p.redirectTarget(o, c)
	target.EmptyDNS, target.EmptyHTTP = false, false // There is no earlier target to withdraw.
	if target.DNS != nil || target.HTTP != nil {
		a.Targets = append(a.Targets, target)
	} else if target.Hosts != nil {
		p.errorf(o.value, "redirecting-hosts needs a dns-target or an http-target to go with it")
	}
	p.limits(o.optional("limits"), c, a)
	p.checkLimitIDs(a)
	p.checkLimitCounts(a)
	if target.HTTP != nil && target.HTTP.Scheme == "https" {
		facts.HTTPS = true // A proxy in front may be what speaks TLS.
	}
	a.Supports = append(facts.supports(target),
		Support{Kind: OcnType, Values: p.supported(o, OcnType)},
		Support{Kind: OcnDelivery, Values: p.supported(o, OcnDelivery)})
	return a
}

// supports lists what the bundled node can do. With no target, viewers may come either way.
func (f NodeFacts) supports(t *RedirectTarget) []Support {
	byDNS := t == nil || t.DNS != nil || t.HTTP == nil
	byHTTP := t == nil || t.HTTP != nil || t.DNS == nil
	types := slices.DeleteFunc(metadataTypes(), func(name string) bool { return name == typeURISigning && !f.URISigning })
	return []Support{
		{Kind: DeliveryProtocol, Values: slices.Concat(when(f.HTTP, HTTP), when(f.HTTPS, HTTPS))},
		{Kind: AcquisitionProtocol, Values: []string{HTTP, HTTPS}},
		{Kind: RedirectionMode, Values: slices.Concat(when(byDNS, "DNS-I"), when(byHTTP, "HTTP-I"))},
		{Kind: MetadataType, Values: types},
		{Kind: AcquisitionAuth, Values: acquisitionAuthTypes},
		{Kind: DeliveryAuth, Values: when(f.URISigning, deliveryAuthTypes...)},
		{Kind: StageFeature, Values: stageFeatures},
		{Kind: BalanceAlgorithm, Values: balanceAlgorithms},
		{Kind: RoutingMode, Values: slices.Concat(when(byDNS, "DNS"), when(byHTTP, "HTTP"))},
		{Kind: PrivateFeature},
	}
}

func when(condition bool, values ...string) []string {
	if condition {
		return values
	}
	return nil
}
