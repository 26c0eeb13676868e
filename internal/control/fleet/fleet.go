// Package fleet joins the live state to a cluster. It sends this process's pushes and drains
// through the cluster's bucket, and applies those that other members have accepted.
package fleet

import (
	"context"
	"log/slog"
	"os"

	"github.com/prometheus/client_golang/prometheus"

	"fingerpost/internal/control/cluster"
	"fingerpost/internal/control/config"
	"fingerpost/internal/control/drains"
	"fingerpost/internal/control/journal"
	"fingerpost/internal/control/live"
	"fingerpost/internal/control/push"
	"fingerpost/internal/model/cdni"
)

// Options are a Member's ties to its process.
type Options struct {
	Live    *live.Live
	Drains  *drains.Store
	Journal *journal.Journal
	// Roles and Parts are as in [cluster.Options].
	Roles      map[cluster.Role]cluster.Sharer
	Parts      cluster.PartKeeper
	Logger     *slog.Logger
	Registerer prometheus.Registerer
}

// Member is this process in its cluster.
type Member struct {
	*cluster.Cluster
	entries entries
}

// New returns the member that c describes. It makes no connection.
func New(c *config.Config, o Options) *Member {
	m := &Member{entries: entries{live: o.Live, drains: o.Drains, journal: o.Journal}}
	options := cluster.Options{
		Credentials: func() cluster.Credentials { return o.Live.Inputs().Credentials.NATS },
		Name:        c.Cluster.Name, Member: c.Cluster.Member, Replicas: c.Cluster.Replicas, ForgetAfter: c.Cluster.ForgetAfter,
		StateDir: string(c.StateDir), MaxDocumentSize: cdni.MaxDocumentSize,
		State: m.entries, Roles: o.Roles, Parts: o.Parts, Logger: o.Logger, Registerer: o.Registerer,
	}
	for _, server := range c.Cluster.NATS {
		options.Servers = append(options.Servers, string(server.URL))
	}
	if options.Member == "" {
		host, _ := os.Hostname()
		options.Member = host + "@" + c.FirstListener().String()
	}
	m.Cluster = cluster.New(options)
	return m
}

// Push makes a push live on every member. It builds it here first, so that nothing is stored that
// would be refused. anyRole says that metadata was pushed without naming a role.
func (m *Member) Push(ctx context.Context, p *push.Push, anyRole bool) error {
	state := m.entries.live
	// The cluster may commit the draft after Put has returned, while the caller still reads its push.
	shared := new(*p)
	draft, err := state.Rehearse(shared.Change())
	if err != nil || p.Superseded(state.Inputs()) {
		return err
	}
	change := cluster.Change{Key: keyOfDocument(p.Names[0]), Document: p.Text, Overrides: p.ConfiguredFile(), AnyRole: anyRole}
	return m.Put(ctx, change, func(targets []string) error {
		shared.Order(documentsAmong(state.Inputs(), targets))
		_, err := draft.Commit()
		return err
	})
}

// Drain takes a dCDN out of service on every member, or puts it back.
func (m *Member) Drain(ctx context.Context, dcdn string, drained bool) error {
	change := cluster.Change{Key: keyOf(drainKind, dcdn), Drained: &drained}
	return m.Put(ctx, change, func([]string) error { return m.entries.drains.Set(dcdn, drained) })
}
