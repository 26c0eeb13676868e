package live

import (
	"slices"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"fingerpost/internal/diag"
	"fingerpost/internal/eventlog"
	"fingerpost/internal/feed"
	"fingerpost/internal/httpserve"
)

// Freshness says whether a document is in use.
type Freshness string

// The states of a document.
const (
	Missing Freshness = "missing" // none has arrived
	Fresh   Freshness = "fresh"
	Stale   Freshness = "stale"   // expired, and in use while it cannot be refreshed
	Dropped Freshness = "dropped" // stale for too long
)

// DocumentStatus describes the document in force.
type DocumentStatus struct {
	State      Freshness   `json:"state"`
	Origin     feed.Origin `json:"origin,omitempty"`
	Received   time.Time   `json:"received,omitzero"`
	AgeSeconds int64       `json:"age-seconds"`
	Expires    time.Time   `json:"expires,omitzero"`
	Warnings   diag.List   `json:"warnings,omitempty"`
	// Errors are why a newer version was refused, or could not be fetched.
	Errors diag.List `json:"errors,omitempty"`
}

// Documents describes every document, by name.
func (s *System) Documents() map[string]DocumentStatus {
	state, failures := s.State(), s.Failures()
	statuses := map[string]DocumentStatus{}
	for name, doc := range state.in.documents {
		status, unreachable := DocumentStatus{State: Missing}, false
		for _, failure := range failures {
			if failure.Part == name {
				status.Errors, unreachable = append(status.Errors, failure.Errors...), unreachable || failure.Cause == byPull
			}
		}
		if v := doc.version; v != nil {
			status.State, status.Origin, status.Expires = Fresh, v.Origin, v.Expires()
			status.Received, status.AgeSeconds = v.Received, int64(time.Since(v.Received).Seconds())
			status.Warnings = state.warningsOf(v)
			if doc.expired {
				status.State = Dropped
			} else if unreachable && hasPassed(status.Expires) {
				status.State = Stale
			}
		}
		statuses[name] = status
	}
	return statuses
}

// warningsOf adds to a document's own warnings those that building on it drew.
func (s *State) warningsOf(v *feed.Version) diag.List {
	built := slices.DeleteFunc(slices.Concat(s.routerWarnings, s.cacheWarnings), func(d diag.Diagnostic) bool { return d.File != v.Name })
	return distinct(v.Warnings, built)
}

var (
	documentAge = prometheus.NewDesc("fingerpost_document_age_seconds",
		"Time since the document in force was read, pushed or last confirmed.", []string{"document"}, nil)
	documentState = prometheus.NewDesc("fingerpost_document_state",
		"1 for the state that the document is in: missing, fresh, stale or dropped.", []string{"document", "state"}, nil)
	standingFailures = prometheus.NewDesc("fingerpost_refused_changes",
		"Refused reloads, files, pulls and pushes that no good one has followed yet.", nil, nil)
	droppedLines = prometheus.NewDesc("fingerpost_log_dropped_lines_total",
		"Log lines dropped because the disk did not keep up.", []string{"log"}, nil)
	openConnections = prometheus.NewDesc("fingerpost_http_connections", "Open viewer connections.", []string{"server"}, nil)
)

func (s *System) registerMetrics() {
	s.changes = prometheus.NewCounterVec(prometheus.CounterOpts{
		Name: "fingerpost_changes_total", Help: "Changes to the running state, by what caused them and how they ended.",
	}, []string{"cause", "result"})
	s.options.Metrics.MustRegister(s.changes, statusCollector{s})
}

type statusCollector struct{ *System }

func (statusCollector) Describe(out chan<- *prometheus.Desc) {
	for _, desc := range []*prometheus.Desc{documentAge, documentState, standingFailures, droppedLines, openConnections} {
		out <- desc
	}
}

func (c statusCollector) Collect(out chan<- prometheus.Metric) {
	gauge := func(desc *prometheus.Desc, value int64, labels ...string) {
		out <- prometheus.MustNewConstMetric(desc, prometheus.GaugeValue, float64(value), labels...)
	}
	for name, status := range c.Documents() {
		if status.State != Missing {
			gauge(documentAge, status.AgeSeconds, name)
		}
		gauge(documentState, 1, name, string(status.State))
	}
	gauge(standingFailures, int64(len(c.Failures())))
	for name, server := range map[string]*httpserve.Server{"redirector": c.Redirector, "cache": c.Cache} {
		if server != nil {
			gauge(openConnections, int64(server.Connections()), name)
		}
	}
	for name, log := range map[string]*eventlog.Log{"access": &c.logs.access, "queries": &c.logs.queries} {
		out <- prometheus.MustNewConstMetric(droppedLines, prometheus.CounterValue, float64(log.Dropped()), name)
	}
}
