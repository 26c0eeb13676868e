// Package daemon runs a configuration: it opens the listeners, starts the servers in order, and stops them in order.
package daemon

import (
	"context"
	"io"
	"log/slog"
	"net"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"

	"fingerpost/internal/app/admin"
	"fingerpost/internal/base/buildinfo"
	"fingerpost/internal/control/config"
	"fingerpost/internal/control/journal"
	"fingerpost/internal/control/routerrole"
	"fingerpost/internal/control/system"
	"fingerpost/internal/model/route"
	"fingerpost/internal/transport/httpserve"
	"fingerpost/internal/transport/listen"
)

// Daemon is one running configuration.
type Daemon struct {
	system  *system.System
	servers system.Servers
	log     *slog.Logger
	admin   *admin.Server
}

// Options are a Daemon's ties to its process.
type Options struct {
	// Stderr gets the log.
	Stderr  io.Writer
	Sockets listen.Sockets
	// Successor says that another process answers on the same sockets until this one is ready.
	Successor bool
	// Drained says that the cache node begins drained, as that of the predecessor was.
	Drained bool
}

// Start runs the configuration at path, and returns once every listener answers. Its error is a diag.List.
func Start(ctx context.Context, path string, o Options) (*Daemon, error) {
	c, problems := config.Load(path)
	if c == nil {
		return nil, problems
	}
	metrics, options := newRegistry(), logging(c.Log.Format, o.Stderr)
	options.Registerer = metrics
	running, problems := system.New(ctx, c, problems, options)
	if running == nil {
		return nil, problems
	}
	d := &Daemon{system: running, servers: running.Servers(), log: options.Logger, admin: admin.New(backendOf(running), metrics, options.Logger)}
	if o.Drained && running.Cache != nil {
		running.Cache.SetDraining(true)
		d.log.Info("the cache node stays drained")
	}
	b := &binder{sockets: o.Sockets}
	serveAdmin, serveViewers := d.bind(c, b)
	if b.problems.HasErrors() {
		b.closeAll()
		running.Close()
		return nil, b.problems
	}
	// A first process says at once that it is starting. A successor must not: its predecessor is healthy.
	if !o.Successor {
		serveAdmin()
	}
	running.Start()
	if err := serveViewers(); err != nil {
		d.Close()
		return nil, err
	}
	d.admin.SetPhase(admin.Serving)
	if o.Successor {
		serveAdmin()
	}
	running.Announce()
	d.log.LogAttrs(ctx, slog.LevelInfo, "serving", append(b.opened, slog.String("version", buildinfo.Version()))...)
	return d, nil
}

// backendOf leaves a role that is absent as a nil interface.
func backendOf(s *system.System) admin.Backend {
	backend := admin.Backend{State: s, Changes: s}
	if s.Router != nil {
		backend.Router = s.Router
	}
	if s.Cache != nil {
		backend.Cache, backend.Triggers = s.Cache, s.Cache.Triggers
	}
	if s.Fleet != nil {
		backend.Cluster = s.Fleet
	}
	return backend
}

// Explain says where a client would be sent now. The configuration must have a router.
func (d *Daemon) Explain(q route.Question) (routerrole.Explanation, error) {
	return d.admin.Router.Explain(q)
}

// Failures lists the refused changes that still stand.
func (d *Daemon) Failures() []journal.Failure { return d.system.Failures() }

func newRegistry() *prometheus.Registry {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}),
		prometheus.NewGaugeFunc(prometheus.GaugeOpts{
			Name: "fingerpost_build_info", Help: "Always 1; the labels say which build runs.",
			ConstLabels: prometheus.Labels{"version": buildinfo.Version(), "commit": buildinfo.Commit()},
		}, func() float64 { return 1 }))
	return registry
}

// bind opens every socket before any is served, so that a port in use stops the start cleanly.
func (d *Daemon) bind(c *config.Config, b *binder) (serveAdmin func(), serveViewers func() error) {
	var adminListeners, dnsListeners []net.Listener
	var dnsConns []*net.UDPConn
	var starts []func()
	bindHTTP := func(name string, h *config.HTTP, server *httpserve.Server) {
		for _, listener := range b.tcp(name, &h.Place, "listen", h.Listen) {
			starts = append(starts, func() { server.Serve(listener) })
		}
		if h.TLS != nil {
			for _, listener := range b.tcp(name+"-tls", &h.Place, "tls", h.TLS.Listen) {
				starts = append(starts, func() { server.ServeTLS(listener) })
			}
		}
	}
	if c.Admin != nil {
		adminListeners = b.tcp("admin", &c.Admin.Place, "listen", c.Admin.Listen)
	}
	if d.servers.DNS != nil {
		// TCP comes first: the UDP ports are shared, so only TCP shows that another server has the address.
		if dnsListeners = b.tcp("dns", &c.Router.DNS.Place, "listen", c.Router.DNS.Listen); !b.problems.HasErrors() {
			dnsConns = b.udp(&c.Router.DNS.Place, c.Router.DNS.Listen, dnsListeners)
		}
	}
	if d.servers.Redirector != nil {
		bindHTTP("redirector", c.Router.HTTP, d.servers.Redirector)
	}
	if d.servers.Cache != nil {
		bindHTTP("cache", &c.Cache.HTTP, d.servers.Cache)
	}
	serveAdmin = func() {
		for _, listener := range adminListeners {
			d.admin.Serve(listener)
		}
	}
	return serveAdmin, func() error {
		for _, start := range starts {
			start()
		}
		if d.servers.DNS == nil {
			return nil
		}
		return d.servers.DNS.Start(dnsConns, dnsListeners)
	}
}

// drain tells load balancers and routers to look elsewhere, and goes on serving for the configured grace.
func (d *Daemon) drain(ctx context.Context) {
	d.log.Info("draining")
	d.admin.SetPhase(admin.Stopping)
	grace := time.After(d.system.Config().Shutdown.Grace)
	d.system.Withdraw(ctx)
	select {
	case <-grace:
	case <-ctx.Done():
	}
}

// Close stops at once.
func (d *Daemon) Close() {
	ended, cancel := context.WithCancel(context.Background())
	cancel()
	d.stop(ended)
}

// stop closes the listeners and finishes the requests under way, within the configured timeout or until ctx ends.
func (d *Daemon) stop(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, d.system.Config().Shutdown.Timeout)
	defer cancel()
	d.system.Freeze(true)
	var stopping sync.WaitGroup
	if d.servers.DNS != nil {
		stopping.Go(func() { _ = d.servers.DNS.Shutdown(ctx) })
	}
	for _, server := range []*httpserve.Server{d.servers.Redirector, d.servers.Cache} {
		if server != nil {
			stopping.Go(func() { server.Shutdown(ctx) })
		}
	}
	stopping.Wait()
	// A caller that holds a request open must not use up the whole timeout.
	adminCtx, cancelAdmin := context.WithTimeout(ctx, 2*time.Second)
	defer cancelAdmin()
	d.admin.Shutdown(adminCtx)
	d.system.Close()
	d.log.Info("stopped")
}
