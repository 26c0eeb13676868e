// Package live holds the running state. Every change, whether a reload, a changed file, a pull or
// a push, is read and built aside and then swapped in; one that fails changes nothing.
package live

import (
	"context"
	"crypto/tls"
	"fmt"
	"log/slog"
	"path/filepath"
	"runtime/debug"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"fingerpost/cachenode"
	"fingerpost/dnsrr"
	"fingerpost/httprr"
	"fingerpost/internal/cluster"
	"fingerpost/internal/config"
	"fingerpost/internal/diag"
	"fingerpost/internal/feed"
	"fingerpost/internal/httpserve"
	"fingerpost/internal/monitor"
	"fingerpost/internal/route"
	"fingerpost/internal/triggers"
)

// Options are a System's ties to its process.
type Options struct {
	Log *slog.Logger
	// Level is set from the configuration, at start and on reload.
	Level   *slog.LevelVar
	Metrics prometheus.Registerer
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
	// tried has for each document a channel that is closed when its latest puller has made its first attempt.
	tried map[string]<-chan struct{}
}

// New reads all that c names and makes it live. The System is nil if the list has errors.
func New(ctx context.Context, c *config.Config, warnings diag.List, o Options) (*System, diag.List) {
	defer releaseAfter(time.Now())
	s := &System{options: o, changed: make(chan struct{}), stopFollowing: func() {}}
	s.ctx, s.cancel = context.WithCancel(context.WithoutCancel(ctx))
	s.state.Store(&State{})
	s.Monitor = monitor.New(monitor.Options{Logger: o.Log, Registerer: o.Metrics, StateFile: filepath.Join(string(c.StateDir), "shares.json")})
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
		s.Router = route.NewRouter(o.Metrics)
		if c.Router.DNS != nil {
			s.DNS = dnsrr.New(dnsrr.Options{Logger: o.Log, Metrics: o.Metrics, QueryLog: &s.logs.queries})
		}
		if c.Router.HTTP != nil {
			s.redirector = httprr.New(httprr.Options{Router: s.Router, AccessLog: &s.logs.access, Metrics: o.Metrics})
			s.Redirector = httpserve.New(s.redirector.Handle, limitsOf(c.Router.HTTP), o.Log)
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
			s.options.Log.Error("cannot close the cache", "error", err)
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

// apply builds in and makes it live. The caller holds changing.
func (s *System) apply(in *inputs) error {
	if s.frozen {
		return ErrFrozen
	}
	state, problems := s.builder().build(in, s.State())
	if state == nil {
		return problems
	}
	return s.commit(state)
}

// commit stores what is new in a built state, and swaps it in. The caller holds changing.
func (s *System) commit(next *State) error {
	previous, c := s.State(), next.Config()
	for name, doc := range next.in.documents {
		if doc.unsaved == nil {
			continue
		}
		if err := doc.unsaved.Save(); err != nil && doc.version.Origin == feed.Push {
			return fmt.Errorf("%w: %w", ErrNotStored, err)
		} else if err != nil {
			s.options.Log.Warn("cannot update the state directory", "document", name, "error", err)
		}
		doc.unsaved = nil
		next.in.documents[name] = doc
	}
	next.applyDrains()
	if next.plan != previous.plan {
		next.plan.Probe(s.ctx)
		next.plan.Commit()
		s.Router.Swap(next.Routes)
	}
	if next.DNS != previous.DNS {
		s.DNS.Swap(next.DNS)
	}
	if s.Redirector != nil {
		s.redirector.SetTrust(next.trust())
		s.Redirector.Update(next.settings(c.Router.HTTP, next.in.credentials.redirector))
	}
	if s.Node != nil {
		if next.cache != previous.cache {
			s.Node.Swap(next.cache)
		}
		s.Node.Control().MetadataExpired.Store(next.in.documents[CacheMetadata].expired)
		settings := next.settings(&c.Cache.HTTP, next.in.credentials.cache)
		settings.ErrorFields = "Cache-Status: " + c.Cache.Name + "; detail=bad-request\r\n"
		s.Cache.Update(settings)
	}
	s.state.Store(next)
	s.signalChange()
	s.reportNewWarnings(previous, next)
	return nil
}

// signalChange wakes the pulls and the callback. The caller holds changing.
func (s *System) signalChange() {
	close(s.changed)
	s.changed = make(chan struct{})
}

func (s *State) settings(h *config.HTTP, certificates *tls.Config) httpserve.Settings {
	settings := httpserve.Settings{TLS: certificates}
	if h.ProxyProtocol {
		settings.ProxyProtocolFrom = s.trust()
	}
	return settings
}

func (s *System) reportNewWarnings(previous, next *State) {
	var known diag.List
	if previous.in != nil {
		known = previous.Warnings()
	}
	if fresh := slices.DeleteFunc(next.Warnings(), func(d diag.Diagnostic) bool { return slices.Contains(known, d) }); len(fresh) > 0 {
		s.options.Report(fresh)
	}
}

// releaseAfter hands memory back to the system after a slow change: loading a large table
// leaves several times its size in garbage, which an idle collector would keep for minutes.
func releaseAfter(began time.Time) {
	if time.Since(began) > 100*time.Millisecond {
		debug.FreeOSMemory()
	}
}
