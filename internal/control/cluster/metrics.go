package cluster

import "github.com/prometheus/client_golang/prometheus"

var (
	connectedDesc = prometheus.NewDesc("fingerpost_cluster_connected",
		"1 while JetStream answers and this member follows it; at 0 it serves its last state and refuses changes.", nil, nil)
	versionDesc  = prometheus.NewDesc("fingerpost_cluster_state_version", "The last revision of the cluster's bucket that this member has dealt with.", nil, nil)
	membersDesc  = prometheus.NewDesc("fingerpost_cluster_members", "Members, this one included, by whether they are up, silent or stopped.", []string{"state"}, nil)
	problemsDesc = prometheus.NewDesc("fingerpost_cluster_problems", "Entries that are skipped, and other faults of the last minute.", nil, nil)
	behindDesc   = prometheus.NewDesc("fingerpost_cluster_disk_distrusted",
		"1 while a cache node that has just started revalidates what is on its disk, because it may have missed purges.", nil, nil)
)

func (c *Cluster) registerMetrics() {
	c.traffic = prometheus.NewCounterVec(prometheus.CounterOpts{
		Name: "fingerpost_cluster_report_bytes_total", Help: "Payload of the beats and reports that members send each other.",
	}, []string{"kind", "direction"})
	c.options.Registerer.MustRegister(c.traffic, collector{c})
}

type collector struct{ *Cluster }

func (collector) Describe(out chan<- *prometheus.Desc) {
	for _, desc := range []*prometheus.Desc{connectedDesc, versionDesc, membersDesc, problemsDesc, behindDesc} {
		out <- desc
	}
}

func (c collector) Collect(out chan<- prometheus.Metric) {
	gauge := func(desc *prometheus.Desc, value float64, labels ...string) {
		out <- prometheus.MustNewConstMetric(desc, prometheus.GaugeValue, value, labels...)
	}
	status, number := c.Status(), map[bool]float64{true: 1}
	gauge(connectedDesc, number[status.Connected])
	gauge(versionDesc, float64(status.StateVersion))
	gauge(problemsDesc, float64(len(status.Problems)))
	counts := map[MemberState]float64{Up: 0, Silent: 0, Stopped: 0}
	for _, m := range status.Members {
		counts[m.State]++
	}
	for state, count := range counts {
		gauge(membersDesc, count, string(state))
	}
	if c.triggers != nil {
		gauge(behindDesc, number[!c.triggers.level.Load()])
	}
}
