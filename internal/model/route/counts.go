package route

import (
	"sync/atomic"

	"github.com/prometheus/client_golang/prometheus"

	"fingerpost/internal/model/capacity"
)

var modeNames = [...]string{capacity.HTTP: "http", capacity.DNS: "dns"}

// A tally counts decisions by mode and reason. Tallies pass from each Snapshot to the next.
type tally [len(modeNames)][decisionReasons]atomic.Uint64

type dcdnCounts struct{ sent, skipped tally }

type undelegatedCounts struct{ fallback, nowhere tally }

func (s *Snapshot) count(d Decision, made *selection) {
	counted := &s.counts.nowhere
	switch {
	case d.DCDN != nil:
		counted = &d.DCDN.counts.sent
	case d.Target != nil:
		counted = &s.counts.fallback
	}
	counted[made.mode][d.Reason].Add(1)
	if made.reason != Preferred {
		made.first.counts.skipped[made.mode][made.reason].Add(1)
	}
}

// Count is the number of decisions of one kind since the process started.
type Count struct {
	Outcome Outcome `json:"outcome"`
	DCDN    string  `json:"dcdn,omitempty"`
	Mode    string  `json:"mode"`
	Reason  string  `json:"reason"`
	N       uint64  `json:"count"`
}

// Counts returns every kind of decision that can occur, those that have not included.
func (r *Router) Counts() []Count {
	var all []Count
	add := func(t *tally, outcome Outcome, dcdn string, first, last Reason) {
		for mode := range t {
			for reason := first; reason <= last; reason++ {
				all = append(all, Count{outcome, dcdn, modeNames[mode], reason.String(), t[mode][reason].Load()})
			}
		}
	}
	s := r.Snapshot()
	for _, d := range s.dcdns {
		add(&d.counts.sent, ToDCDN, d.Name, Preferred, Full)
		add(&d.counts.skipped, Skipped, d.Name, Down, Full)
	}
	add(&s.counts.fallback, ToFallback, "", Down, NoCandidate)
	add(&s.counts.nowhere, Nowhere, "", Down, NoCandidate)
	return all
}

var (
	decisionsMetric = prometheus.NewDesc("fingerpost_router_decisions_total",
		"Routing decisions, by where the client went and why it did not get its first choice.",
		[]string{"mode", "outcome", "dcdn", "reason"}, nil)
	skipsMetric = prometheus.NewDesc("fingerpost_router_skips_total",
		"Routing decisions in which this dCDN was the first choice and could not take the client.",
		[]string{"mode", "dcdn", "reason"}, nil)
)

type collector struct{ router *Router }

func (collector) Describe(out chan<- *prometheus.Desc) {
	out <- decisionsMetric
	out <- skipsMetric
}

func (c collector) Collect(out chan<- prometheus.Metric) {
	for _, count := range c.router.Counts() {
		if count.Outcome == Skipped {
			out <- prometheus.MustNewConstMetric(skipsMetric, prometheus.CounterValue, float64(count.N),
				count.Mode, count.DCDN, count.Reason)
		} else {
			out <- prometheus.MustNewConstMetric(decisionsMetric, prometheus.CounterValue, float64(count.N),
				count.Mode, string(count.Outcome), count.DCDN, count.Reason)
		}
	}
}
