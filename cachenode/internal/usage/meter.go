// Package usage makes a cache node a dCDN: it measures the six figures that a capacity limit can name,
// keeps the node inside its own limits, and writes its advertisement and telemetry.
//
// A request touches only atomic counters. Beside the requests, a tick turns the counters into
// rates and renews the quotas, and a slower one evicts down to the storage limits.
package usage

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/valyala/fasthttp"

	"fingerpost/cachenode/internal/store"
	"fingerpost/internal/base/timing"
	"fingerpost/internal/model/capacity"
	"fingerpost/internal/model/cdni"
	"fingerpost/internal/transport/httpserve"
)

const (
	tickInterval = 100 * time.Millisecond
	trimInterval = 250 * time.Millisecond
)

// Meter is the usage of one node. Its methods are safe for concurrent use.
type Meter struct {
	plan     atomic.Pointer[plan]
	draining atomic.Bool
	store    *store.Store

	stop  context.CancelFunc
	loops sync.WaitGroup

	// mu guards what follows, and the parts of each account that requests do not touch.
	mu     sync.Mutex
	peers  map[string]*peer
	onward func() []capacity.Usage
}

// New starts to measure a node that keeps its objects in s. It has no limits until Configure.
func New(s *store.Store) *Meter {
	m := newMeter(s)
	var ctx context.Context
	ctx, m.stop = context.WithCancel(context.Background())
	m.loops.Go(func() { timing.Every(ctx, tickInterval, func() { m.tick(time.Now()) }) })
	m.loops.Go(func() { timing.Every(ctx, trimInterval, m.trim) })
	return m
}

func newMeter(s *store.Store) *Meter {
	m := &Meter{store: s, peers: map[string]*peer{}, onward: func() []capacity.Usage { return nil }}
	m.plan.Store(newPlan(nil, nil, nil))
	return m
}

// Close stops the measuring.
func (m *Meter) Close() {
	m.stop()
	m.loops.Wait()
}

// Configure puts the node's advertisement and metadata in force. Either may be nil.
// What has been measured of a scope that stays is kept.
func (m *Meter) Configure(advertised *cdni.Advertisement, hosts *cdni.HostIndex) {
	m.mu.Lock()
	defer m.mu.Unlock()
	p := newPlan(advertised, hosts, m.plan.Load().accounts)
	for _, a := range p.accounts {
		m.renew(a, 0)
	}
	m.plan.Store(p)
}

// SetDraining makes the node send viewers back and withdraw its target, or ends that.
func (m *Meter) SetDraining(draining bool) { m.draining.Store(draining) }

// Draining reports what SetDraining last set.
func (m *Meter) Draining() bool { return m.draining.Load() }

// Scope is what a request is for. An id is empty if the metadata gives none.
type Scope struct{ Host, ServiceID, PropertyID string }

// Verdict says whether to serve a request, or why not.
type Verdict uint8

// The verdicts.
const (
	Admitted Verdict = iota
	Draining
	OverLimit
)

// Admit counts a request and, if it is admitted, its bytes and its connection. A request that
// mustServe, having nowhere else to go, is always admitted. Admit allocates nothing.
func (m *Meter) Admit(ctx *fasthttp.RequestCtx, scope Scope, mustServe bool) Verdict {
	var room [8]*account
	accounts := m.plan.Load().accountsOf(scope, room[:0])
	verdict := Admitted
	for _, a := range accounts {
		// Requests that are sent back count too. They show the uCDN how far over the limit it is.
		a.arrived.Add(1)
		if a.full(ctx) {
			verdict = OverLimit
		}
	}
	if m.draining.Load() {
		verdict = Draining
	}
	if verdict != Admitted && !mustServe {
		return verdict
	}
	for _, a := range accounts {
		a.requests.used.Add(1)
		httpserve.CountBytes(ctx, &a.bytes.used)
		httpserve.CountConnection(ctx, &a.sessions.used)
	}
	return Admitted
}

func (m *Meter) tick(now time.Time) {
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, a := range m.plan.Load().accounts {
		m.renew(a, a.sample(now))
	}
}

// renew sets what an account may use until the next tick, elapsed seconds after the last.
func (m *Meter) renew(a *account, elapsed float64) {
	allowed := func(kind capacity.Kind) (most, part float64) {
		return m.allowance(a, kind, a.traffic(kind), a.limits[kind].Hard)
	}
	most, part := allowed(capacity.Requests)
	a.requests.refill(most, part, elapsed)
	most, part = allowed(capacity.Egress)
	a.bytes.refill(most/8, part/8, elapsed)
	most, _ = allowed(capacity.Sessions)
	a.sessions.setCeiling(most)
}
