package cdni

import (
	"strings"

	"fingerpost/internal/base/jsontree"
)

func (p *parser) serviceIDs(g generic) {
	id := func(name string) Text {
		return p.literalOrExpression(g.optional(name), g.optional(name+"-is-expression"), g.site.seesResponse())
	}
	earlier := len(p.index.geoReads)
	g.ServiceIDs = &ServiceIDs{
		ServiceID: id("service-id"), ServiceName: p.text(g.optional("service-name")),
		PropertyID: id("property-id"), PropertyName: p.text(g.optional("property-name")),
	}
	for i := earlier; i < len(p.index.geoReads); i++ {
		p.index.geoReads[i].onRouter = g.site == hostOrPath
	}
}

func (p *parser) trafficType(g generic) {
	g.TrafficType = &TrafficType{
		Type:  p.enum(g.required("traffic-type"), "vod", "live", "object-download"),
		Hints: listOf(p, g.optional("hints"), p.text),
	}
}

func (p *parser) grouping(g generic) { g.Grouping = &Grouping{CCID: p.text(g.optional("ccid"))} }

var routingModes = []string{"DNS", "HTTP", "MANIFEST_REWRITE"}

func (p *parser) routingMode(v value) string {
	switch s := scalar(v, jsontree.String); {
	case strings.EqualFold(s, "HTTP-R"):
		return "HTTP"
	case p.tolerant && choose(s, routingModes) == "":
		return p.word(v)
	}
	return p.enum(v, routingModes...)
}

func (p *parser) requestRouting(g generic) {
	list := g.optional("request-routing-modes")
	if modes := listOf(p, list, p.routingMode); modes != nil {
		p.demand(list, false, RoutingMode, modes...)
	}
}

func (p *parser) ocnSelection(g generic) {
	selection, bestEffort := g.optional("ocn-selection"), true
	switch s := strings.ToLower(scalar(selection, jsontree.Boolean)); s {
	case "false", "best effort", "besteffort":
	case "true":
		bestEffort = false
	default:
		bestEffort = p.enum(selection, "attempt-or-failed", "attempt-or-besteffort", "best-effort") != "attempt-or-failed"
	}
	nodeType, delivery := g.optional("ocn-type"), g.optional("ocn-delivery")
	if !nodeType.present() && !delivery.present() {
		p.errorf(g.value, `%s needs "ocn-type" or "ocn-delivery"`, g.kind)
	}
	if name := p.word(nodeType); name != "" {
		p.demand(nodeType, bestEffort, OcnType, name)
	}
	o := p.open(delivery, "MI.OcnDelivery")
	defer o.close()
	medium, transport := o.optional("ocn-medium"), o.optional("ocn-transport")
	if medium.present() || transport.present() {
		p.demand(delivery, bestEffort, OcnDelivery, p.word(medium)+"/"+p.word(transport))
	} else if o.present() {
		p.errorf(o.value, `%s needs "ocn-medium" or "ocn-transport"`, o.kind)
	}
}

func (p *parser) privateFeatureList(g generic) {
	for element := range p.oneOrEach(g.required("features", mistaken("feature")), jsontree.Object) {
		o := p.open(element, "MI.PrivateFeature")
		o.required("feature-value")
		if name := p.featureName(o); o.present() {
			p.demand(element, false, PrivateFeature, name)
		}
		o.close()
	}
}

func (p *parser) featureName(o *object) string {
	return p.word(o.required("feature-oid")) + "/" + p.word(o.required("feature-type"))
}
