package capacity

import (
	"slices"

	"fingerpost/internal/model/cdni"
)

// The sources of a cache node's telemetry document. The last two appear only where a router is counted in.
const (
	// NodeSource has a metric for each limit type, and one for each limit with a scope.
	NodeSource = "fingerpost"
	// IncludesSource lists the routers whose dCDNs' usage is part of the figures.
	IncludesSource = "fingerpost-routers"
	// LocalSource has the figures without that usage, by "SOURCE-ID/METRIC". A router that finds itself
	// listed reads these, since the others hold what it has itself passed on.
	LocalSource = "fingerpost-local"
)

// Usage is what one other node or dCDN uses, which belongs in a cache node's telemetry.
type Usage struct {
	Figures []Figure `json:"figures"`
	// Routers goes into IncludesSource.
	Routers []string `json:"routers,omitempty"`
}

// Figure is an amount of one type of usage.
type Figure struct {
	Type cdni.LimitType `json:"type"`
	// Scope is nil for all hosts.
	Scope *cdni.LimitScope `json:"scope,omitempty"`
	Value float64          `json:"value"`
}

// Of returns the usage that is known to lie within a scope, or with nil that of all hosts.
// Without a figure for just that scope it adds up those for parts of it that do not overlap.
func (u Usage) Of(kind Kind, scope *cdni.LimitScope) (total float64) {
	covered := map[string]bool{}
	for _, f := range u.Figures {
		switch {
		case f.Type != Types[kind] || !within(f.Scope, scope):
		case within(scope, f.Scope):
			return f.Value
		case !slices.ContainsFunc(f.Scope.Values, func(v string) bool { return covered[v] }):
			total += f.Value
			for _, v := range f.Scope.Values {
				covered[v] = true
			}
		}
	}
	return total
}

func within(inner, outer *cdni.LimitScope) bool {
	if inner == nil || outer == nil {
		return outer == nil
	}
	return inner.Type == outer.Type && !slices.ContainsFunc(inner.Values, func(v string) bool { return !slices.Contains(outer.Values, v) })
}
