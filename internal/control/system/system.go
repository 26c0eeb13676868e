// Package system assembles what a configuration calls for: the roles, the live state that they serve,
// and the sources of changes to it. It starts and stops them in order, and opens no listener.
package system

import (
	"context"
	"log/slog"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"fingerpost/dnsrr"
	"fingerpost/internal/base/diag"
	"fingerpost/internal/control/cacherole"
	"fingerpost/internal/control/cluster"
	"fingerpost/internal/control/config"
	"fingerpost/internal/control/drains"
	"fingerpost/internal/control/fleet"
	"fingerpost/internal/control/journal"
	"fingerpost/internal/control/live"
	"fingerpost/internal/control/puller"
	"fingerpost/internal/control/routerrole"
	"fingerpost/internal/control/watcher"
	"fingerpost/internal/transport/httpserve"
)

// Options are a System's ties to its process.
type Options struct {
	Logger *slog.Logger
	// Level is set from the configuration, at start and on reload.
	Level      *slog.LevelVar
	Registerer prometheus.Registerer
	// Report is told of new warnings, and of the errors of each rejected change.
	Report func(diag.List)
}

// System is one running configuration.
type System struct {
	// Each of these is nil if the configuration has no such section.
	Router *routerrole.Role
	Cache  *cacherole.Role
	Fleet  *fleet.Member

	options Options
	live    *live.Live
	journal *journal.Journal
	drains  *drains.Store
	pulls   *puller.Pullers
	logs    eventLogs
	// reloading makes reloads take turns. No push, pull or drain takes it.
	reloading sync.Mutex

	ctx    context.Context // ends with Close
	cancel context.CancelFunc
	tasks  sync.WaitGroup
}

// New reads all that c names and makes it live. The System is nil if the list has errors.
func New(ctx context.Context, c *config.Config, warnings diag.List, o Options) (*System, diag.List) {
	defer live.ReleaseMemory(time.Now())
	s := &System{options: o, journal: journal.New(o.Logger, o.Report, o.Registerer)}
	s.ctx, s.cancel = context.WithCancel(context.WithoutCancel(ctx))
	s.drains = openDrains(c, o.Logger, &warnings)
	s.live = live.New(s.ctx, live.Options{Roles: s.makeRoles(c), Logger: o.Logger, Committed: s.committed})
	s.pulls = puller.New(s.ctx, s.live, s.journal, o.Logger)
	o.Registerer.MustRegister(statusCollector{s})

	draft, problems := s.rehearse(ctx, c, warnings)
	if draft != nil {
		problems = s.open(c)
	}
	if !problems.HasErrors() {
		problems = s.commitConfig(c, draft)
	}
	if problems.HasErrors() {
		s.Close()
		return nil, problems
	}
	return s, nil
}

func openDrains(c *config.Config, log *slog.Logger, warnings *diag.List) *drains.Store {
	store, err := drains.Open(string(c.StateDir), log)
	if err != nil {
		c.Warnf(warnings, "state-dir", "no dCDN is drained: %v", err)
	}
	return store
}

func (s *System) makeRoles(c *config.Config) (roles []live.Role) {
	o := s.options
	cache := cacherole.Options{Journal: s.journal, AccessLog: &s.logs.access, Logger: o.Logger, Registerer: o.Registerer}
	if c.Router != nil {
		s.Router = routerrole.New(c, routerrole.Options{
			Drains: s.drains, AccessLog: &s.logs.access, QueryLog: &s.logs.queries, Logger: o.Logger, Registerer: o.Registerer,
		})
		cache.Onward, roles = s.Router.Onward, append(roles, s.Router)
	}
	if c.Cache != nil {
		s.Cache = cacherole.New(cache)
		roles = append(roles, s.Cache)
	}
	return roles
}

// open makes the parts that touch the disk, which wait until the configuration has proved sound.
func (s *System) open(c *config.Config) diag.List {
	o := fleet.Options{
		Live: s.live, Drains: s.drains, Journal: s.journal, Roles: map[cluster.Role]cluster.Sharer{},
		Logger: s.options.Logger, Registerer: s.options.Registerer,
	}
	if s.Router != nil {
		o.Roles[cluster.Router] = s.Router.Sharer()
	}
	if s.Cache != nil {
		if problems := s.Cache.Open(c.Cache); problems.HasErrors() {
			return problems
		}
		o.Roles[cluster.Cache], o.Parts = s.Cache.Sharer()
	}
	var shared *cluster.Cluster
	if c.Cluster != nil {
		s.Fleet = fleet.New(c, o)
		shared = s.Fleet.Cluster
	}
	if s.Cache != nil {
		s.Cache.Connect(c, s.live, s.pulls, shared)
	}
	return nil
}

// committed tells those who follow the live state of a change.
func (s *System) committed(previous, next *live.State) {
	s.journal.ReportNewWarnings(previous, next)
	// A reload reads the credentials too.
	if next.Inputs.Credentials != previous.Inputs.Credentials {
		s.pulls.Restart()
	}
	if s.Cache != nil {
		s.Cache.Committed()
	}
}

// Servers are what a process gives its viewers' sockets to. Those that are not configured are nil.
type Servers struct {
	DNS               *dnsrr.Server
	Redirector, Cache *httpserve.Server
}

// Servers returns the servers of the roles.
func (s *System) Servers() (servers Servers) {
	if s.Router != nil {
		servers.DNS, servers.Redirector = s.Router.DNS, s.Router.HTTP
	}
	if s.Cache != nil {
		servers.Cache = s.Cache.HTTP
	}
	return servers
}

// Start makes the first pulls, and from then on follows URLs, files and the cluster.
func (s *System) Start() {
	s.pulls.Start()
	s.awaitFirstPulls()
	if s.Fleet != nil {
		s.Fleet.Start()
	}
	s.runTriggers(true)
	s.tasks.Go(func() { watcher.New(s.live, s.journal, &s.reloading).Run(s.ctx) })
}

func (s *System) awaitFirstPulls() {
	s.pulls.AwaitFirstPulls(func(dcdn string) bool { return s.Router.Healthy(dcdn) })
}

func (s *System) runTriggers(run bool) {
	if s.Cache != nil {
		s.Cache.RunTriggers(run)
	}
}

// Announce says that the listeners answer. From now on the cache node, if there is one, keeps its uCDN up to date.
func (s *System) Announce() {
	if s.Cache == nil {
		return
	}
	if s.Router != nil {
		s.tasks.Go(func() { s.Router.Recheck(s.ctx) }) // the node may be one of this process's own dCDNs
	}
	s.tasks.Go(func() { s.Cache.Announce(s.ctx) })
}

// Withdraw drains the cache node, if there is one, and tries once to tell the uCDN.
func (s *System) Withdraw(ctx context.Context) {
	if s.Cache != nil {
		s.Cache.Withdraw(ctx)
	}
}

// Freeze refuses changes, or allows them again. A process that is handing over to a
// successor must not acknowledge what the successor will never read.
func (s *System) Freeze(frozen bool) {
	if s.Fleet != nil {
		s.Fleet.Freeze(frozen)
	}
	// Triggers make changes, so they stop first and resume last.
	s.runTriggers(false)
	s.live.Freeze(frozen)
	s.drains.Freeze(frozen)
	s.runTriggers(!frozen)
}

// Close ends the background work and closes the cache and the logs. The listeners must have stopped.
func (s *System) Close() {
	s.runTriggers(false)
	s.live.Freeze(true)
	s.cancel()
	if s.Fleet != nil {
		s.Fleet.Close()
	}
	s.tasks.Wait()
	s.pulls.Wait()
	if s.Router != nil {
		s.Router.Close()
	}
	if s.Cache != nil {
		s.Cache.Close()
	}
	s.logs.close()
}
