package route

import (
	"slices"

	"fingerpost/internal/model/cdni"
)

// Unenforced is the limits of one dCDN that, for one cause, do not hold for all the clients that they are meant for.
type Unenforced struct {
	// Limits are positions in the advertisement.
	Limits []int
	// Cause continues the sentence "The limit is". Neither it nor Remedy names a host, since the dCDN may read them.
	Cause, Remedy string
}

type cause uint8

const (
	enforced cause = iota
	noUsage
	onlyInline
	requestsOverDNS
	idOverDNS
	nobodyInScope
	causes
)

const addTelemetry = `give the limit a "telemetry-source" and configure the dCDN's "telemetry" URL, or configure a "prometheus" query for it`

var causeTexts = [causes]Unenforced{
	noUsage:    {Cause: "not enforced: this router has no figure for the usage", Remedy: addTelemetry},
	onlyInline: {Cause: `enforced only by the advertised "current": no telemetry is configured for the metric`, Remedy: `configure the dCDN's "telemetry" URL, or a "prometheus" query`},
	requestsOverDNS: {
		Cause:  "not enforced over DNS: without telemetry the router counts only its own HTTP redirects",
		Remedy: addTelemetry,
	},
	idOverDNS: {
		Cause:  "not enforced over DNS where the id is computed or set under a path: a DNS query has no path",
		Remedy: `write the id as a literal in the host's own MI.ServiceIDs, or scope the limit by "published-host"`,
	},
	nobodyInScope: {Cause: "not enforced: no host that the dCDN may read is in the scope", Remedy: "correct the scope's values, or the hosts' metadata"},
}

// Unenforced finds the limits of d that this router cannot enforce in full. metered says whether the limit at a position has telemetry.
func (s *Snapshot) Unenforced(d *DCDN, metered func(int) bool) (all []Unenforced) {
	if len(d.Gates) == 0 {
		return nil
	}
	found, served := causeTexts, s.scopesServedBy(d)
	for i, l := range d.Advertisement.Limits {
		if c := served.judge(l, metered(i)); c != enforced {
			found[c].Limits = append(found[c].Limits, i)
		}
	}
	return slices.DeleteFunc(found[:], func(u Unenforced) bool { return u.Limits == nil })
}

// scopeUse says how requests come to be in a scope.
type scopeUse uint8

const (
	inUse scopeUse = 1 << iota
	// routedByDNS is for a scope whose clients DNS can send to the dCDN.
	routedByDNS
	// hiddenFromDNS is for one of those in which DNS cannot tell that the client is.
	hiddenFromDNS
)

// servedScopes describes the hosts that one dCDN may read.
type servedScopes struct {
	// known is false until the metadata has arrived.
	known bool
	// all is for a limit with no scope, and computed for any value of an id that some host computes.
	all      scopeUse
	computed map[cdni.ScopeType]scopeUse
	values   map[scopeValue]scopeUse
}

func (s *Snapshot) scopesServedBy(d *DCDN) *servedScopes {
	served := &servedScopes{known: !s.awaited, computed: map[cdni.ScopeType]scopeUse{}, values: map[scopeValue]scopeUse{}}
	// The lookups below go only to the hosts that a limit names, unless some limit is scoped by an id.
	sentByDNS, byID := s.dnsHostsOf(d), false
	for _, l := range d.Advertisement.Limits {
		if l.Scope == nil {
			continue
		}
		if l.Scope.Type != cdni.PublishedHost {
			byID = true
			continue
		}
		for _, name := range l.Scope.Values {
			for _, h := range s.byName[name] {
				if !h.IsFallback && d.mayRead(h) {
					served.values[scopeValue{cdni.PublishedHost, name}] |= sentByDNS.use(h)
				}
			}
		}
	}
	for _, h := range s.index.Hosts {
		if !byID && (served.all&routedByDNS != 0 || sentByDNS.none()) {
			break
		}
		if !h.IsFallback && d.mayRead(h) {
			served.all |= sentByDNS.use(h)
			served.addIDs(h, sentByDNS.use(h))
		}
	}
	return served
}

func (x *servedScopes) addIDs(h *cdni.Host, use scopeUse) {
	ofHost, hidden := evaluateIDs(h.Metadata, nil), use
	if use&routedByDNS != 0 {
		hidden |= hiddenFromDNS
	}
	add := func(kind cdni.ScopeType, id cdni.Text, ofHost string) {
		switch {
		case id.Expr != nil:
			x.computed[kind] |= hidden
		case id.Literal == ofHost:
			x.values[scopeValue{kind, id.Literal}] |= use
		default:
			x.values[scopeValue{kind, id.Literal}] |= hidden
		}
	}
	for m := range h.All() {
		if ids := m.ServiceIDs; ids != nil {
			add(cdni.ServiceID, ids.ServiceID, ofHost.service)
			add(cdni.PropertyID, ids.PropertyID, ofHost.property)
		}
	}
}

func (x *servedScopes) judge(l *cdni.Limit, metered bool) cause {
	use := x.all
	if l.Scope != nil {
		use = x.computed[l.Scope.Type]
		for _, value := range l.Scope.Values {
			use |= x.values[scopeValue{l.Scope.Type, value}]
		}
	}
	// A limit of 0 admits nobody, whatever the usage.
	blind := !metered && l.Hard > 0
	switch {
	case blind && !l.HasCurrent && l.Type != cdni.Requests:
		return noUsage
	case x.known && l.Scope != nil && use == 0:
		return nobodyInScope
	case blind && !l.HasCurrent && use&routedByDNS != 0:
		return requestsOverDNS
	case use&hiddenFromDNS != 0:
		return idOverDNS
	case blind && l.HasCurrent && l.Source != nil:
		return onlyInline
	}
	return enforced
}

// dnsHosts is the hosts for which one dCDN has a dns-target, on a router that answers DNS.
type dnsHosts struct {
	all   bool
	named map[string]bool
}

func (s *Snapshot) dnsHostsOf(d *DCDN) dnsHosts {
	hosts := dnsHosts{named: map[string]bool{}}
	for _, t := range d.Advertisement.Targets {
		if !s.answersDNS || t.DNS == nil {
			continue
		}
		hosts.all = hosts.all || len(t.Hosts) == 0
		for _, host := range t.Hosts {
			hosts.named[host.Name] = true
		}
	}
	return hosts
}

func (x dnsHosts) none() bool { return !x.all && len(x.named) == 0 }

func (x dnsHosts) use(h *cdni.Host) scopeUse {
	if (x.all || x.named[h.Name]) && !h.Addr.IsValid() {
		return inUse | routedByDNS
	}
	return inUse
}
