// Package monitor is the router's live view of its dCDNs: their health, their usage, and the
// capacity gates that follow from it. It outlives reloads. Each dCDN is watched by goroutines
// of its own, and no lock is held while one is waited for, so a bad one affects no other.
package monitor

import (
	"crypto/rand"
	"log/slog"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"fingerpost/internal/model/cdni"
)

// DCDN says how to watch one dCDN.
type DCDN struct {
	Name string
	// Client carries the dCDN's TLS settings and token.
	Client *http.Client
	// Health and Telemetry are URLs, or empty.
	Health, Telemetry string
	Prometheus        Prometheus
	// Poll is the time between checks; 0 means 5 seconds.
	Poll time.Duration
	// Rise and Fall are how many checks in a row change the health; 0 means 2.
	Rise, Fall int
	// Advertisement is nil if there is none yet.
	Advertisement *cdni.Advertisement
}

// Prometheus names a server that has some of a dCDN's metrics.
type Prometheus struct {
	// URL is the server's root, or its /api/v1/query.
	URL string
	// Client is nil for the dCDN's.
	Client *http.Client
	// Queries holds PromQL by "SOURCE-ID/METRIC", "METRIC" or the id of a limit.
	Queries map[string]string
}

// Options configure a Monitor. The zero value is usable.
type Options struct {
	// StateFile, unless empty, keeps the shares of shedding gates across a restart.
	StateFile  string
	Logger     *slog.Logger
	Registerer prometheus.Registerer
}

// Monitor watches dCDNs. Its methods are safe for concurrent use. Any number of Plans may be
// under way, but once one is committed the others must be prepared again.
type Monitor struct {
	log *slog.Logger
	// id tells this process's telemetry from any other's.
	id     string
	memory *memory

	// watched is read without a lock, so that nothing which only looks waits for a Commit.
	watched atomic.Pointer[watchList]
	// loops holds the goroutines of all watches, also those that have been told to stop.
	loops sync.WaitGroup

	// mu orders the changes. It is never held while anything is waited for.
	mu     sync.Mutex
	fleet  []string
	closed bool
}

// watchList is the dCDNs in force. It is immutable.
type watchList struct {
	inOrder []*watch
	byName  map[string]*watch
}

// New returns a Monitor with no dCDNs. It starts nothing and writes nothing.
func New(o Options) *Monitor {
	if o.Logger == nil {
		o.Logger = slog.New(slog.DiscardHandler)
	}
	m := &Monitor{log: o.Logger, id: rand.Text()}
	m.watched.Store(new(watchList))
	m.memory = recall(o.StateFile, m.log)
	if o.Registerer != nil {
		o.Registerer.MustRegister(collector{m})
	}
	return m
}

func (m *Monitor) current() []*watch { return m.watched.Load().inOrder }

// Close stops all watching. The gates and health stay as they are.
func (m *Monitor) Close() {
	m.mu.Lock()
	m.closed = true
	for _, w := range m.current() {
		w.cancel()
	}
	m.mu.Unlock()
	m.loops.Wait()
	m.memory.stop()
}
