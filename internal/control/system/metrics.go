package system

import (
	"github.com/prometheus/client_golang/prometheus"

	"fingerpost/internal/base/eventlog"
	"fingerpost/internal/transport/httpserve"
)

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
	servers := c.Servers()
	for name, server := range map[string]*httpserve.Server{"redirector": servers.Redirector, "cache": servers.Cache} {
		if server != nil {
			gauge(openConnections, int64(server.Connections()), name)
		}
	}
	for name, log := range map[string]*eventlog.Log{"access": &c.logs.access, "queries": &c.logs.queries} {
		out <- prometheus.MustNewConstMetric(droppedLines, prometheus.CounterValue, float64(log.Dropped()), name)
	}
}
