package cachenode

import (
	"strconv"

	"github.com/prometheus/client_golang/prometheus"
)

// Stats is a node's totals since it started, and how full it is.
type Stats struct {
	// Requests counts by result: hit, stale, revalidated, collapsed, miss, pass, fallback and local.
	Requests    map[string]uint64 `json:"requests"`
	BytesSent   uint64            `json:"bytes-sent"`
	OriginBytes uint64            `json:"origin-bytes"`
	Objects     int64             `json:"objects"`
	Memory      Tier              `json:"memory"`
	// Disk has a Limit of 0 if there is none.
	Disk Tier `json:"disk"`
}

// Tier is the bytes of memory or of disk, fills in flight included.
type Tier struct {
	Used  int64 `json:"used"`
	Limit int64 `json:"limit"`
}

// Stats returns the current figures.
func (n *Node) Stats() Stats {
	stored := n.store.Stats()
	stats := Stats{
		Requests: map[string]uint64{}, OriginBytes: n.fetcher.OriginBytes.Load(), Objects: stored.Objects(),
		Memory: Tier{stored.MemoryBytes, stored.MemoryLimit}, Disk: Tier{stored.DiskBytes, stored.DiskLimit},
	}
	for _, t := range *n.ucdn.counters.services.Load() {
		for r, name := range resultNames {
			stats.Requests[name] += t.requests[r].Load()
			stats.BytesSent += t.bytes[r].Load()
		}
	}
	return stats
}

// metrics lists every description, in the order made.
var metrics []*prometheus.Desc

func describe(name, help string, labels ...string) *prometheus.Desc {
	metrics = append(metrics, prometheus.NewDesc("fingerpost_cache_"+name, help, labels, nil))
	return metrics[len(metrics)-1]
}

var (
	trafficLabels = []string{"result", "service_id", "property_id", "traffic_type"}

	requestsMetric      = describe("requests_total", "Viewers' requests, by how they were answered.", trafficLabels...)
	sentMetric          = describe("sent_bytes_total", "Bytes of finished responses, heads included.", trafficLabels...)
	responsesMetric     = describe("responses_total", "Responses, by class of status.", "code")
	brokenRepliesMetric = describe("broken_responses_total", "Responses that did not reach their end, through the viewer or the origin.")
	originBytesMetric   = describe("origin_bytes_total", "Bytes of bodies read from origins.")
	brokenFillsMetric   = describe("broken_fills_total", "Bodies that the origin cut short or stalled in, and that were not stored.")
	usedMetric          = describe("used_bytes", "Bytes of stored objects and of fills in flight.", "tier")
	limitMetric         = describe("limit_bytes", "The configured size.", "tier")
	objectsMetric       = describe("objects", "Stored cache keys, each with all its variants and slices.", "tier")
	evictionsMetric     = describe("evictions_total", "Entries that left a tier to make room.")
	faultsMetric        = describe("storage_faults_total", "Damaged cache files and failed writes.")
	takenAwayMetric     = describe("bodies_taken_away_total", "Bodies whose room was taken back from slow viewers.")
	purgesMetric        = describe("pending_purges", "Purges in force whose objects have not all been deleted yet.")
)

// collector reads the counters when they are scraped, so a request pays only for adding to them.
type collector struct{ node *Node }

func (collector) Describe(out chan<- *prometheus.Desc) {
	for _, d := range metrics {
		out <- d
	}
}

func (c collector) Collect(out chan<- prometheus.Metric) {
	counter := func(d *prometheus.Desc, value uint64, labels ...string) {
		out <- prometheus.MustNewConstMetric(d, prometheus.CounterValue, float64(value), labels...)
	}
	gauge := func(d *prometheus.Desc, value int64, labels ...string) {
		out <- prometheus.MustNewConstMetric(d, prometheus.GaugeValue, float64(value), labels...)
	}
	counters, stored := c.node.ucdn.counters, c.node.store.Stats()
	for s, t := range *counters.services.Load() {
		for r, name := range resultNames {
			if requests := t.requests[r].Load(); requests > 0 || s == (service{}) {
				counter(requestsMetric, requests, name, s.id, s.property, s.trafficType)
				counter(sentMetric, t.bytes[r].Load(), name, s.id, s.property, s.trafficType)
			}
		}
	}
	for i := range counters.byStatus {
		counter(responsesMetric, counters.byStatus[i].Load(), strconv.Itoa(i+2)+"xx")
	}
	counter(brokenRepliesMetric, counters.brokenReplies.Load())
	counter(originBytesMetric, c.node.fetcher.OriginBytes.Load())
	counter(brokenFillsMetric, c.node.fetcher.BrokenFills.Load())
	counter(evictionsMetric, stored.Evictions)
	counter(faultsMetric, stored.Faults)
	counter(takenAwayMetric, stored.BodiesTakenAway)
	gauge(purgesMetric, int64(stored.PendingPurges))
	gauge(usedMetric, stored.MemoryBytes, "memory")
	gauge(limitMetric, stored.MemoryLimit, "memory")
	gauge(objectsMetric, stored.MemoryObjects, "memory")
	if stored.DiskLimit > 0 {
		gauge(usedMetric, stored.DiskBytes, "disk")
		gauge(limitMetric, stored.DiskLimit, "disk")
		gauge(objectsMetric, stored.DiskObjects, "disk")
	}
}
