// Package live holds the running state. Every change, whether a reload, a changed file, a pull or
// a push, is read and built aside and then swapped in; one that fails changes nothing.
package live

import (
	"context"
	"log/slog"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"fingerpost/cachenode"
	"fingerpost/dnsrr"
	"fingerpost/httprr"
	"fingerpost/internal/base/diag"
	"fingerpost/internal/control/cluster"
	"fingerpost/internal/control/config"
	"fingerpost/internal/control/monitor"
	"fingerpost/internal/control/triggers"
	"fingerpost/internal/model/route"
	"fingerpost/internal/transport/httpserve"
)

// Options are a System's ties to its process.
type Options struct {
	Logger *slog.Logger
	// Level is set from the configuration, at start and on reload.
	Level      *slog.LevelVar
	Registerer prometheus.Registerer
	// Report is told of each new warning, and of the errors of each rejected change.
	Report func(diag.List)
}

// System is the servers that a configuration calls for, and the state that they serve.
// Those of an absent role are nil. It opens no listener.
type System struct {
	Cluster    *cluster.Cluster
	Router     *route.Router
	Monitor    *monitor.Monitor
	DNS        *dnsrr.Server
	Redirector *httpserve.Server
	Node       *cachenode.Node
	Cache      *httpserve.Server
	Triggers   *triggers.Service

	options    Options
	redirector *httprr.Redirector
	logs       eventLogs
	state      atomic.Pointer[State]
	failures   failures
	changes    *prometheus.CounterVec
	announcer  announcer

	ctx    context.Context // ends with Close
	cancel context.CancelFunc
	tasks  sync.WaitGroup

	// changing is held while a change is built and swapped. No viewer's request takes it.
	changing      sync.Mutex
	changed       chan struct{} // closed by the next swap
	frozen        bool
	stopFollowing context.CancelFunc
	// attempts has the first attempt of each document's latest puller.
	attempts map[string]firstAttempt
}

// New reads all that c names and makes it live. The System is nil if the list has errors.
func New(ctx context.Context, c *config.Config, warnings diag.List, o Options) (*System, diag.List) {
	defer releaseAfter(time.Now())
	s := &System{options: o, changed: make(chan struct{}), stopFollowing: func() {}}
	s.ctx, s.cancel = context.WithCancel(context.WithoutCancel(ctx))
	s.state.Store(&State{})
	s.Monitor = monitor.New(monitor.Options{Logger: o.Logger, Registerer: o.Registerer, StateFile: filepath.Join(string(c.StateDir), "shares.json")})
	s.registerMetrics()
	state, problems := s.builder().readAndBuild(ctx, newInputs(c, warnings), c, s.State())
	if state != nil {
		s.makeServers(c, &problems)
	}
	if !problems.HasErrors() {
		problems.Add(s.commitWithLogs(state)...)
	}
	if problems.HasErrors() {
		s.Close()
		return nil, problems
	}
	return s, nil
}

func (s *System) builder() builder { return builder{monitor: s.Monitor, accessLog: &s.logs.access} }

func (s *System) makeServers(c *config.Config, problems *diag.List) {
	o := s.options
	if c.Router != nil {
		s.Router = route.NewRouter(o.Registerer)
		if c.Router.DNS != nil {
			s.DNS = dnsrr.New(dnsrr.Options{Logger: o.Logger, Registerer: o.Registerer, QueryLog: &s.logs.queries})
		}
		if c.Router.HTTP != nil {
			s.redirector = httprr.New(httprr.Options{Router: s.Router, AccessLog: &s.logs.access, Registerer: o.Registerer})
			s.Redirector = httpserve.New(s.redirector.Handle, limitsOf(c.Router.HTTP), o.Logger)
		}
	}
	if c.Cache != nil {
		s.makeNode(c.Cache, problems)
	}
	if c.Cluster != nil {
		s.makeCluster(c)
	}
	if s.Node != nil {
		s.makeTriggers(c)
	}
}

func limitsOf(h *config.HTTP) httpserve.Limits {
	return httpserve.Limits{
		HeaderTimeout: h.HeaderTimeout, IdleTimeout: h.IdleTimeout, StallTimeout: h.StallTimeout,
		MaxHeaderSize: int(h.MaxHeaderSize), MaxBodySize: int64(h.MaxBodySize), MaxConnections: h.MaxConnections,
	}
}

// State returns the live state.
func (s *System) State() *State { return s.state.Load() }

// Start makes the first pulls, and from then on follows URLs and files.
func (s *System) Start() {
	s.changing.Lock()
	firstPulls := s.follow()
	s.changing.Unlock()
	firstPulls()
	if s.Cluster != nil {
		s.Cluster.Start()
	}
	s.runTriggers(true)
	s.tasks.Go(s.watchFiles)
}

// Close ends the background work and closes the cache and the logs. The listeners must have stopped.
func (s *System) Close() {
	s.runTriggers(false)
	s.cancel()
	if s.Cluster != nil {
		s.Cluster.Close()
	}
	s.tasks.Wait()
	s.Monitor.Close()
	if s.Node != nil {
		if err := s.Node.Close(); err != nil {
			s.options.Logger.Error("cannot close the cache", "error", err)
		}
	}
	s.logs.close()
}

// Freeze refuses changes, or allows them again. A process that is handing over to a
// successor must not acknowledge what the successor will never read.
func (s *System) Freeze(frozen bool) {
	if s.Cluster != nil {
		s.Cluster.Freeze(frozen)
	}
	// Triggers make changes, so they stop first and resume last.
	s.runTriggers(false)
	s.changing.Lock()
	s.frozen = frozen
	s.changing.Unlock()
	s.runTriggers(!frozen)
}
