package dnsrr

import (
	"slices"

	"github.com/prometheus/client_golang/prometheus"

	"fingerpost/dnsrr/internal/wire"
)

func describe(name, help string, labels ...string) *prometheus.Desc {
	return prometheus.NewDesc("fingerpost_dns_"+name, help, labels, nil)
}

var (
	responsesMetric   = describe("responses_total", "DNS responses.", "transport", "rcode")
	featuresMetric    = describe("response_features_total", "DNS responses that had a feature; one response may have several.", "feature")
	droppedMetric     = describe("dropped_total", "DNS packets that got no response.", "reason")
	slippedMetric     = describe("rate_limit_slipped_total", "Responses over the rate limit that were replaced by a hint to use TCP or a cookie.")
	faultsMetric      = describe("faults_total", "Queries that met an internal error.")
	connectionsMetric = describe("tcp_connections", "Open TCP connections.")
	closedMetric      = describe("tcp_closed_total", "TCP connections that the server closed to keep within its limits.", "reason")
	signaturesMetric  = describe("signatures_total", "RRsets signed.")
	deferredMetric    = describe("signing_deferred_total", "Queries sent to TCP, or failed there, for want of time to sign them.")
	flattenMetric     = describe("flatten_failures_total", "Failed lookups of the targets of hosts at a zone's apex.")
	serialMetric      = describe("zone_serial", "The SOA serial number of each zone in service.", "zone")
)

// collector adds up the counters when they are scraped.
type collector struct{ *Server }

func (collector) Describe(out chan<- *prometheus.Desc) {
	for _, metric := range []*prometheus.Desc{
		responsesMetric, featuresMetric, droppedMetric, slippedMetric, faultsMetric, connectionsMetric, closedMetric,
		signaturesMetric, deferredMetric, flattenMetric, serialMetric,
	} {
		out <- metric
	}
}

func (c collector) Collect(out chan<- prometheus.Metric) {
	counter := func(metric *prometheus.Desc, value uint64, labels ...string) {
		out <- prometheus.MustNewConstMetric(metric, prometheus.CounterValue, float64(value), labels...)
	}
	c.mu.Lock()
	sockets := c.sockets
	c.mu.Unlock()

	var sum totals
	var unread, unsent uint64
	sum.add(1, &c.tcpTally)
	for _, socket := range sockets {
		sum.add(0, socket.tally)
		sum.features[slices.Index(features[:], "truncated")] += socket.Truncated()
		queries, responses := socket.Dropped()
		unread, unsent = unread+queries, unsent+responses
	}
	for transport, name := range transports {
		for i, rcode := range wire.Rcodes {
			counter(responsesMetric, sum.responses[transport][i], name, rcode.String())
		}
	}
	for i, name := range features {
		counter(featuresMetric, sum.features[i], name)
	}
	counter(droppedMetric, unread, "receive-buffer-full")
	counter(droppedMetric, unsent, "send-failed")
	counter(droppedMetric, c.events[eventIgnored].Load(), "not-a-query")
	counter(droppedMetric, c.events[eventRateDropped].Load(), "rate-limit")
	counter(slippedMetric, c.events[eventRateSlipped].Load())
	counter(faultsMetric, c.events[eventFault].Load())
	counter(closedMetric, c.tcp.Evicted.Load(), "evicted")
	counter(closedMetric, c.tcp.TimedOut.Load(), "timeout")
	counter(signaturesMetric, c.signatures.Made())
	counter(deferredMetric, c.events[eventUnsigned].Load())
	counter(flattenMetric, c.flattener.Failures())
	out <- prometheus.MustNewConstMetric(connectionsMetric, prometheus.GaugeValue, float64(c.tcp.Open()))
	for origin, z := range c.live.Load().zones {
		out <- prometheus.MustNewConstMetric(serialMetric, prometheus.GaugeValue, float64(z.Serial()), hostname(origin))
	}
}

type totals struct {
	responses [len(transports)][len(wire.Rcodes)]uint64
	features  [len(features)]uint64
}

func (sum *totals) add(transport int, t *tally) {
	for i, rcode := range wire.Rcodes {
		for set := range t[rcode] {
			n := t[rcode][set].Load()
			sum.responses[transport][i] += n
			for bit := range features {
				sum.features[bit] += n * uint64(set>>bit&1)
			}
		}
	}
}
