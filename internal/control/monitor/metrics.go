package monitor

import (
	"strings"

	"github.com/prometheus/client_golang/prometheus"

	"fingerpost/internal/model/capacity"
)

func describe(name, help string, labels ...string) *prometheus.Desc {
	return prometheus.NewDesc("fingerpost_dcdn_"+name, help, append([]string{"dcdn"}, labels...), nil)
}

var (
	healthyDesc  = describe("healthy", "1 if the dCDN passes its health checks, or has none.")
	drainedDesc  = describe("drained", "1 if the operator has taken the dCDN out of service.")
	failuresDesc = describe("poll_failures_total", "Polls that failed or brought a figure that could not be used.", "check")
	softDesc     = describe("limit_soft", "The advertised soft limit, in the unit of its type.", "limit", "type")
	hardDesc     = describe("limit_hard", "The advertised hard limit, in the unit of its type.", "limit", "type")
	usageDesc    = describe("limit_usage", "The latest usage of a limit, in the unit of its type.", "limit", "type")
	shareDesc    = describe("limit_admitted_ratio", "The share of client subnets that a limit admits.", "limit", "type")
	staleDesc    = describe("limit_stale", "1 if the telemetry of a limit has stopped.", "limit", "type")
)

// collector reads the status at each scrape, so a dCDN or a limit that is gone leaves no series behind.
type collector struct{ monitor *Monitor }

func (collector) Describe(out chan<- *prometheus.Desc) {
	for _, desc := range []*prometheus.Desc{healthyDesc, drainedDesc, failuresDesc, softDesc, hardDesc, usageDesc, shareDesc, staleDesc} {
		out <- desc
	}
}

func (c collector) Collect(out chan<- prometheus.Metric) {
	for _, d := range c.monitor.Status() {
		send := func(desc *prometheus.Desc, kind prometheus.ValueType, value float64, labels ...string) {
			labels = append([]string{d.Name}, labels...)
			for i := range labels {
				labels[i] = strings.ToValidUTF8(labels[i], "?")
			}
			out <- prometheus.MustNewConstMetric(desc, kind, value, labels...)
		}
		send(healthyDesc, prometheus.GaugeValue, oneIf(d.Healthy))
		send(drainedDesc, prometheus.GaugeValue, oneIf(d.Drained))
		for name, check := range map[string]*Check{"health": d.HealthCheck, "telemetry": d.Telemetry, "prometheus": d.Prometheus} {
			if check != nil {
				send(failuresDesc, prometheus.CounterValue, float64(check.Failures), name)
			}
		}
		for _, l := range d.Limits {
			gauge := func(desc *prometheus.Desc, value float64) {
				send(desc, prometheus.GaugeValue, value, l.Name, string(l.Type))
			}
			gauge(softDesc, float64(l.Soft))
			gauge(hardDesc, float64(l.Hard))
			gauge(shareDesc, l.Share)
			gauge(staleDesc, oneIf(l.State == capacity.Stale))
			if l.Usage != nil {
				gauge(usageDesc, *l.Usage)
			}
		}
	}
}

func oneIf(condition bool) float64 {
	if condition {
		return 1
	}
	return 0
}
