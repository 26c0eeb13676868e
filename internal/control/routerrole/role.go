// Package routerrole is the uCDN's role. It builds routing tables and DNS answers from the inputs,
// and hands them to the name server, the redirector and the monitor of dCDNs.
package routerrole

import (
	"context"
	"log/slog"
	"path/filepath"
	"sync/atomic"

	"github.com/prometheus/client_golang/prometheus"

	"fingerpost/dnsrr"
	"fingerpost/httprr"
	"fingerpost/internal/base/eventlog"
	"fingerpost/internal/control/config"
	"fingerpost/internal/control/drains"
	"fingerpost/internal/control/inputs"
	"fingerpost/internal/control/live"
	"fingerpost/internal/control/monitor"
	"fingerpost/internal/model/capacity"
	"fingerpost/internal/model/route"
	"fingerpost/internal/transport/httpserve"
)

// Options are the role's ties to its process.
type Options struct {
	Drains              *drains.Store
	AccessLog, QueryLog *eventlog.Log
	Logger              *slog.Logger
	Registerer          prometheus.Registerer
}

// Role is a running router. It opens no listener.
type Role struct {
	// DNS and HTTP are nil if the configuration has no such section.
	DNS  *dnsrr.Server
	HTTP *httpserve.Server

	drains     *drains.Store
	monitor    *monitor.Monitor
	router     *route.Router
	redirector *httprr.Redirector
	active     atomic.Pointer[Routing]
}

// New makes the servers that c calls for. They have nothing to serve until the first commit.
func New(c *config.Config, o Options) *Role {
	r := &Role{drains: o.Drains, router: route.NewRouter(o.Registerer)}
	r.active.Store(&Routing{})
	r.monitor = monitor.New(monitor.Options{Logger: o.Logger, Registerer: o.Registerer, StateFile: filepath.Join(string(c.StateDir), "shares.json")})
	if c.Router.DNS != nil {
		r.DNS = dnsrr.New(dnsrr.Options{Logger: o.Logger, Registerer: o.Registerer, QueryLog: o.QueryLog})
	}
	if c.Router.HTTP != nil {
		r.redirector = httprr.New(httprr.Options{Router: r.router, AccessLog: o.AccessLog, Registerer: o.Registerer})
		r.HTTP = httpserve.New(r.redirector.Handle, inputs.ListenerLimits(c.Router.HTTP), o.Logger)
	}
	return r
}

// Activate implements [live.Role].
func (r *Role) Activate(in *inputs.Set, product live.Product) {
	next := product.(*Routing)
	if next == r.active.Load() {
		return
	}
	r.drains.Attach(next.drainFlags())
	next.plan.Commit()
	r.router.Swap(next.routes)
	if r.DNS != nil {
		r.DNS.Swap(next.dns)
	}
	if r.HTTP != nil {
		r.redirector.SetTrust(in.Trust())
		r.HTTP.Update(in.ListenerSettings(in.Config.Router.HTTP, in.Credentials.Redirector))
	}
	r.active.Store(next)
}

// Explain says where a client would be sent now, and why.
func (r *Role) Explain(q route.Question) (Explanation, error) { return r.active.Load().Explain(q) }

// DCDNs describes the health and usage of each dCDN.
func (r *Role) DCDNs() []monitor.Status { return r.monitor.Status() }

// Decisions counts the routing decisions made so far.
func (r *Role) Decisions() []route.Count { return r.router.Counts() }

// Healthy reports whether a dCDN is configured and passes its health checks.
func (r *Role) Healthy(dcdn string) bool {
	state := r.active.Load().dcdns[dcdn]
	return state != nil && state.Healthy()
}

// Recheck checks the dCDNs that are down at once, without waiting for their turn.
func (r *Role) Recheck(ctx context.Context) { r.monitor.Recheck(ctx) }

// Onward is the usage of the dCDNs, which a cache node in the same process adds to its own.
func (r *Role) Onward() []capacity.Usage { return r.monitor.Onward() }

// Close stops watching the dCDNs.
func (r *Role) Close() { r.monitor.Close() }
