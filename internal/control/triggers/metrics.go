package triggers

import (
	"slices"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
)

type metrics struct{ finished *prometheus.CounterVec }

func newMetrics(registerer prometheus.Registerer, unfinished func() float64) metrics {
	factory := promauto.With(registerer)
	factory.NewGaugeFunc(prometheus.GaugeOpts{
		Name: "fingerpost_triggers_unfinished", Help: "Triggers that are pending, active or being cancelled.",
	}, unfinished)
	m := metrics{factory.NewCounterVec(prometheus.CounterOpts{
		Name: "fingerpost_triggers_total", Help: "Triggers that have finished, by type and final status.",
	}, []string{"type", "status"})}
	// A series that starts at 1 shows no increase, so the first failure would raise no alert.
	for _, name := range types {
		m.finished.WithLabelValues(name, string(Complete))
		m.finished.WithLabelValues(name, string(Failed))
	}
	return m
}

func (m metrics) count(t Type, state State) {
	if !slices.Contains(types, string(t)) {
		t = "unsupported"
	}
	m.finished.WithLabelValues(string(t), string(state)).Inc()
}
