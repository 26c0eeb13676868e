package monitor

import (
	"context"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"fingerpost/internal/base/timing"
	"fingerpost/internal/model/capacity"
)

// A check may take as long as the time between checks, within these bounds.
const (
	shortestTimeout = time.Second
	longestTimeout  = 5 * time.Second
)

// watch is one dCDN, for as long as it stays in the configuration.
type watch struct {
	name  string
	log   *slog.Logger
	state capacity.DCDN
	setup atomic.Pointer[setup]

	// cancel ends the loops. It is guarded by the Monitor's mu.
	cancel context.CancelFunc

	mu                    sync.Mutex
	health                health
	telemetry, prometheus feed
}

// feed is what is known of one source of readings.
type feed struct {
	last poll
	// document is the last that could be read, at goodAt.
	document document
	goodAt   time.Time
	failures uint64
}

func newWatch(name string, log *slog.Logger) *watch {
	w := &watch{name: name, log: log.With("dcdn", name), cancel: func() {}}
	w.setup.Store(&setup{limitSet: new(limitSet)})
	return w
}

// apply puts a planned setup in force. The loops keep their pace unless that changes,
// so frequent reloads neither hurry the checks nor starve them. The caller holds mu.
func (m *Monitor) apply(e *entry) {
	w, s := e.watch, e.setup
	old := w.setup.Swap(s)
	if s.limitSet != old.limitSet {
		for _, l := range s.limits {
			l.gate.SetLimit(l.figures)
		}
		m.shareLimits(w)
	}
	if s.Health != old.Health {
		w.restartHealth(e.check)
	}
	if s.Poll == old.Poll {
		return
	}
	w.cancel()
	var ctx context.Context
	ctx, w.cancel = context.WithCancel(context.Background())
	timeout := min(max(s.Poll, shortestTimeout), longestTimeout)
	m.loops.Go(func() {
		if e.check != nil {
			timing.Sleep(ctx, s.Poll)
		}
		repeat(ctx, s.Poll, timeout, w.checkHealth)
	})
	m.loops.Go(func() { repeat(ctx, s.Poll, timeout, w.poller(&w.telemetry, "telemetry", pollTelemetry)) })
	m.loops.Go(func() { repeat(ctx, s.Poll, timeout, w.poller(&w.prometheus, "Prometheus", pollPrometheus)) })
	m.loops.Go(func() {
		var ticker capacity.Ticker
		tick := func() { ticker.Tick(time.Now(), w.setup.Load().gates) }
		tick()
		timing.Every(ctx, capacity.TickInterval, tick)
	})
}

// repeat calls do now and then at every interval, each time under the timeout.
func repeat(ctx context.Context, interval, timeout time.Duration, do func(context.Context)) {
	for ctx.Err() == nil {
		next := time.Now().Add(interval)
		once, cancel := context.WithTimeout(ctx, timeout)
		do(once)
		cancel()
		timing.Sleep(ctx, time.Until(next))
	}
}

// poller returns one turn of the loop that keeps f current.
func (w *watch) poller(f *feed, what string, take func(context.Context, *setup) poll) func(context.Context) {
	return func(ctx context.Context) {
		result := take(ctx, w.setup.Load())
		if stopped(ctx) {
			return
		}
		result.feed()
		w.mu.Lock()
		defer w.mu.Unlock()
		was, is := f.last.problem(), result.problem()
		f.last = result
		switch {
		case is != nil:
			f.failures++
			if was == nil {
				w.log.Warn("no usable reading from "+what+"; the share will not rise", "error", is)
			}
		case was != nil:
			w.log.Info("readings from " + what + " are back")
		}
		if result.answered {
			f.document, f.goodAt = result.document, time.Now()
		}
	}
}

// stopped tells the end of the watch, which says nothing of the dCDN, from a timeout.
func stopped(ctx context.Context) bool { return ctx.Err() == context.Canceled }
