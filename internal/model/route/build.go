package route

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/cespare/xxhash/v2"

	"fingerpost/internal/base/diag"
	"fingerpost/internal/model/capacity"
	"fingerpost/internal/model/cdni"
)

// Build compiles a Snapshot. It has no side effects. The Snapshot is nil if the list has errors.
func Build(in Input) (*Snapshot, diag.List) {
	s := newSnapshot(in)
	list := s.checkGeoFields()
	if list.HasErrors() {
		return nil, list
	}
	b := newBuilder(s)
	var previous *tables
	if in.Previous != nil {
		previous = in.Previous.tables
	}
	b.tables = newTableBuilder(b.footprints, in.Geo, previous)
	for _, match := range s.index.Hosts {
		if !match.IsFallback {
			s.hosts[match.Index] = b.host(match)
		}
	}
	s.tables = b.tables.tables
	if !s.awaited {
		s.checkAccessRules(&list)
		s.checkRedirectingHosts(&list)
	}
	if in.DNS {
		b.checkDNSTargets(&list)
	}
	return s, list
}

func newSnapshot(in Input) *Snapshot {
	s := &Snapshot{
		index:     cmp.Or(in.Hosts, new(cdni.HostIndex)),
		awaited:   in.Hosts == nil,
		byDNSName: map[string]*Host{},
		fallbacks: map[*cdni.FallbackTarget]*Target{},
		geo:       in.Geo,
		counts:    new(undelegatedCounts),
	}
	s.hosts = make([]*Host, len(s.index.Hosts))
	counts := map[string]*dcdnCounts{}
	if in.Previous != nil {
		s.counts = in.Previous.counts
		for _, d := range in.Previous.dcdns {
			counts[d.Name] = d.counts
		}
	}
	for i, input := range in.DCDNs {
		input.State = cmp.Or(input.State, new(capacity.DCDN))
		s.dcdns = append(s.dcdns, &DCDN{
			DCDNInput: input,
			index:     i,
			// The capacity gates hash the bare name. The same salt here would make a dCDN shed
			// exactly the clients that prefer it most.
			salt:   xxhash.Sum64String("order " + input.Name),
			counts: cmp.Or(counts[input.Name], new(dcdnCounts)),
		})
	}
	return s
}

// An offer is one FCI.RedirectTarget.
type offer struct {
	*cdni.RedirectTarget
	dcdn      *DCDN
	footprint int // in the table
	// targets has nil for a way in which the offer takes nobody.
	targets [ways]*Target
}

func (o offer) option(w way) option { return option{dcdn: o.dcdn, target: o.targets[w]} }

type scopeValue struct {
	kind  cdni.ScopeType
	value string
}

// builder indexes the advertisements, so that a host costs only as much as what names it.
type builder struct {
	snapshot   *Snapshot
	footprints *footprintList
	tables     *tableBuilder

	// These lists are in order of dCDN and then of document; the indexes below hold positions in them.
	offers []offer
	limits []*limit

	offersForAll  []int
	offersByHost  map[string][]int
	limitsForAll  []int
	limitsByScope map[scopeValue][]int
	limitsByID    []int

	dnsTargets  map[string]*Target
	httpTargets map[Target]*Target
	// commonOptions numbers the options of the offers for all hosts.
	commonOptions map[option]int
	templates     map[string]*template
}

func newBuilder(s *Snapshot) *builder {
	b := &builder{
		snapshot:      s,
		footprints:    newFootprintList(),
		offersByHost:  map[string][]int{},
		limitsByScope: map[scopeValue][]int{},
		dnsTargets:    map[string]*Target{},
		httpTargets:   map[Target]*Target{},
		commonOptions: map[option]int{},
		templates:     map[string]*template{},
	}
	for _, d := range s.dcdns {
		if d.Advertisement == nil {
			continue
		}
		for _, t := range d.Advertisement.Targets {
			b.addOffer(offer{RedirectTarget: t, dcdn: d, footprint: b.footprints.number(t.Footprint)})
		}
		for i, gate := range d.Gates {
			l := d.Advertisement.Limits[i]
			b.addLimit(&limit{l, gate, d, b.footprints.number(l.Footprint)})
		}
		for _, support := range d.Advertisement.Supports {
			b.footprints.number(support.Footprint)
		}
	}
	return b
}

func (b *builder) addOffer(o offer) {
	if o.DNS != nil {
		o.targets[byDNS] = b.dnsTarget(*o.DNS)
	}
	if o.HTTP != nil {
		if o.targets[byHTTP] = b.httpTarget(o.HTTP); !byHTTPS.downgrades(o.RedirectTarget) {
			o.targets[byHTTPS] = o.targets[byHTTP]
		}
	}
	if len(o.Hosts) == 0 {
		b.offersForAll = append(b.offersForAll, len(b.offers))
		for w := range ways {
			if _, known := b.commonOptions[o.option(w)]; !known && o.targets[w] != nil {
				b.commonOptions[o.option(w)] = len(b.commonOptions)
			}
		}
	}
	for _, host := range o.Hosts {
		b.offersByHost[host.Name] = append(b.offersByHost[host.Name], len(b.offers))
	}
	b.offers = append(b.offers, o)
}

func (b *builder) addLimit(l *limit) {
	position := len(b.limits)
	b.limits = append(b.limits, l)
	if l.Scope == nil {
		b.limitsForAll = append(b.limitsForAll, position)
		return
	}
	for _, value := range l.Scope.Values {
		key := scopeValue{l.Scope.Type, value}
		b.limitsByScope[key] = append(b.limitsByScope[key], position)
	}
	if l.byID() {
		b.limitsByID = append(b.limitsByID, position)
	}
}

func (b *builder) host(match *cdni.Host) *Host {
	s := b.snapshot
	h := &Host{
		Name: match.Name, Pos: match.Position, Element: fmt.Sprintf("hosts[%d]", match.Index),
		match: match, snapshot: s,
	}
	for w := range ways {
		h.plans[w] = b.planFor(b.profile(match, w))
	}
	for m := range match.All() {
		if f := m.Fallback; f != nil {
			s.fallbacks[f] = b.httpTarget(&cdni.HTTPTarget{Endpoint: f.Endpoint, Scheme: f.Scheme})
		}
	}
	if !match.Addr.IsValid() && s.index.LookupName([]byte(match.Name)) == match {
		s.dnsHosts, s.byDNSName[h.Name] = append(s.dnsHosts, h), h
	}
	if f := match.Metadata.Fallback; f != nil {
		h.dnsFallback = b.dnsTarget(cdni.DNSTarget{Name: f.Name, Addr: f.Addr})
	}
	return h
}

// A profile is all that sets one host's routing apart from another's.
type profile struct {
	way way
	// offers and limits are those that name the host, as positions in the builder's lists.
	offers, limits []int
	// barred are the dCDNs that may not read the host's metadata.
	barred []int
	// idsVary says that the limits scoped by id are matched for each request.
	idsVary  bool
	needs    []cdni.Need
	needsKey string
}

func (b *builder) profile(h *cdni.Host, w way) profile {
	p := profile{way: w, needs: h.Needs, needsKey: h.NeedsKey, idsVary: w != byDNS && len(b.limitsByID) > 0 && idsVary(h)}
	for _, position := range b.offersByHost[h.Name] {
		// An offer may list thousands of hosts, so search it again only where a port can matter.
		if h.Port == 0 || b.offers[position].Admits(h) {
			p.offers = append(p.offers, position)
		}
	}
	for _, d := range b.snapshot.dcdns {
		if !d.mayRead(h) {
			p.barred = append(p.barred, d.index)
		}
	}
	byID := b.limitsByID
	if !p.idsVary {
		ids := evaluateIDs(h.Metadata, nil)
		byID = merged(b.limitsByScope[scopeValue{cdni.ServiceID, ids.service}], b.limitsByScope[scopeValue{cdni.PropertyID, ids.property}])
	}
	p.limits = merged(b.limitsByScope[scopeValue{cdni.PublishedHost, h.Name}], byID)
	return p
}

// merged returns the numbers of both lists in order, without repeats.
func merged(a, b []int) []int {
	all := slices.Concat(a, b)
	slices.Sort(all)
	return slices.Compact(all)
}

func (b *builder) dnsTarget(spec cdni.DNSTarget) *Target {
	name := dnsName(spec)
	if b.dnsTargets[name] == nil {
		b.dnsTargets[name] = &Target{Name: name, Addr: spec.Addr}
		b.snapshot.dnsTargets = append(b.snapshot.dnsTargets, b.dnsTargets[name])
	}
	return b.dnsTargets[name]
}

func dnsName(spec cdni.DNSTarget) string {
	if spec.Addr.IsValid() {
		return spec.Addr.String()
	}
	return spec.Name
}

func (b *builder) httpTarget(spec *cdni.HTTPTarget) *Target {
	t := newHTTPTarget(spec)
	if b.httpTargets[t] == nil {
		b.httpTargets[t] = new(t)
	}
	return b.httpTargets[t]
}
