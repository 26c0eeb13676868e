package usage

import (
	"encoding/json"
	"math"
	"slices"

	"fingerpost/internal/model/capacity"
)

// own returns what this node alone uses. The caller holds mu.
func (m *Meter) own(a *account, kind capacity.Kind) float64 {
	if kind.Storage() {
		return storage(m.stored(a), kind)
	}
	return a.traffic(kind)
}

// Telemetry returns the figures of this node, its peers and the dCDNs that it routes onward to, added up,
// as {"SOURCE-ID": {"METRIC": 123}}.
func (m *Meter) Telemetry() []byte {
	m.mu.Lock()
	defer m.mu.Unlock()
	document := map[string]map[string]int64{}
	put := func(source, metric string, value float64) {
		if document[source] == nil {
			document[source] = map[string]int64{}
		}
		document[source][metric] = whole(math.Ceil(value))
	}
	onward := m.onward()
	all := slices.Clone(onward)
	for _, p := range m.peers {
		all = append(all, p.Usage)
	}
	for _, router := range routersOf(all) {
		put(capacity.IncludesSource, router, 1)
	}
	for _, metric := range m.plan.Load().metrics {
		local := m.own(metric.account, metric.kind) + m.ofPeers(metric.account, metric.kind)
		total := local
		for _, dcdn := range onward {
			total += dcdn.Of(metric.kind, metric.account.scope)
		}
		put(metric.name.ID, metric.name.Metric, total)
		if document[capacity.IncludesSource] != nil {
			put(capacity.LocalSource, metric.name.ID+"/"+metric.name.Metric, local)
		}
	}
	text, _ := json.Marshal(document) // strings and integers always encode
	return text
}

func routersOf(all []capacity.Usage) (routers []string) {
	for _, u := range all {
		routers = append(routers, u.Routers...)
	}
	return distinct(routers)
}

// SetOnward names the source of the usage of each dCDN that this process routes to.
func (m *Meter) SetOnward(onward func() []capacity.Usage) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.onward = onward
}
