package route

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/cespare/xxhash/v2"

	"fingerpost/internal/base/diag"
	"fingerpost/internal/model/capacity"
	"fingerpost/internal/model/cdni"
	"fingerpost/internal/model/route/internal/compile"
)

// Build compiles a Snapshot. It has no side effects. The Snapshot is nil if the list has errors.
func Build(in Input) (*Snapshot, diag.List) {
	s := newSnapshot(in)
	list := s.checkGeoFields()
	if list.HasErrors() {
		return nil, list
	}
	input := s.compilerInput(in.Previous)
	out, err := compile.Compile(input)
	if err != nil {
		return nil, append(list, s.explainIntricate(input, in.Previous, err)...)
	}
	s.cache, s.steps, s.built = out.Cache, out.Steps, out.Built
	l := newLinker(s, out)
	for i, match := range input.Hosts {
		s.hosts[match.Index] = l.host(match, &out.Hosts[i])
	}
	if !s.awaited {
		list = slices.Concat(s.checkAccessRules(), list, s.checkRedirectingHosts())
	}
	if in.DNS {
		list = append(list, l.checkDNSTargets()...)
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
	s.byName, s.answersDNS = make(map[string][]*cdni.Host, len(s.hosts)), in.DNS
	for _, h := range s.index.Hosts {
		s.byName[h.Name] = append(s.byName[h.Name], h)
	}
	counts := map[string]*dcdnCounts{}
	if in.Previous != nil {
		s.counts = in.Previous.counts
		for _, d := range in.Previous.dcdns {
			counts[d.Name] = d.counts
		}
	}
	for _, input := range in.DCDNs {
		input.State = cmp.Or(input.State, new(capacity.DCDN))
		s.dcdns = append(s.dcdns, &DCDN{
			DCDNInput: input,
			// The capacity gates hash the bare name. The same salt here would make a dCDN shed
			// exactly the clients that prefer it most.
			salt:   xxhash.Sum64String("order " + input.Name),
			counts: cmp.Or(counts[input.Name], new(dcdnCounts)),
		})
	}
	return s
}

func (s *Snapshot) compilerInput(previous *Snapshot) compile.Input {
	in := compile.Input{Geo: s.geo}
	if previous != nil {
		in.Cache = previous.cache
	}
	for _, match := range s.index.Hosts {
		if !match.IsFallback {
			in.Hosts = append(in.Hosts, match)
		}
	}
	for _, d := range s.dcdns {
		in.DCDNs = append(in.DCDNs, compile.DCDN{
			Priority: d.Priority, MayRead: d.MayRead, Advertisement: cmp.Or(d.Advertisement, new(cdni.Advertisement)),
		})
	}
	return in
}

// A linker joins the compiler's tables, which hold only numbers, to a Snapshot's targets and gates.
type linker struct {
	snapshot *Snapshot
	// Equal targets are one pointer, by which the DNS server finds its prepared answers.
	dnsTargets  map[string]*Target
	httpTargets map[Target]*Target
	shared      [compile.Protocols][]*Target
}

func newLinker(s *Snapshot, out *compile.Output) *linker {
	l := &linker{snapshot: s, dnsTargets: map[string]*Target{}, httpTargets: map[Target]*Target{}}
	for _, d := range s.dcdns {
		if d.Advertisement == nil {
			continue
		}
		for _, t := range d.Advertisement.Targets {
			if t.DNS != nil {
				l.dnsTarget(*t.DNS)
			}
		}
	}
	for protocol := range compile.Protocols {
		l.shared[protocol] = l.targets(out.Shared[protocol], protocol)
	}
	s.gates = indexGates(s.dcdns, out)
	return l
}

func (l *linker) host(match *cdni.Host, tables *[compile.Protocols]compile.HostTable) *Host {
	s := l.snapshot
	h := &Host{
		Name: match.Name, Pos: match.Position, Element: fmt.Sprintf("hosts[%d]", match.Index),
		match: match, snapshot: s,
		gates:   s.gates.scopesOf(match.Name, evaluateIDs(match.Metadata, nil)),
		idsVary: s.gates.anyByID && idsVary(match),
	}
	for protocol := range compile.Protocols {
		t := tables[protocol]
		h.tables[protocol] = table{t.Table, l.shared[protocol], l.targets(t.Own, protocol)}
	}
	for m := range match.All() {
		if f := m.Fallback; f != nil {
			s.fallbacks[f] = l.httpTarget(&cdni.HTTPTarget{Endpoint: f.Endpoint, Scheme: f.Scheme})
		}
	}
	if !match.Addr.IsValid() && s.index.LookupName([]byte(match.Name)) == match {
		s.dnsHosts, s.byDNSName[h.Name] = append(s.dnsHosts, h), h
	}
	if f := match.Metadata.Fallback; f != nil {
		h.dnsFallback = l.dnsTarget(cdni.DNSTarget{Name: f.Name, Addr: f.Addr})
	}
	return h
}

func (l *linker) targets(advertised []*cdni.RedirectTarget, protocol compile.Protocol) []*Target {
	targets := make([]*Target, len(advertised))
	for i, t := range advertised {
		if protocol == compile.DNS {
			targets[i] = l.dnsTarget(*t.DNS)
		} else {
			targets[i] = l.httpTarget(t.HTTP)
		}
	}
	return targets
}

func (l *linker) dnsTarget(spec cdni.DNSTarget) *Target {
	name := dnsName(spec)
	if l.dnsTargets[name] == nil {
		l.dnsTargets[name] = &Target{Name: name, Addr: spec.Addr}
		l.snapshot.dnsTargets = append(l.snapshot.dnsTargets, l.dnsTargets[name])
	}
	return l.dnsTargets[name]
}

func dnsName(spec cdni.DNSTarget) string {
	if spec.Addr.IsValid() {
		return spec.Addr.String()
	}
	return spec.Name
}

func (l *linker) httpTarget(spec *cdni.HTTPTarget) *Target {
	t := newHTTPTarget(spec)
	if l.httpTargets[t] == nil {
		l.httpTargets[t] = new(t)
	}
	return l.httpTargets[t]
}
