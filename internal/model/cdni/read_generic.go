package cdni

import (
	"math/bits"
	"slices"
	"strings"

	"fingerpost/internal/base/diag"
	"fingerpost/internal/base/jsontree"
)

// site is where a GenericMetadata object stands: in one of the stages, or directly under a host or path.
type site uint8

const hostOrPath = site(stageCount)

// sites is a set of sites.
type sites uint8

const (
	topLevel      sites = 1 << hostOrPath
	beforeLookup        = topLevel | 1<<ClientRequest
	beforeFetch         = beforeLookup | 1<<OriginRequest
	beforeStoring       = beforeFetch | 1<<OriginResponse
	anywhere            = beforeStoring | 1<<ClientResponse
)

// lastStage returns the latest stage in a set that has one.
func (s sites) lastStage() Stage { return Stage(bits.Len8(uint8(s&^topLevel)) - 1) }

// seesResponse reports whether an expression in a GenericMetadata object here may read resp.
func (s site) seesResponse() bool { return s >= site(OriginResponse) }

// generic is the value of one GenericMetadata object, and the layer that it is read into.
type generic struct {
	*object
	*layer
	site site
}

// objectType is a type of GenericMetadata object.
type objectType struct {
	name string
	// where holds the sites at which the object can still take effect.
	where sites
	read  func(*parser, generic)
}

// objectTypes is set in init because stages hold generic objects in turn.
var objectTypes []objectType

func init() {
	objectTypes = []objectType{
		{typeSources, beforeFetch, (*parser).sourceMetadata},
		{typeSourcesExtended, beforeFetch, (*parser).sourceMetadata},
		{"MI.LoadBalanceMetadata", beforeFetch, (*parser).loadBalanceMetadata},
		{"MI.Auth", 0, (*parser).looseAuth},
		{typeFallback, beforeFetch, (*parser).fallbackTarget},
		{"MI.LocationACL", anywhere, (*parser).locationACL},
		{"MI.TimeWindowACL", anywhere, (*parser).timeWindowACL},
		{"MI.ProtocolACL", anywhere, (*parser).protocolACL},
		{"MI.DeliveryAuthorization", beforeLookup, (*parser).deliveryAuthorization},
		{typeURISigning, beforeLookup, (*parser).uriSigningMetadata},
		{"MI.Cache", beforeLookup, (*parser).cache},
		{"MI.ComputedCacheKey", beforeStoring, (*parser).computedCacheKey},
		{"MI.CachePolicy", anywhere, (*parser).cachePolicyMetadata},
		{"MI.NegativeCachePolicy", anywhere, (*parser).negativeCachePolicy},
		{"MI.StaleContentCachePolicy", beforeStoring, (*parser).stalePolicy},
		{"MI.CacheBypassPolicy", beforeStoring, (*parser).cacheBypassPolicy},
		{typeCrossOrigin, anywhere, (*parser).crossOriginPolicy},
		{"MI.AllowCompress", anywhere, (*parser).allowCompress},
		{typeServiceIDs, anywhere, (*parser).serviceIDs},
		{"MI.TrafficType", anywhere, (*parser).trafficType},
		{"MI.Grouping", anywhere, (*parser).grouping},
		{"MI.RequestRouting", anywhere, (*parser).requestRouting},
		{"MI.OcnSelection", anywhere, (*parser).ocnSelection},
		{"MI.PrivateFeatureList", anywhere, (*parser).privateFeatureList},
		{typeSetVariable, anywhere, (*parser).setVariable},
		{typeStages, topLevel, (*parser).processingStages},
	}
	for _, name := range stageTypes {
		objectTypes = append(objectTypes, objectType{name, topLevel, (*parser).oneStage})
	}
}

const (
	typeSources         = "MI.SourceMetadata"
	typeSourcesExtended = "MI.SourceMetadataExtended"
	typeURISigning      = "MI.UriSigning"
	typeSetVariable     = "MI.SetVariable"
	typeStages          = "MI.ProcessingStages"
	typeFallback        = "MI.FallbackTarget"
	typeCrossOrigin     = "MI.CrossOriginPolicy"
	typeServiceIDs      = "MI.ServiceIDs"
)

// routerUses holds the types that a router acts on too, with what it does by each.
var routerUses = map[string]string{
	typeFallback:    "its choice of a fallback",
	typeCrossOrigin: "its redirects and preflights",
	typeServiceIDs:  "its capacity limits",
}

var stageTypes = [stageCount]string{"MI.ClientRequestStage", "MI.OriginRequestStage", "MI.OriginResponseStage", "MI.ClientResponseStage"}

// metadataTypes returns the GenericMetadata types that a cache node understands.
func metadataTypes() []string {
	names := make([]string, len(objectTypes))
	for i, t := range objectTypes {
		names[i] = t.name
	}
	return names
}

func findType(name string) *objectType {
	if i := slices.IndexFunc(objectTypes, func(t objectType) bool { return strings.EqualFold(t.name, name) }); i >= 0 {
		return &objectTypes[i]
	}
	return nil
}

// generics reads a list of GenericMetadata objects. It returns nil for an empty one.
func (p *parser) generics(v value, at site) *layer {
	var l *layer
	var seen []*objectType
	for element := range p.each(v) {
		if l == nil {
			l = new(layer)
		}
		seen = p.generic(element, l, at, seen)
	}
	if l != nil {
		p.chooseSources(l)
	}
	return l
}

// generic reads one object into l, and returns seen with the object's type.
func (p *parser) generic(v value, l *layer, at site, seen []*objectType) []*objectType {
	defer func(optional bool) { p.optional = optional }(p.optional)
	name, nameAt, content, usable := p.envelope(v)
	if name == "" {
		return seen
	}
	t := findType(name)
	switch {
	case !usable:
		p.unsupported(nameAt, "%s is flagged incomprehensible, so it cannot be enforced", quote(name))
	case t == nil:
		p.need(MetadataType, name)
		p.unsupported(nameAt, "unknown metadata type %s%s", quote(name), diag.Suggest(name, metadataTypes()))
		p.passOn(content, name)
	case at == hostOrPath && t.name != typeSetVariable && slices.Contains(seen, t):
		p.warnf(nameAt, "this second %s is skipped: only the first object of a type counts", t.name)
	default:
		if t.where&(1<<at) == 0 {
			p.misplaced(t, nameAt, at)
			l = new(layer)
		} else if use := routerUses[t.name]; use != "" && at != hostOrPath && p.Role == Router {
			p.warnf(nameAt, "a router runs no stages, so this %s holds on cache nodes and not for %s: "+
				"put it directly under the host or a path for both", t.name, use)
		}
		o := p.open(content, t.name)
		p.needType(t.name)
		if o.present() {
			t.read(p, generic{o, l, at})
		}
		o.close()
		if at != hostOrPath && t.where&(1<<at) != 0 {
			p.checkTiming(t, nameAt, Stage(at), &l.Metadata)
		}
		if !slices.Contains(seen, t) {
			seen = append(seen, t)
		}
	}
	return seen
}

// passOn follows a link that stands for an unknown value, since a dCDN could not read a router's files.
func (p *parser) passOn(content value, kind string) {
	if p.Role == Router && content.Kind() == jsontree.Object {
		if o := p.openLiteral(content, kind); o.has("href") {
			p.follow(o)
		}
	}
}

func (p *parser) misplaced(t *objectType, nameAt value, at site) {
	switch {
	case t.where == 0 && p.loose && at == hostOrPath && nameAt.Path() == genericType:
	case t.where == 0:
		p.unsupported(nameAt, "%s does nothing here: it belongs in a source's acquisition-auth or in MI.DeliveryAuthorization", t.name)
	case t.where == topLevel:
		p.unsupported(nameAt, "%s cannot stand inside a stage", t.name)
	default:
		p.unsupported(nameAt, "%s comes too late to take effect in the %s stage: the last stage for it is %s", t.name, Stage(at), t.where.lastStage())
	}
}

// envelope reads the wrapper of a GenericMetadata object, and sets p.optional for what is inside.
func (p *parser) envelope(v value) (name string, nameAt, content value, usable bool) {
	o := p.open(v, genericKind)
	defer o.close()
	// A link that names a type may lead to the bare value.
	if o.present() && o.link != nil && o.link.kind != "" && !o.has(genericType) {
		o.skipRest()
		o.link.wrap = true
		return o.link.kind, v, o.value, true
	}
	nameAt, content = o.required(genericType), o.required(genericValue)
	name = p.word(nameAt)
	if o.link != nil && name != "" && o.link.kind != "" && !sameType(o.link.kind, name) && !sameType(o.link.kind, genericKind) {
		p.errorf(v, "this link is to %s, but leads to %s", quote(o.link.kind), quote(name))
	}
	mandatory, usable := p.enforcement(o)
	p.optional = p.optional || !mandatory
	return name, nameAt, content, usable
}

func (p *parser) enforcement(o *object) (mandatory, usable bool) {
	p.boolean(o.optional("safe-to-redistribute"), true) // This binds only a CDN that passes on another's metadata.
	return p.boolean(o.optional("mandatory-to-enforce"), true), !p.boolean(o.optional("incomprehensible"), false)
}
