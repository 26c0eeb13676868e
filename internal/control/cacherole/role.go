// Package cacherole is the dCDN's role. It prepares the cache node's state from the inputs, and
// joins the node to its listener, to the uCDN's triggers and to the uCDN's callback.
package cacherole

import (
	"context"
	"log/slog"
	"path/filepath"

	"github.com/prometheus/client_golang/prometheus"

	"fingerpost/cachenode"
	"fingerpost/internal/base/diag"
	"fingerpost/internal/base/eventlog"
	"fingerpost/internal/control/callback"
	"fingerpost/internal/control/cluster"
	"fingerpost/internal/control/config"
	"fingerpost/internal/control/inputs"
	"fingerpost/internal/control/journal"
	"fingerpost/internal/control/live"
	"fingerpost/internal/control/puller"
	"fingerpost/internal/control/triggers"
	"fingerpost/internal/model/capacity"
	"fingerpost/internal/transport/httpserve"
)

// Options are the role's ties to its process.
type Options struct {
	// Onward is the usage of the dCDNs that a router in the same process sends viewers to. It may be nil.
	Onward     func() []capacity.Usage
	Journal    *journal.Journal
	AccessLog  *eventlog.Log
	Logger     *slog.Logger
	Registerer prometheus.Registerer
}

// Role is a running cache node. It opens no listener.
//
// It starts in three steps. After New it can build, so that a bad configuration is refused before the
// disk is touched. Open makes the node, which a cluster needs. Connect makes what needs the cluster.
type Role struct {
	HTTP     *httpserve.Server
	Triggers *triggers.Service

	options  Options
	node     *cachenode.Node
	callback *callback.Client
	active   *prepared // guarded by the transaction's lock
}

// New returns a role that can build, and nothing else yet.
func New(o Options) *Role { return &Role{options: o} }

// Open makes the node, and opens its disk.
func (r *Role) Open(c *config.Cache) (problems diag.List) {
	options := nodeOptions(c)
	options.Logger, options.Registerer = r.options.Logger, r.options.Registerer
	node, err := cachenode.New(options)
	if c.Report(&problems, "disk", err) {
		return problems
	}
	if r.options.Onward != nil {
		node.Control().Meter.SetOnward(r.options.Onward)
	}
	r.node, r.HTTP = node, httpserve.New(node.Handle, inputs.ListenerLimits(&c.HTTP), r.options.Logger)
	return nil
}

// Sharer returns what this node exchanges with the others of its cluster: its usage, and its part of each limit.
func (r *Role) Sharer() (cluster.Sharer, cluster.PartKeeper) {
	meter := r.node.Control().Meter
	return meter, meter
}

// Connect makes the triggers and the callback client. fleet is nil outside a cluster.
func (r *Role) Connect(c *config.Config, state *live.Live, pulls *puller.Pullers, fleet *cluster.Cluster) {
	metadata := &nodeMetadata{name: inputs.CacheMetadata, live: state, pulls: pulls, journal: r.options.Journal, turn: make(chan struct{}, 1)}
	var executor triggers.Executor = triggers.NewLocal(r.node, metadata)
	if fleet != nil {
		distrusted := r.node.Control().DiskDistrusted
		distrusted.Store(true)
		executor = fleet.ShareTriggers(executor, func() { distrusted.Store(false) })
	}
	r.Triggers = triggers.Open(triggers.Options{
		Dir: filepath.Join(string(c.StateDir), "triggers"), CDNID: c.Cache.CDNID,
		Executor: executor, Logger: r.options.Logger, Registerer: r.options.Registerer,
	})
	r.callback = callback.New(r.options.Journal, func() callback.Message {
		in := state.Inputs()
		url := string(in.Config.Cache.Callback)
		if fleet != nil && r.othersCarryOn(fleet, url) || url == "" {
			return callback.Message{}
		}
		return callback.Message{URL: url, Client: in.Credentials.Clients[inputs.CacheMetadata], Advertisement: r.Advertisement()}
	})
}

// othersCarryOn reports whether this node drains while another of its cluster still serves the same
// uCDN. The uCDN sees them as one dCDN, so it must not be told that there is no target.
func (r *Role) othersCarryOn(fleet *cluster.Cluster, callbackURL string) bool {
	if !r.Draining() {
		fleet.SetCallback(callbackURL)
		return false
	}
	fleet.SetCallback("")
	return callbackURL != "" && fleet.OthersAdvertise(callbackURL)
}

// Activate implements [live.Role].
func (r *Role) Activate(in *inputs.Set, product live.Product) {
	if next := product.(*prepared); next != r.active {
		r.active = next
		r.node.Swap(next.state)
		c := in.Config.Cache
		settings := in.ListenerSettings(&c.HTTP, in.Credentials.Cache)
		settings.ErrorFields = "Cache-Status: " + c.Name + "; detail=bad-request\r\n"
		r.HTTP.Update(settings)
	}
	r.node.Control().MetadataExpired.Store(in.Documents[inputs.CacheMetadata].Expired)
}

// Advertisement is the node's FCI document.
func (r *Role) Advertisement() []byte { return r.node.Control().Meter.Advertisement() }

// Telemetry is the node's usage, as JSON.
func (r *Role) Telemetry() []byte { return r.node.Control().Meter.Telemetry() }

// Stats describes the node's traffic and storage.
func (r *Role) Stats() cachenode.Stats { return r.node.Stats() }

// Draining reports whether the node is sending viewers back.
func (r *Role) Draining() bool { return r.node.Control().Meter.Draining() }

// SetDraining makes the node send viewers back to their fallback and advertise no target, or ends that. It waits for nothing.
func (r *Role) SetDraining(draining bool) {
	r.node.Control().Meter.SetDraining(draining)
	r.callback.Wake()
}

// Announce sends the node's advertisement to the uCDN's callback now, and whenever it changes until ctx ends.
func (r *Role) Announce(ctx context.Context) { r.callback.Run(ctx) }

// Committed tells the role that the inputs have changed, and with them perhaps its advertisement.
func (r *Role) Committed() { r.callback.Wake() }

// Withdraw drains the node, and tries once to tell the uCDN.
func (r *Role) Withdraw(ctx context.Context) {
	r.SetDraining(true)
	r.callback.SendBriefly(ctx)
}

// RunTriggers starts or stops the triggers.
func (r *Role) RunTriggers(run bool) {
	switch {
	case r.Triggers == nil:
	case run:
		r.Triggers.Start()
	default:
		r.Triggers.Stop()
	}
}

// Close closes the node's storage. The listeners and the triggers must have stopped.
func (r *Role) Close() {
	if r.node == nil {
		return
	}
	if err := r.node.Close(); err != nil {
		r.options.Logger.Error("cannot close the cache", "error", err)
	}
}
