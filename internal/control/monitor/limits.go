package monitor

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"fingerpost/internal/model/capacity"
	"fingerpost/internal/model/cdni"
)

// limit is an advertised limit, its gate, and where its readings come from.
type limit struct {
	*cdni.Limit
	// key is the same for the same limit in the next advertisement, and on other routers.
	key string
	// name is what the status and the metrics call it.
	name    string
	gate    *capacity.Gate
	figures capacity.Limit
	// query is its PromQL. Without one, polled says whether the telemetry URL serves it.
	query  string
	polled bool
}

// limitSet is all limits of one advertisement. It is immutable once it has its gates, and passes
// from setup to setup until the advertisement or the sources of its readings change.
type limitSet struct {
	limits []*limit
	// gates is parallel to limits.
	gates []*capacity.Gate
	byKey map[string]*capacity.Gate
	// metered are those that have telemetry or a query.
	metered []*limit
}

// sameLimits reports whether d and dnsTTL would give the limits that s has.
func (s *setup) sameLimits(d DCDN, dnsTTL time.Duration) bool {
	return s.Advertisement == d.Advertisement && s.Poll == d.Poll && s.dnsTTL == dnsTTL &&
		s.Telemetry == d.Telemetry && maps.Equal(s.Prometheus.Queries, d.Prometheus.Queries)
}

// limitsOf leaves the gates to the caller.
func limitsOf(d DCDN, dnsTTL time.Duration) *limitSet {
	if d.Advertisement == nil {
		return new(limitSet)
	}
	count, metrics := len(d.Advertisement.Limits), d.Advertisement.Metrics()
	set := &limitSet{limits: make([]*limit, count), gates: make([]*capacity.Gate, count), byKey: make(map[string]*capacity.Gate, count)}
	keys, names := make(map[string]int, count), make(map[string]int, count)
	for i, advertised := range d.Advertisement.Limits {
		l := &limit{
			Limit: advertised, figures: capacity.LimitOf(advertised),
			key:  numbered(keys, keyOf(advertised), " #"),
			name: numbered(names, fmt.Sprintf("%.100s", cmp.Or(advertised.ID, string(advertised.Type))), "#"),
		}
		l.query = d.Prometheus.Queries[queryName(d.Prometheus, advertised)]
		l.polled = l.query == "" && d.Telemetry != "" && l.Source != nil
		if l.query != "" || l.polled {
			l.figures.Poll, l.figures.TTL = d.Poll, dnsTTL
			set.metered = append(set.metered, l)
		}
		if l.Source != nil && metrics[*l.Source] != nil {
			l.figures.Latency, l.figures.Granularity = metrics[*l.Source].Latency, metrics[*l.Source].Granularity
		}
		set.limits[i] = l
	}
	return set
}

// numbered returns name, or name with the next free number from 2 up if it is taken. used holds the last number of each.
func numbered(used map[string]int, name, separator string) string {
	unique := name
	for used[unique] > 0 {
		used[name]++
		unique = fmt.Sprint(name, separator, used[name])
	}
	used[unique] = 1
	return unique
}

// keyOf names a limit by all but its figures.
func keyOf(l *cdni.Limit) string {
	parts := []string{string(l.Type)}
	if l.ID != "" {
		parts = append(parts, "id="+l.ID)
	}
	if l.Scope != nil {
		parts = append(parts, scopeKey(l.Scope))
	}
	if l.Source != nil {
		parts = append(parts, "metric="+metricName(*l.Source))
	}
	return strings.Join(parts, " ")
}

func scopeKey(scope *cdni.LimitScope) string {
	if scope == nil {
		return ""
	}
	return string(scope.Type) + "=" + strings.Join(slices.Sorted(slices.Values(scope.Values)), ",")
}

func metricName(source cdni.MetricName) string { return source.ID + "/" + source.Metric }

// queryName returns the most exact name under which p has a query for l, or "".
func queryName(p Prometheus, l *cdni.Limit) string {
	names := []string{l.ID}
	if l.Source != nil {
		names = []string{metricName(*l.Source), l.Source.Metric, l.ID}
	}
	for _, name := range names {
		if p.Queries[name] != "" {
			return name
		}
	}
	return ""
}
