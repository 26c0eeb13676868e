// Package flatten keeps the addresses of names fresh in the background, for hosts at a zone's apex, where
// a CNAME is illegal. No query ever waits for it.
package flatten

import (
	"context"
	"errors"
	"log/slog"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"fingerpost/zones"
)

const (
	minRefresh = time.Second
	maxRefresh = time.Hour
	maxRetry   = 30 * time.Second
	// maxStale is how long addresses outlive their TTL while the resolver fails, after RFC 8767.
	maxStale = 24 * time.Hour
	// maxLookups bounds the queries in flight, however many targets are advertised.
	maxLookups = 32
)

// Addresses is what a name has of one type. No Data means that it has none.
type Addresses struct {
	Data []string
	TTL  uint32
}

// Lookup asks resolvers for the A or AAAA records of a name.
type Lookup func(ctx context.Context, resolvers []netip.AddrPort, name string, t zones.Type) (*Addresses, error)

// Target is one name that is being kept fresh.
type Target struct {
	v4, v6 atomic.Pointer[Addresses]
	tried  sync.WaitGroup
	stop   context.CancelFunc
}

// Addresses returns the A or AAAA records, or nil if they are not known.
func (t *Target) Addresses(family zones.Type) *Addresses { return t.slot(family).Load() }

func (t *Target) slot(family zones.Type) *atomic.Pointer[Addresses] {
	if family == zones.TypeAAAA {
		return &t.v6
	}
	return &t.v4
}

// Flattener runs the lookups. Its methods, but for Failures, must not be called concurrently.
type Flattener struct {
	lookup    Lookup
	log       *slog.Logger
	resolvers atomic.Pointer[[]netip.AddrPort]
	targets   map[string]*Target
	turns     chan struct{}
	running   sync.WaitGroup
	failures  atomic.Uint64
}

// New returns a Flattener with nothing to do yet.
func New(lookup Lookup, log *slog.Logger) *Flattener {
	return &Flattener{lookup: lookup, log: log, turns: make(chan struct{}, maxLookups)}
}

// Track makes names the set that is kept fresh. Those already known keep their addresses.
func (f *Flattener) Track(resolvers []netip.AddrPort, names []string) map[string]*Target {
	f.resolvers.Store(&resolvers)
	targets := make(map[string]*Target, len(names))
	for _, name := range names {
		targets[name] = f.targets[name]
		if targets[name] == nil {
			targets[name] = f.start(name)
		}
	}
	for name, target := range f.targets {
		if targets[name] == nil {
			target.stop()
		}
	}
	f.targets = targets
	return targets
}

// Wait returns once every target has been tried, or after limit.
func Wait(targets map[string]*Target, limit time.Duration) {
	tried := make(chan struct{})
	go func() {
		for _, target := range targets {
			target.tried.Wait()
		}
		close(tried)
	}()
	select {
	case <-tried:
	case <-time.After(limit):
	}
}

// Close ends all lookups.
func (f *Flattener) Close() {
	f.Track(nil, nil)
	f.running.Wait()
}

// Failures counts the lookups that failed.
func (f *Flattener) Failures() uint64 { return f.failures.Load() }

func (f *Flattener) start(name string) *Target {
	ctx, stop := context.WithCancel(context.Background())
	target := &Target{stop: stop}
	for _, family := range []zones.Type{zones.TypeA, zones.TypeAAAA} {
		target.tried.Add(1)
		f.running.Go(func() { f.refresh(ctx, name, family, target.slot(family), sync.OnceFunc(target.tried.Done)) })
	}
	return target
}

func (f *Flattener) refresh(ctx context.Context, name string, family zones.Type, slot *atomic.Pointer[Addresses], tried func()) {
	defer tried()
	var expires time.Time
	for retry := minRefresh; ; {
		wait := retry
		addresses, err := f.ask(ctx, name, family)
		switch {
		case ctx.Err() != nil:
			return
		case err == nil:
			slot.Store(addresses)
			wait = min(max(time.Duration(addresses.TTL)*time.Second, minRefresh), maxRefresh)
			expires, retry = time.Now().Add(wait), minRefresh
		default:
			f.failures.Add(1)
			if retry == minRefresh {
				f.log.Warn("cannot resolve a target for a zone's apex", "target", name, "type", family.String(), "error", err)
			}
			if errors.Is(err, ErrNoSuchName) || time.Since(expires) > maxStale {
				slot.Store(nil)
			}
			retry = min(2*retry, maxRetry)
		}
		tried()
		select {
		case <-ctx.Done():
			return
		case <-time.After(wait):
		}
	}
}

func (f *Flattener) ask(ctx context.Context, name string, family zones.Type) (*Addresses, error) {
	select {
	case <-ctx.Done():
		return nil, ctx.Err()
	case f.turns <- struct{}{}:
	}
	defer func() { <-f.turns }()
	return f.lookup(ctx, *f.resolvers.Load(), name, family)
}
