package monitor

import (
	"fmt"
	"maps"
	"slices"
	"time"

	"fingerpost/internal/model/capacity"
	"fingerpost/internal/model/cdni"
)

// Status is what the monitor knows of one dCDN.
type Status struct {
	Name    string `json:"name"`
	Healthy bool   `json:"healthy"`
	Drained bool   `json:"drained"`
	// Stale is true if the telemetry of any limit has stopped.
	Stale bool `json:"stale"`
	// Share is the lowest share of any limit.
	Share float64 `json:"share"`
	// Each check is nil if it is not configured.
	HealthCheck *Check        `json:"health-check,omitempty"`
	Telemetry   *Check        `json:"telemetry,omitempty"`
	Prometheus  *Check        `json:"prometheus,omitempty"`
	Limits      []LimitStatus `json:"limits"`
	// Notes point out what is configured or advertised to no effect.
	Notes []string `json:"notes,omitempty"`
}

// Check is the state of one thing that is polled.
type Check struct {
	// At is the last health check, or the last answer with readings.
	At       time.Time `json:"at,omitzero"`
	Error    string    `json:"error,omitempty"`
	Failures uint64    `json:"failures"`
}

// LimitStatus is one limit, in the advertisement's words where it has them.
type LimitStatus struct {
	// Name is unique within the dCDN: the id or else the type, numbered if it repeats.
	Name   string         `json:"name"`
	Type   cdni.LimitType `json:"limit-type"`
	Scope  *Scope         `json:"scope,omitempty"`
	Soft   int64          `json:"maximum-soft"`
	Hard   int64          `json:"maximum-hard"`
	Metric string         `json:"metric,omitempty"`
	// Usage is nil if nothing is known of it.
	Usage *float64       `json:"usage"`
	Share float64        `json:"share"`
	State capacity.State `json:"state"`
	Error string         `json:"error,omitempty"`
	// Unenforced says why the limit does not hold for all its clients, if it does not.
	Unenforced string `json:"unenforced,omitempty"`
}

// Scope is the scope of a limit.
type Scope struct {
	Type   cdni.ScopeType `json:"type"`
	Values []string       `json:"values"`
}

// Status reports on every dCDN, in the order of the configuration.
func (m *Monitor) Status() []Status {
	all := []Status{}
	for _, w := range m.current() {
		all = append(all, w.status())
	}
	return all
}

func (w *watch) status() Status {
	s := w.setup.Load()
	w.mu.Lock()
	health, telemetry, prometheus := w.health, w.telemetry, w.prometheus
	w.mu.Unlock()
	status := Status{Name: w.name, Healthy: w.state.Healthy(), Drained: w.state.Drained(), Share: 1, Limits: make([]LimitStatus, 0, len(s.limits)), Notes: s.notes()}
	if s.Health != "" {
		status.HealthCheck = &Check{health.checkedAt, text(health.last.err), health.failures}
	}
	if to := health.last.redirectedTo; to != "" {
		status.Notes = append(status.Notes, redirectWarning+" (it leads to "+to+")")
	}
	if s.Telemetry != "" {
		status.Telemetry = telemetry.check()
	}
	if len(s.Prometheus.Queries) > 0 {
		status.Prometheus = prometheus.check()
	}
	errs := map[*capacity.Gate]error{}
	for _, r := range slices.Concat(telemetry.last.readings, prometheus.last.readings) {
		errs[r.limit.gate] = r.err
	}
	for i, l := range s.limits {
		one := l.status()
		one.Error, one.Unenforced = text(errs[l.gate]), s.unenforced[i]
		status.Limits = append(status.Limits, one)
		status.Share = min(status.Share, one.Share)
		status.Stale = status.Stale || one.State == capacity.Stale
	}
	return status
}

func (f feed) check() *Check { return &Check{f.goodAt, text(f.last.problem()), f.failures} }

func (l *limit) status() LimitStatus {
	gate := l.gate.Status()
	status := LimitStatus{Name: l.name, Type: l.Type, Soft: l.Soft, Hard: l.Hard, Share: gate.Share, State: gate.State}
	if l.Scope != nil {
		status.Scope = &Scope{l.Scope.Type, l.Scope.Values}
	}
	if l.Source != nil {
		status.Metric = metricName(*l.Source)
	}
	if gate.HasUsage {
		status.Usage = &gate.Usage
	}
	return status
}

func (s *setup) notes() []string {
	notes, used, unread := slices.Clone(s.warnings), map[string]bool{}, false
	for i, l := range s.limits {
		if l.query != "" {
			used[queryName(s.Prometheus, l.Limit)] = true
		}
		unread = unread || l.Source != nil && l.figures.Poll == 0 && s.unenforced[i] == ""
	}
	if unread {
		notes = append(notes, "a limit names a metric, but no telemetry URL or Prometheus query is configured for it")
	}
	for _, name := range slices.Sorted(maps.Keys(s.Prometheus.Queries)) {
		if !used[name] && s.Advertisement != nil {
			notes = append(notes, fmt.Sprintf("no advertised limit uses the Prometheus query %q", name))
		}
	}
	return notes
}

func text(err error) string {
	if err == nil {
		return ""
	}
	return err.Error()
}
