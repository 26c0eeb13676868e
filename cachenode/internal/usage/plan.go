package usage

import (
	"cmp"
	"math"
	"slices"
	"strings"

	"fingerpost/internal/model/capacity"
	"fingerpost/internal/model/cdni"
)

// plan is the accounts that one configuration calls for. It is immutable.
type plan struct {
	// accounts starts with that of the whole node.
	accounts                      []*account
	byHost, byService, byProperty map[string][]*account
	metrics                       []metric
	// serving and withdrawn are the advertisement, with its target and without.
	serving, withdrawn []byte
}

// metric is one figure of the telemetry.
type metric struct {
	name    cdni.MetricName
	account *account
	kind    capacity.Kind
}

func newPlan(advertised *cdni.Advertisement, hosts *cdni.HostIndex, previous []*account) *plan {
	advertised = cmp.Or(advertised, &cdni.Advertisement{})
	p := &plan{byHost: map[string][]*account{}, byService: map[string][]*account{}, byProperty: map[string][]*account{}}
	kept := map[string]*counters{}
	for _, a := range previous {
		kept[scopeName(a.scope)] = a.counters
	}
	opened, byScope, named := map[string]*account{}, indexHosts(hosts), map[cdni.MetricName]bool{}
	accountOf := func(scope *cdni.LimitScope) *account {
		name := scopeName(scope)
		if opened[name] == nil {
			opened[name] = p.open(scope, byScope, cmp.Or(kept[name], newCounters()))
		}
		return opened[name]
	}
	for kind, limitType := range capacity.Types {
		p.metrics = append(p.metrics, metric{metricOf(&cdni.Limit{Type: limitType}), accountOf(nil), capacity.Kind(kind)})
		named[p.metrics[kind].name] = true
	}
	for _, l := range advertised.Limits {
		a, limit, name := accountOf(l.Scope), capacity.LimitOf(l), metricOf(l)
		lowest := &a.limits[limit.Kind]
		lowest.Soft, lowest.Hard = min(lowest.Soft, limit.Soft), min(lowest.Hard, limit.Hard)
		if !named[name] {
			named[name] = true
			p.metrics = append(p.metrics, metric{name, a, limit.Kind})
		}
	}
	p.serving, p.withdrawn = advertise(*advertised, p.metrics)
	return p
}

func (p *plan) open(scope *cdni.LimitScope, hosts hostsByScope, c *counters) *account {
	a := &account{counters: c, scope: scope}
	for kind := range a.limits {
		a.limits[kind] = capacity.Limit{Soft: math.Inf(1), Hard: math.Inf(1)}
	}
	p.accounts = append(p.accounts, a)
	if scope == nil {
		return a
	}
	a.hosts = hosts.in(scope)
	index := map[cdni.ScopeType]map[string][]*account{cdni.PublishedHost: p.byHost, cdni.ServiceID: p.byService, cdni.PropertyID: p.byProperty}[scope.Type]
	for _, value := range distinct(scope.Values) {
		index[value] = append(index[value], a)
	}
	return a
}

func (p *plan) accountsOf(s Scope, accounts []*account) []*account {
	accounts = append(accounts, p.accounts[0])
	if len(p.accounts) > 1 {
		accounts = append(accounts, p.byHost[s.Host]...)
		accounts = append(accounts, p.byService[s.ServiceID]...)
		accounts = append(accounts, p.byProperty[s.PropertyID]...)
	}
	return accounts
}

// hostsByScope finds the hosts whose stored objects belong to a scope. The store keeps
// its figures by host, so only an id that is written out for a whole host counts.
type hostsByScope map[cdni.ScopeType]map[string][]string

func indexHosts(hosts *cdni.HostIndex) hostsByScope {
	if hosts == nil {
		return nil
	}
	index := hostsByScope{cdni.PublishedHost: {}, cdni.ServiceID: {}, cdni.PropertyID: {}}
	add := func(kind cdni.ScopeType, value string, h *cdni.Host) {
		index[kind][value] = append(index[kind][value], h.Authority)
	}
	for _, h := range hosts.Hosts {
		add(cdni.PublishedHost, h.Name, h)
		if ids := h.Metadata.ServiceIDs; ids != nil {
			add(cdni.ServiceID, ids.ServiceID.Literal, h)
			add(cdni.PropertyID, ids.PropertyID.Literal, h)
		}
	}
	return index
}

func (x hostsByScope) in(scope *cdni.LimitScope) (authorities []string) {
	for _, value := range distinct(scope.Values) {
		authorities = append(authorities, x[scope.Type][value]...)
	}
	return authorities
}

func distinct(values []string) []string { return slices.Compact(slices.Sorted(slices.Values(values))) }

// scopeName is equal for equal scopes, and empty for the whole node.
func scopeName(scope *cdni.LimitScope) string {
	if scope == nil {
		return ""
	}
	return ":" + string(scope.Type) + "=" + strings.Join(distinct(scope.Values), ",")
}

// metricOf names the figure that a limit is measured by, unless the operator has.
func metricOf(l *cdni.Limit) cdni.MetricName {
	return *cmp.Or(l.Source, &cdni.MetricName{ID: capacity.NodeSource, Metric: string(l.Type) + scopeName(l.Scope)})
}
