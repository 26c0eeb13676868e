// Package gcpace keeps a process that holds caches near their budgets.
//
// By default Go lets the heap grow to twice what is live, which would double a budget. Cached bytes
// hold no pointers, so collecting more often costs little. The setting belongs to the whole
// process, so caches only register here, and nothing changes unless the main package calls Run.
package gcpace

import (
	"context"
	"os"
	"runtime/debug"
	"runtime/metrics"
	"sync"
	"time"

	"fingerpost/internal/base/timing"
)

const (
	interval = 100 * time.Millisecond
	// leastGarbage is how much garbage may always gather between two collections.
	leastGarbage = 24 << 20
	// cacheGarbageDivisor gives the garbage allowed for the part of the heap that is cache.
	cacheGarbageDivisor = 8
	maxPercent          = 400
)

var process = newRegistry()

// Register adds a cache, given as a function that returns its bytes, until unregister is called.
func Register(size func() int64) (unregister func()) { return process.register(size) }

// Run sets the collector's percentage whenever there is a cache, until ctx ends. GOGC, if set, is left alone.
func Run(ctx context.Context) {
	if os.Getenv("GOGC") != "" {
		return
	}
	live := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	process.pace(ctx, func() int64 {
		metrics.Read(live)
		return int64(live[0].Value.Uint64())
	})
}

type cache struct{ size func() int64 }

type registry struct {
	added chan struct{}

	mu     sync.Mutex
	caches map[*cache]bool
}

func newRegistry() *registry {
	return &registry{added: make(chan struct{}, 1), caches: map[*cache]bool{}}
}

func (r *registry) register(size func() int64) (unregister func()) {
	c := &cache{size}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.caches[c] = true
	select {
	case r.added <- struct{}{}:
	default:
	}
	return func() {
		r.mu.Lock()
		defer r.mu.Unlock()
		delete(r.caches, c)
	}
}

// cached returns the bytes of all caches, and whether there is any cache.
func (r *registry) cached() (total int64, found bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for c := range r.caches {
		total += c.size()
	}
	return total, len(r.caches) > 0
}

func (r *registry) pace(ctx context.Context, liveHeap func() int64) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-r.added:
			r.paceWhileCached(ctx, liveHeap)
		}
	}
}

func (r *registry) paceWhileCached(ctx context.Context, liveHeap func() int64) {
	current := 100
	original := debug.SetGCPercent(current)
	defer debug.SetGCPercent(original)
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	timing.Every(ctx, interval, func() {
		cached, found := r.cached()
		if !found {
			stop()
			return
		}
		// Changing the setting stops the world, so small changes are let pass.
		if percent := collectorPercent(liveHeap(), cached); percent < current*9/10 || percent > current*11/10 {
			debug.SetGCPercent(percent)
			current = percent
		}
	})
}

func collectorPercent(live, cached int64) int {
	cached = min(cached, live)
	garbage := max(leastGarbage, live-cached+cached/cacheGarbageDivisor)
	return int(min(maxPercent, 100*garbage/max(live, 1)))
}
