package cdni

import (
	"encoding/json"
	"slices"
	"strings"
	"time"

	"fingerpost/footprint"
)

type capabilityJSON struct {
	Type string `json:"capability-type"`
	// Value is one of the types below, or the lists of a Support by property.
	Value      any             `json:"capability-value"`
	Footprints []footprintJSON `json:"footprints,omitempty"`
}

type footprintJSON struct {
	Type footprint.Type `json:"footprint-type"`
	// Value is a list of strings, or of footprintJSON in a union.
	Value any `json:"footprint-value"`
}

type targetJSON struct {
	Hosts []string  `json:"redirecting-hosts,omitempty"`
	DNS   *hostJSON `json:"dns-target,omitempty"`
	HTTP  *hostJSON `json:"http-target,omitempty"`
}

type hostJSON struct {
	Host        string `json:"host,omitempty"`
	Scheme      string `json:"scheme,omitempty"`
	PathPrefix  string `json:"path-prefix,omitempty"`
	IncludeHost bool   `json:"include-redirecting-host,omitempty"`
}

type limitJSON struct {
	ID      string      `json:"id,omitempty"`
	Scope   *LimitScope `json:"scope,omitempty"`
	Type    LimitType   `json:"limit-type"`
	Hard    int64       `json:"maximum-hard"`
	Soft    int64       `json:"maximum-soft"`
	Current *int64      `json:"current,omitempty"`
	Source  *MetricName `json:"telemetry-source,omitempty"`
}

type telemetryJSON struct {
	ID      string       `json:"id"`
	Type    string       `json:"type"`
	Metrics []metricJSON `json:"metrics"`
}

type metricJSON struct {
	Name        string `json:"name"`
	Granularity int64  `json:"time-granularity,omitempty"`
	Percentile  int    `json:"data-percentile,omitempty"`
	Latency     int64  `json:"latency,omitempty"`
}

// MarshalJSON returns the advertisement as an FCI document in the clean spellings.
func (a *Advertisement) MarshalJSON() ([]byte, error) {
	list := []capabilityJSON{}
	for _, t := range a.Targets {
		list = append(list, capabilityJSON{typeTarget, t.encode(), encodeFootprint(t.Footprint)})
	}
	for _, run := range runs(a.Limits, func(x, y *Limit) bool { return slices.Equal(x.Footprint, y.Footprint) }) {
		content := map[string][]limitJSON{"limits": mapped(run, (*Limit).encode)}
		list = append(list, capabilityJSON{typeLimits, content, encodeFootprint(run[0].Footprint)})
	}
	for _, run := range runs(a.Telemetry, func(x, y *TelemetrySource) bool { return slices.Equal(x.Footprint, y.Footprint) }) {
		content := map[string][]telemetryJSON{"sources": mapped(run, (*TelemetrySource).encode)}
		list = append(list, capabilityJSON{typeTelemetry, content, encodeFootprint(run[0].Footprint)})
	}
	for _, run := range runs(a.Supports, func(x, y Support) bool {
		return x.Kind < y.Kind && x.Kind.String() == y.Kind.String() && slices.Equal(x.Footprint, y.Footprint)
	}) {
		content := map[string]any{}
		for _, s := range run {
			content[kinds[s.Kind].property] = s.encode()
		}
		list = append(list, capabilityJSON{run[0].Kind.String(), content, encodeFootprint(run[0].Footprint)})
	}
	return json.Marshal(map[string][]capabilityJSON{"capabilities": list})
}

// runs splits list between the neighbours that do not go together.
func runs[T any](list []T, together func(earlier, later T) bool) (all [][]T) {
	for start, i := 0, 1; i <= len(list); i++ {
		if i == len(list) || !together(list[i-1], list[i]) {
			all, start = append(all, list[start:i]), i
		}
	}
	return all
}

// mapped never returns nil, which JSON would show as null.
func mapped[From, To any](list []From, convert func(From) To) []To {
	out := make([]To, len(list))
	for i, element := range list {
		out[i] = convert(element)
	}
	return out
}

func (t *RedirectTarget) encode() targetJSON {
	out := targetJSON{Hosts: mapped(t.Hosts, Endpoint.String)}
	// Two empty targets mean the same as none.
	if t.EmptyDNS && !t.EmptyHTTP {
		out.DNS = &hostJSON{}
	}
	if t.EmptyHTTP && !t.EmptyDNS {
		out.HTTP = &hostJSON{}
	}
	if t.DNS != nil {
		out.DNS = &hostJSON{Host: t.DNS.Name}
	}
	if h := t.HTTP; h != nil {
		out.HTTP = &hostJSON{Host: h.Authority, Scheme: h.Scheme, IncludeHost: h.IncludeRedirectingHost}
		if h.PathPrefix != "/" {
			out.HTTP.PathPrefix = h.PathPrefix
		}
	}
	return out
}

func (l *Limit) encode() limitJSON {
	out := limitJSON{ID: l.ID, Type: l.Type, Hard: l.Hard, Soft: l.Soft, Source: l.Source}
	if l.Scope != nil {
		out.Scope = &LimitScope{l.Scope.Type, append([]string{}, l.Scope.Values...)}
	}
	if l.HasCurrent {
		out.Current = &l.Current
	}
	return out
}

func (s *TelemetrySource) encode() telemetryJSON {
	return telemetryJSON{ID: s.ID, Type: s.Type, Metrics: mapped(s.Metrics, func(m Metric) metricJSON {
		return metricJSON{m.Name, int64(m.Granularity / time.Second), m.Percentile, int64(m.Latency / time.Second)}
	})}
}

func (s Support) encode() any {
	switch s.Kind {
	case PrivateFeature:
		return mapped(s.Values, func(name string) map[string]string {
			i := strings.LastIndexByte(name, '/')
			return map[string]string{"feature-oid": name[:i], "feature-type": name[i+1:]}
		})
	case OcnDelivery:
		return mapped(s.Values, func(pair string) map[string][]string {
			medium, transport, _ := strings.Cut(pair, "/")
			return map[string][]string{"ocn-medium": strings.Fields(medium), "ocn-transport": strings.Fields(transport)}
		})
	}
	return append([]string{}, s.Values...)
}

// encodeFootprint undoes parser.footprints. Since objects of one type widen each other, only one set can be a union:
// the last if it has to be, else a pair of address families.
func encodeFootprint(f footprint.Footprint) (out []footprintJSON) {
	sets := mapped(f, encodeSet)
	if slices.ContainsFunc(sets, func(objects []footprintJSON) bool { return len(objects) == 0 }) {
		return []footprintJSON{{footprintUnion, []footprintJSON{}}}
	}
	union := slices.IndexFunc(sets, func(objects []footprintJSON) bool { return len(objects) > 1 })
	if last := len(sets) - 1; last > 0 && (len(sets[last]) > 1 || slices.ContainsFunc(sets[:last], func(objects []footprintJSON) bool {
		return objects[0].Type == sets[last][0].Type || isCIDR(objects[0].Type) && isCIDR(sets[last][0].Type)
	})) {
		union = last
	}
	for i, objects := range sets {
		if i == union {
			objects = []footprintJSON{{footprintUnion, objects}}
		}
		out = append(out, objects...)
	}
	return out
}

func isCIDR(t footprint.Type) bool { return t == footprint.IPv4CIDR || t == footprint.IPv6CIDR }

func encodeSet(s *footprint.Set) (objects []footprintJSON) {
	for _, name := range footprintTypes[:len(footprintTypes)-1] {
		if values := slices.Collect(s.Values(footprint.Type(name))); values != nil {
			objects = append(objects, footprintJSON{footprint.Type(name), values})
		}
	}
	return objects
}
