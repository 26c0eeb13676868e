// Package cluster joins routers and cache nodes into a fleet over NATS JetStream, which alone decides
// the order of changes. Nothing here is on a viewer's request path: without NATS a member keeps what it has.
//
// Changes go through a key-value bucket, triggers through a stream, and the list of members through a second
// bucket. Counts and usage are soon out of date, so they go as plain messages that nobody stores.
package cluster

import (
	"context"
	"crypto/rand"
	"errors"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
)

// ErrUnavailable says that NATS could not take a change.
var ErrUnavailable = errors.New("the cluster's NATS is unavailable")

// Role is a job that a member does.
type Role string

// The roles.
const (
	Router Role = "router"
	Cache  Role = "cache"
)

// Options describe one member.
type Options struct {
	Servers []string
	// Credentials is called for each new connection.
	Credentials func() Credentials
	// Name is the cluster's, and Member this process's within it.
	Name, Member string
	// Replicas is how many servers hold each stream; 0 means three, or one on a lone server.
	Replicas int
	// ForgetAfter is how long a member may be away before it is removed.
	ForgetAfter time.Duration
	// StateDir keeps what the member must know if it starts without NATS.
	StateDir string
	// MaxDocumentSize bounds what an entry may unpack to.
	MaxDocumentSize int64

	State State
	// Roles has what this member shares with the others of each of its roles.
	Roles map[Role]Sharer
	// Parts may be nil.
	Parts PartKeeper

	Logger     *slog.Logger
	Registerer prometheus.Registerer
}

// Cluster is one member's part in a fleet.
type Cluster struct {
	options Options
	log     *slog.Logger
	// instance tells this process from an earlier or later one under the same name.
	instance string
	traffic  *prometheus.CounterVec

	complaints complaints

	// servers holds those whose handshake is known. Only the goroutine that connects uses it.
	servers      map[string]server
	pingInterval time.Duration

	link     link
	memory   *memory
	changes  *changes
	roster   *roster
	triggers *triggerLog // nil but on a cache node

	// frozen is set while this process hands over or stops, and replaced once its successor has been heard.
	frozen, replaced atomic.Bool

	ctx    context.Context // ends with Close
	cancel context.CancelFunc
	tasks  sync.WaitGroup
}

// New recalls what the member last knew of its fleet. It makes no connection.
func New(o Options) *Cluster {
	c := &Cluster{options: o, log: o.Logger.With("cluster", o.Name), instance: rand.Text()}
	c.servers, c.pingInterval = map[string]server{}, defaultPingInterval
	c.ctx, c.cancel = context.WithCancel(context.Background())
	c.link.failure, c.complaints.byTopic = errors.New("not connected yet"), map[string]complaint{}
	c.memory = recall(c)
	c.changes, c.roster = newChanges(c), newRoster(c)
	c.registerMetrics()
	return c
}

// startWait bounds how long Start waits for a NATS that is slow or without a leader.
const startWait = 4 * time.Second

// Start joins the fleet. It returns once the member has caught up, or has found that it cannot yet.
func (c *Cluster) Start() {
	c.roster.tellSharers()
	c.tasks.Go(c.stayConnected)
	c.tasks.Go(c.changes.keepApplying)
	c.tasks.Go(c.memory.keepSaving)
	ctx, cancel := context.WithTimeout(c.ctx, startWait)
	defer cancel()
	c.link.await(ctx, func() bool {
		listed := c.roster.enrolled.Load() && c.roster.level.Load()
		return c.link.unreachable() || listed && c.changes.settled() && (c.triggers == nil || c.triggers.level.Load())
	})
}

// Freeze says whether this process is handing over or stopping. Meanwhile it applies no change and
// leaves the state directory alone, and it falls silent once a successor speaks under its name.
func (c *Cluster) Freeze(frozen bool) {
	c.memory.save()
	c.frozen.Store(frozen)
	if !frozen {
		c.replaced.Store(false)
		c.Retry()
	}
}

// Close ends the member's work. Unless it has a successor, the others are told to take over its part of each limit.
func (c *Cluster) Close() {
	c.roster.leave()
	c.cancel()
	c.tasks.Wait()
	c.memory.save()
}

// signal wakes one goroutine. Wake-ups that it has not yet taken count as one.
type signal chan struct{}

func newSignal() signal { return make(signal, 1) }

func (s signal) raise() {
	select {
	case s <- struct{}{}:
	default:
	}
}
