package monitor

import (
	"maps"
	"slices"

	"fingerpost/footprint"
	"fingerpost/internal/model/capacity"
	"fingerpost/internal/model/cdni"
)

// Onward returns the usage of each dCDN, for a cache node in the same process to add to its own.
// It leaves out one that is down, and one whose figures already count this router's dCDNs in.
func (m *Monitor) Onward() (all []capacity.Usage) {
	watches := m.current()
	if len(watches) > 0 {
		all = append(all, capacity.Usage{Routers: []string{m.id}})
	}
	for _, w := range watches {
		w.mu.Lock()
		doc := w.telemetry.document
		w.mu.Unlock()
		if w.state.Healthy() && !doc.includes(m.id) {
			all = append(all, w.setup.Load().usage(doc))
		}
	}
	return all
}

func (d document) includes(router string) bool { return d[capacity.IncludesSource][router] != nil }

func (s *setup) usage(doc document) capacity.Usage {
	u := capacity.Usage{Routers: slices.Collect(maps.Keys(doc[capacity.IncludesSource]))}
	// Our own nodes report every type, whether it has a limit or not.
	for _, limitType := range capacity.Types {
		if value, err := parseFigure(doc[capacity.NodeSource][string(limitType)]); err == nil {
			u.Figures = append(u.Figures, capacity.Figure{Type: limitType, Value: value})
		}
	}
	// Limits that differ only in their footprints measure different viewers, unless they name one metric.
	type group struct {
		limitType cdni.LimitType
		scope     string
	}
	// The limits of one capability share their footprint's sets, and measure the same viewers.
	type region struct {
		group
		first *footprint.Set
	}
	regional, counted, seen := map[group][]*limit{}, map[cdni.MetricName]bool{}, map[region]bool{}
	var groups []group
	for _, l := range s.limits {
		status := l.gate.Status()
		if !status.HasUsage || l.Source != nil && counted[*l.Source] {
			continue
		}
		if l.Source != nil {
			counted[*l.Source] = true
		}
		g := group{l.Type, scopeKey(l.Scope)}
		if len(l.Footprint) == 0 {
			u.Figures = append(u.Figures, capacity.Figure{Type: l.Type, Scope: l.Scope, Value: status.Usage})
		} else if r := (region{g, l.Footprint[0]}); !seen[r] {
			seen[r] = true
			if regional[g] == nil {
				groups = append(groups, g)
			}
			regional[g] = append(regional[g], l)
		}
	}
	for _, g := range groups {
		sum := capacity.Figure{Type: g.limitType, Scope: regional[g][0].Scope}
		for _, l := range regional[g] {
			sum.Value += l.gate.Status().Usage
		}
		u.Figures = append(u.Figures, sum)
	}
	return u
}
