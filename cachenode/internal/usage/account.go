package usage

import (
	"math"
	"sync/atomic"
	"time"

	"github.com/valyala/fasthttp"

	"fingerpost/internal/model/capacity"
	"fingerpost/internal/model/cdni"
	"fingerpost/internal/transport/httpserve"
)

// window is the time that rates are averaged over: long enough to smooth a few dozen
// requests a second, and short enough that a router is not kept waiting.
const window = 2 * time.Second

// account is the usage of one scope, or of the whole node.
type account struct {
	*counters
	// scope is nil for the whole node.
	scope *cdni.LimitScope
	// hosts are those whose stored objects count towards a scope.
	hosts []string
	// limits holds the lowest figures of each kind, which are infinite if it has no limit.
	limits [capacity.Kinds]capacity.Limit
}

// counters outlive a configuration, because responses and connections point to them.
type counters struct {
	arrived                   atomic.Int64
	requests, bytes, sessions quota

	samples []sample // of the last window, oldest first
}

type sample struct {
	at             time.Time
	arrived, bytes int64
}

func newCounters() *counters {
	c := new(counters)
	for _, q := range []*quota{&c.requests, &c.bytes, &c.sessions} {
		q.setCeiling(math.Inf(1))
	}
	return c
}

// full reports whether one more request would be above a hard limit. A session that has begun may go on.
func (c *counters) full(ctx *fasthttp.RequestCtx) bool {
	return c.requests.spent() || c.bytes.spent() || c.sessions.spent() && !httpserve.ConnectionCounted(ctx, &c.sessions.used)
}

// sample notes the counters, and returns the seconds since it last did.
func (c *counters) sample(now time.Time) (elapsed float64) {
	if len(c.samples) == 0 {
		c.samples = append(c.samples, sample{at: now.Add(-tickInterval)})
	}
	elapsed = now.Sub(c.samples[len(c.samples)-1].at).Seconds()
	c.samples = append(c.samples, sample{now, c.arrived.Load(), c.bytes.used.Load()})
	for len(c.samples) > 2 && now.Sub(c.samples[1].at) >= window-tickInterval/2 {
		c.samples = append(c.samples[:0], c.samples[1:]...)
	}
	return elapsed
}

// traffic returns a figure that is not one of storage.
func (c *counters) traffic(kind capacity.Kind) float64 {
	if kind == capacity.Sessions {
		return float64(c.sessions.used.Load())
	}
	if len(c.samples) == 0 {
		return 0
	}
	first, last := c.samples[0], c.samples[len(c.samples)-1]
	seconds := max(last.at.Sub(first.at), window-tickInterval/2).Seconds()
	if kind == capacity.Requests {
		return float64(last.arrived-first.arrived) / seconds
	}
	return 8 * float64(last.bytes-first.bytes) / seconds
}

// quota is a counter with a ceiling. Raised at a steady rate, the ceiling makes a token bucket
// that a request can test with two loads.
type quota struct {
	used, ceiling atomic.Int64
	exact         float64 // the ceiling before rounding
}

func (q *quota) spent() bool { return q.used.Load() >= q.ceiling.Load() }

func (q *quota) setCeiling(ceiling float64) {
	q.exact = ceiling
	q.ceiling.Store(whole(ceiling))
}

// refill allows rate for each elapsed second. One second of the node's own part can be saved up, so that
// a fleet saves no more than a lone node does. A response is never cut short, so it can run up a debt, which is
// forgiven when it has left the telemetry's window.
func (q *quota) refill(rate, part, elapsed float64) {
	if math.IsInf(rate, 1) {
		q.setCeiling(rate)
		return
	}
	used, depth := float64(q.used.Load()), min(rate, max(part, rate*elapsed, 1))
	q.setCeiling(max(used-rate*window.Seconds(), min(q.exact+rate*elapsed, used+depth)))
}

// whole rounds x to an integer, or gives the largest there is.
func whole(x float64) int64 {
	if x >= math.MaxInt64 {
		return math.MaxInt64
	}
	return int64(math.Round(x))
}
