// Package cachenode is a shared HTTP cache that CDNI metadata drives.
//
// A viewer's request is an exchange, whose steps exchange.go lists in order. A miss starts a fetch,
// which has a life of its own: all who want the object, the first included, join its flight and
// read the body as it grows.
package cachenode

import (
	"cmp"
	"crypto/rand"
	"fmt"
	"log/slog"
	"strings"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"golang.org/x/net/http/httpguts"
	"golang.org/x/time/rate"

	"fingerpost/cachenode/internal/access"
	"fingerpost/cachenode/internal/control"
	"fingerpost/cachenode/internal/origin"
	"fingerpost/cachenode/internal/store"
	"fingerpost/cachenode/internal/usage"
	"fingerpost/internal/base/eventlog"
)

const (
	defaultName   = "fingerpost"
	defaultMemory = 256 << 20
)

// Options are fixed for the life of a Node. The zero value is a cache of 256 MiB in memory.
type Options struct {
	// Name stands for the node in Cache-Status and Via.
	Name string
	// Memory bounds the bytes of stored objects and of fills in flight together.
	Memory int64
	// DiskPath is the directory of the second tier, or empty for none.
	DiskPath   string
	DiskSize   int64
	Logger     *slog.Logger
	Registerer prometheus.Registerer
}

// Validate reports what New would refuse, short of opening the disk.
func (o Options) Validate() error {
	if o.Name != "" && (!httpguts.ValidHeaderFieldName(o.Name) || (o.Name[0]|0x20)-'a' >= 26) {
		return fmt.Errorf("the name %q cannot stand in Cache-Status: use letters, digits, dots and hyphens, and begin with a letter", o.Name)
	}
	return nil
}

// Node is a cache node. It answers 503 until Swap gives it metadata.
type Node struct {
	name string
	// via is this node's entry in the Via of requests. Its random part tells a loop
	// from a chain of nodes that share a name.
	via string
	// viaLine and hitLine are ready to be sent.
	viaLine, hitLine []byte

	state           atomic.Pointer[State]
	metadataExpired atomic.Bool
	diskDistrusted  atomic.Bool

	store    *store.Store
	origins  *origin.Client
	meter    *usage.Meter
	flights  flights
	replays  access.Replays
	encoders encoders
	counters *counters
	log      *slog.Logger
	logLimit *rate.Limiter
	now      func() time.Time

	tasks *tasks
}

// New opens the cache. What an earlier process left on disk is served at once.
func New(o Options) (*Node, error) {
	if err := o.Validate(); err != nil {
		return nil, err
	}
	log := cmp.Or(o.Logger, slog.New(slog.DiscardHandler))
	objects, err := store.Open(store.Options{Memory: cmp.Or(o.Memory, defaultMemory), Dir: o.DiskPath, DiskSize: o.DiskSize, Logger: log})
	if err != nil {
		return nil, err
	}
	name := cmp.Or(o.Name, defaultName)
	n := &Node{
		name:     name,
		via:      "1.1 " + name + " (" + strings.ToLower(rand.Text()[:12]) + ")",
		viaLine:  []byte("Via: 1.1 " + name + "\r\n"),
		hitLine:  []byte("Cache-Status: " + name + "; hit\r\n"),
		store:    objects,
		meter:    usage.New(objects),
		flights:  flights{store: objects, byKey: map[string]*flight{}, byResource: map[string][]*flight{}},
		encoders: newEncoders(),
		counters: newCounters(),
		log:      log,
		logLimit: rate.NewLimiter(10, 100),
		now:      time.Now,
		tasks:    newTasks(),
	}
	n.origins = origin.NewClient(n.tasks.ctx, origin.Options{Logger: log, Registerer: o.Registerer})
	n.state.Store(&State{})
	if o.Registerer != nil {
		o.Registerer.MustRegister(collector{n})
	}
	return n, nil
}

// Swap puts a prepared state in force. Requests under way finish with the one that they began with.
func (n *Node) Swap(s *State) {
	n.origins.SetRoots(s.config.OriginRoots)
	n.meter.Configure(s.config.Advertise, s.config.Metadata)
	n.state.Store(s)
}

// Control returns the controls by which the fingerpost command drains the node, reads its usage and
// joins it to a fleet. Their type is internal, and may change in any release.
func (n *Node) Control() control.Panel {
	return control.Panel{Meter: n.meter, MetadataExpired: &n.metadataExpired, DiskDistrusted: &n.diskDistrusted}
}

// Close ends the fetches under way and releases the cache directory. The listeners must have stopped.
func (n *Node) Close() error {
	n.tasks.stop()
	n.origins.Close()
	n.meter.Close()
	return n.store.Close()
}

// warn logs a fault that viewers can cause again at will, and so not every time.
func (n *Node) warn(what, url string, err error) {
	if n.tasks.ctx.Err() == nil && n.logLimit.Allow() {
		n.log.Warn(what, "url", eventlog.Redact(url), "error", err)
	}
}
