package dnsrr

import (
	"sync/atomic"

	"github.com/prometheus/client_golang/prometheus"

	"fingerpost/dnsrr/internal/cookie"
	"fingerpost/dnsrr/internal/wire"
)

var transports = [2]string{"udp", "tcp"}

// features are things that may be true of an exchange, in the order of their bits in a tally's index.
var features = [...]string{"routed", "subnet", "dnssec", "valid-cookie", "truncated", "slow-path"}

// tally counts responses by code and by the set of their features, so that a response has one counter.
type tally [wire.BadCookie + 1][1 << len(features)]atomic.Uint64

func (t *tally) add(r *responder, tuned bool) {
	set := count(r.host != nil) | count(r.query.Subnet.IsValid())<<1 | count(r.query.DNSSEC)<<2 |
		count(r.cookieStatus == cookie.Valid)<<3 | count(r.response.Truncated)<<4 | count(!tuned)<<5
	r.run.Add(&t[r.response.Rcode][set])
}

// run is the like responses in a row that are not yet counted. Most of a batch then costs one atomic add.
type run struct {
	counter *atomic.Uint64
	length  uint64
}

// Add counts one on counter, by the time that the run ends.
func (r *run) Add(counter *atomic.Uint64) {
	if counter != r.counter {
		r.end()
		r.counter = counter
	}
	r.length++
}

func (r *run) end() {
	if r.length > 0 {
		r.counter.Add(r.length)
		r.length = 0
	}
}

// Events are rare enough for all cores to share their counters.
const (
	eventIgnored = iota
	eventRateDropped
	eventRateSlipped
	eventUnsigned
	eventFault
	events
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
