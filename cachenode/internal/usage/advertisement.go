package usage

import (
	"slices"

	"fingerpost/internal/base/diag"
	"fingerpost/internal/model/capacity"
	"fingerpost/internal/model/cdni"
)

// Advertisement returns the node's FCI document. It holds no usage, so it changes only with
// the configuration or a drain. The caller must not change it.
func (m *Meter) Advertisement() []byte {
	p := m.plan.Load()
	if m.draining.Load() {
		return p.withdrawn
	}
	return p.serving
}

// advertise ties each limit to its metric and describes the metrics.
func advertise(a cdni.Advertisement, metrics []metric) (serving, withdrawn []byte) {
	a.Limits = slices.Clone(a.Limits)
	for i, l := range a.Limits {
		metered := *l
		metered.Source = new(metricOf(l))
		a.Limits[i] = &metered
	}
	sources := map[string]*cdni.TelemetrySource{}
	a.Telemetry = nil
	for _, m := range metrics {
		source := sources[m.name.ID]
		if source == nil {
			source = &cdni.TelemetrySource{ID: m.name.ID, Type: "generic"}
			sources[source.ID], a.Telemetry = source, append(a.Telemetry, source)
		}
		described := cdni.Metric{Name: m.name.Metric}
		if m.kind == capacity.Egress || m.kind == capacity.Requests {
			described.Granularity = window
		}
		source.Metrics = append(source.Metrics, described)
	}
	serving, _ = a.MarshalJSON() // strings and integers always encode

	// RFC 8804 deletes a target by advertising it empty.
	a.Targets = slices.Clone(a.Targets)
	for i, t := range a.Targets {
		a.Targets[i] = &cdni.RedirectTarget{Capability: t.Capability, Hosts: t.Hosts}
	}
	withdrawn, _ = a.MarshalJSON()
	return serving, withdrawn
}

// Check finds the limits that the node could not measure as they are written. Either argument may be nil.
func Check(advertised *cdni.Advertisement, hosts *cdni.HostIndex) (problems diag.List) {
	if advertised == nil {
		return nil
	}
	meanings, byScope := map[cdni.MetricName]string{}, indexHosts(hosts)
	for _, limitType := range capacity.Types {
		meanings[metricOf(&cdni.Limit{Type: limitType})] = string(limitType)
	}
	for _, l := range advertised.Limits {
		report := func(warning bool, message string) {
			problems.Add(diag.Diagnostic{Position: l.Place.Position, Element: l.Place.Element, Warning: warning, Message: message})
		}
		name, meaning := metricOf(l), string(l.Type)+scopeName(l.Scope)
		switch {
		case l.HasCurrent:
			report(false, "remove current: the node measures its usage, and reports it at /v1/telemetry")
		case name.ID == capacity.IncludesSource || name.ID == capacity.LocalSource:
			report(false, "the node keeps the telemetry source "+name.ID+" for itself")
		case meanings[name] != "" && meanings[name] != meaning:
			report(false, "this limit's telemetry-source already stands for "+meanings[name])
		case hosts != nil && l.Scope != nil && capacity.LimitOf(l).Kind.Storage() && byScope.in(l.Scope) == nil:
			report(true, "no host is in the scope of this limit: storage is measured by host, so an id must be a literal in a host's own metadata")
		}
		meanings[name] = meaning
	}
	return problems
}
