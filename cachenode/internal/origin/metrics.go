package origin

import (
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
)

type metrics struct {
	// These count attempts.
	answered, failedOver, timedOut, failed, busy prometheus.Counter
	// These are no fault of the origin's, and so stay out of the attempts, by which operators judge it.
	abandoned, reclaimed prometheus.Counter
}

func newMetrics(registerer prometheus.Registerer, ps *pools) *metrics {
	factory := promauto.With(registerer)
	gauge := func(name, help string, value *int) {
		factory.NewGaugeFunc(prometheus.GaugeOpts{Name: name, Help: help}, func() float64 {
			ps.mu.Lock()
			defer ps.mu.Unlock()
			return float64(*value)
		})
	}
	gauge("fingerpost_cache_origin_fetches_active", "Fetches that hold a connection to an origin, or are making one.", &ps.busy)
	gauge("fingerpost_cache_origin_fetches_waiting", "Fetches that wait because their origin is at its cap.", &ps.waiting)
	gauge("fingerpost_cache_origin_connection_limit", "The cap on connections and fetches for each origin.", &ps.limits.perOrigin)
	attempts := factory.NewCounterVec(prometheus.CounterOpts{
		Name: "fingerpost_cache_origin_attempts_total",
		Help: "Requests to an endpoint of a source, by how they ended.",
	}, []string{"result"})
	return &metrics{
		answered:   attempts.WithLabelValues("answered"),
		failedOver: attempts.WithLabelValues("failover-status"),
		timedOut:   attempts.WithLabelValues("timeout"),
		failed:     attempts.WithLabelValues("error"),
		busy:       attempts.WithLabelValues("busy"),
		abandoned: factory.NewCounter(prometheus.CounterOpts{
			Name: "fingerpost_cache_origin_fetches_abandoned_total",
			Help: "Fetches that were given up before the origin answered, because their viewers had left.",
		}),
		reclaimed: factory.NewCounter(prometheus.CounterOpts{
			Name: "fingerpost_cache_origin_fetches_reclaimed_total",
			Help: "Fetches for slow viewers that were cut because their origin was at its cap.",
		}),
	}
}
