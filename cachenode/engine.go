package cachenode

import (
	"cmp"
	"context"
	"crypto/rand"
	"log/slog"
	"strings"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"fingerpost/cachenode/internal/fetch"
	"fingerpost/cachenode/internal/origin"
	"fingerpost/cachenode/internal/store"
	"fingerpost/internal/base/descriptors"
	"fingerpost/internal/base/eventlog"
)

// maxLiveCoders bounds the responses that are compressed or decoded as they are sent, each with a few MiB.
const maxLiveCoders = 16

// engine is the part of a node that belongs to no uCDN: the store, the fetches and the connections to origins.
type engine struct {
	name string
	// viaLine and hitLine are ready to be sent.
	viaLine, hitLine []byte

	store      *store.Store
	origins    *origin.Client
	fetcher    *fetch.Fetcher
	liveCoders chan struct{}
	waiters    waiters
	// diskDistrusted says that purges may have been missed, so what an earlier process stored must be revalidated.
	diskDistrusted atomic.Bool

	log      *slog.Logger
	logLimit *rate.Limiter
	now      func() time.Time
	// running ends when the engine closes, and with it every fetch.
	running context.Context
	stop    context.CancelFunc
}

func newEngine(o Options) (*engine, error) {
	log := cmp.Or(o.Logger, slog.New(slog.DiscardHandler))
	objects, err := store.Open(store.Options{Memory: cmp.Or(o.Memory, defaultMemory), Dir: o.DiskPath, DiskSize: o.DiskSize, Logger: log})
	if err != nil {
		return nil, err
	}
	name := cmp.Or(o.Name, defaultName)
	e := &engine{
		name:       name,
		viaLine:    []byte("Via: 1.1 " + name + "\r\n"),
		hitLine:    []byte("Cache-Status: " + name + "; hit\r\n"),
		store:      objects,
		liveCoders: make(chan struct{}, maxLiveCoders),
		log:        log,
		logLimit:   rate.NewLimiter(10, 100),
		now:        time.Now,
	}
	e.waiters.limitTo(descriptors.Viewers.Count())
	e.running, e.stop = context.WithCancel(context.Background())
	e.origins = origin.NewClient(e.running, origin.Options{Logger: log, Registerer: o.Registerer})
	e.fetcher = fetch.New(e.running, fetch.Options{
		Store: objects, Upstream: e.origins, Warn: e.warn,
		// The random part tells a loop from a chain of nodes that share a name.
		Via: "1.1 " + name + " (" + strings.ToLower(rand.Text()[:12]) + ")",
		Now: func() time.Time { return e.now() },
	})
	return e, nil
}

// endFetches returns when nothing uses the store any more.
func (e *engine) endFetches() {
	e.stop()
	e.fetcher.Wait()
	e.origins.Close()
}

// warn logs a fault that viewers can cause again at will, and so not every time.
func (e *engine) warn(what, url string, err error) {
	if e.running.Err() == nil && e.logLimit.Allow() {
		e.log.Warn(what, "url", eventlog.Redact(url), "error", err)
	}
}
