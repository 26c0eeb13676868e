// Package fetch gets responses from an upstream, and stores those that may be shared.
//
// Every fetch starts from a frozen Request, and shares nothing with the viewer that it is for.
// There are three kinds:
//
//   - A fill (fill.go) asks for an object on behalf of all viewers. It is a chain of named steps (steps.go).
//     Viewers who want the same object join its Flight, and read the body as it grows.
//   - A relay (relay.go) passes one viewer's request on as it is.
//   - A slice or a resumption (slices.go, read.go) asks for more bytes of an object that is known.
//
// A panic in any of them fails that fetch alone.
package fetch

import (
	"context"
	"errors"
	"fmt"
	"runtime/debug"
	"sync/atomic"
	"time"

	"fingerpost/cachenode/internal/origin"
	"fingerpost/cachenode/internal/store"
	"fingerpost/internal/model/cdni"
)

// Upstream is whom a fetch asks. It is an *origin.Client, whose errors other kinds of upstream use too.
type Upstream interface {
	Fetch(m *cdni.Metadata, req origin.Request) (origin.Response, error)
}

// Options are fixed for the life of a Fetcher.
type Options struct {
	Store    *store.Store
	Upstream Upstream
	// Via is the node's entry in the Via field of requests.
	Via string
	Now func() time.Time
	// Warn logs a fault of the fetch for a URL.
	Warn func(what, url string, err error)
}

// Fetcher runs the fetches of one node. It is safe for concurrent use.
type Fetcher struct {
	Options
	// OriginBytes counts the bytes of bodies read, and BrokenFills the bodies that broke off.
	OriginBytes, BrokenFills atomic.Uint64

	flights flights
	tasks   *tasks
	// encoders bounds the compressors that make stored copies, each of which takes a few MiB.
	encoders chan struct{}
}

// New returns a Fetcher. ctx must be the one that ends the upstream's requests.
func New(ctx context.Context, o Options) *Fetcher {
	return &Fetcher{
		Options:  o,
		flights:  flights{store: o.Store, byKey: map[string]*Flight{}, byResource: map[string][]*Flight{}},
		tasks:    &tasks{ctx: ctx},
		encoders: make(chan struct{}, 4),
	}
}

// Wait returns when no work is left in the background. Once the context has ended, that is soon.
func (f *Fetcher) Wait() { f.tasks.wait() }

// Go runs work for a URL in the background, and calls done with its error, which is ErrPanic if it panics.
func (f *Fetcher) Go(url string, work func() error, done func(error)) {
	f.tasks.run(func() {
		err := f.shield(url, work)
		// Giving back what a broken fetch holds may panic in turn.
		_ = f.shield(url, func() error {
			done(err)
			return nil
		})
	})
}

// ErrPanic means that a fault in the program ended the fetch.
var ErrPanic = errors.New("the fetch panicked")

// shield turns a panic in work into ErrPanic.
func (f *Fetcher) shield(url string, work func() error) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			f.Warn("a fetch panicked", url, fmt.Errorf("%v\n%s", cause, debug.Stack()))
			err = ErrPanic
		}
	}()
	return work()
}

// Drop removes the object of a cache key, and keeps what is being fetched for it out of the cache.
// Its variants are left to eviction: without the entry that lists them, they cannot be found again.
func (f *Fetcher) Drop(key string) {
	f.flights.spoil(key)
	f.Store.Remove(key)
	f.Store.Forget(keptErrorKey(key))
}

// DropVersion removes the object under key, unless a newer one has taken its place.
func (f *Fetcher) DropVersion(key string, of *store.Record) {
	e := f.Store.Get(key)
	if e == nil {
		return
	}
	e.Body.Release()
	if e.Version == of.Version {
		f.Store.Remove(key)
	}
}

func (f *Fetcher) noteBrokenFill(url string, err error) {
	f.BrokenFills.Add(1)
	f.Warn("the origin's body broke off, and is not stored", url, err)
}
