package cachenode

import (
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"fingerpost/cachenode/internal/store"
)

// flight is a fetch as those who wait for it see it.
//
// Invariants:
//   - It is published once, when the head has arrived or the fetch has failed, and its outcome
//     does not change afterwards.
//   - It can be joined until it lands, which is after its object is stored and before any reader
//     sees the end of the body. So a request finds the flight, the object, or both.
//   - It holds a reference to the body for as long as it has users.
type flight struct {
	// label is what the result is stored with. Its lease lasts until the flight lands.
	label   store.Label
	ready   chan struct{}
	outcome outcome
	// users counts the viewers, and the fetch itself until it lands.
	users atomic.Int32
	// spoiled says that the resource has been changed through this node since the origin was asked.
	spoiled atomic.Bool
	// keys are guarded by the lock of flights.
	keys []string
}

// outcome is what came of a flight. The zero value tells waiters to look in the cache again.
type outcome struct {
	// record is set if the response may be shared. It is stored under key.
	record *store.Record
	key    string
	body   *store.Body
	// varyNames and variant say which requests it answers.
	varyNames, variant string
	// rangeIgnored says that the origin sent the whole where a range was asked for.
	rangeIgnored bool
	// private says that each waiter must ask the origin for itself.
	private bool
	status  int
	err     error
}

func (f *flight) publish(o outcome) {
	o.body.Acquire()
	f.outcome = o
	close(f.ready)
}

func (f *flight) published() bool {
	select {
	case <-f.ready:
		return true
	default:
		return false
	}
}

// hold passes a user's place in a published flight on to a hold of its body.
func (f *flight) hold() hold {
	f.outcome.body.Acquire()
	return hold{f.outcome.body, f}
}

func (f *flight) leave() {
	if f.users.Add(-1) == 0 {
		f.outcome.body.Release()
	}
}

// flights are the fetches under way. Hits never come here.
type flights struct {
	store *store.Store

	mu    sync.Mutex
	byKey map[string]*flight
	// byResource holds every flight, joinable or not, under the cache key of its request.
	byResource map[string][]*flight
}

// start returns a flight that nobody can join yet. Its users are the caller and the fetch.
func (fs *flights) start(label store.Label) *flight {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	return fs.add(label)
}

func (fs *flights) add(label store.Label) *flight {
	f := &flight{label: label, ready: make(chan struct{})}
	f.label.Epoch = fs.store.Lease()
	f.users.Store(2)
	fs.byResource[label.Key] = append(fs.byResource[label.Key], f)
	return f
}

// join makes the caller a user of the flight for key. If it leads, the flight is new and it must land it.
func (fs *flights) join(key string, label store.Label, now time.Time) (f *flight, leads bool) {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	if f = fs.byKey[key]; f != nil && !fs.outdated(f, now) {
		f.users.Add(1)
		return f, false
	}
	f = fs.add(label)
	f.keys = []string{strings.Clone(key)}
	fs.byKey[f.keys[0]] = f
	return f, true
}

// outdated reports whether a flight's response would not be used if it were in the cache.
func (fs *flights) outdated(f *flight, now time.Time) bool {
	if f.published() && f.outcome.record != nil {
		r := f.outcome.record
		if r.Freshness.Remaining(now) <= 0 || fs.store.Covered(&r.Label) {
			return true
		}
	}
	return f.spoiled.Load() || fs.store.Covered(&f.label)
}

// offer lets f be joined under the key where its response turns out to belong.
func (fs *flights) offer(f *flight, key string) {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	if !slices.Contains(f.keys, key) {
		f.keys, fs.byKey[key] = append(f.keys, key), f
	}
}

// spoil keeps what is being fetched for a cache key, in any variant, out of the cache.
func (fs *flights) spoil(key string) {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	for _, f := range fs.byResource[key] {
		f.spoiled.Store(true)
	}
}

// land ends the fetch's part in a flight. Waiters who have had no outcome get o.
func (fs *flights) land(f *flight, o outcome) {
	fs.mu.Lock()
	for _, key := range f.keys {
		if fs.byKey[key] == f {
			delete(fs.byKey, key)
		}
	}
	if others := slices.DeleteFunc(fs.byResource[f.label.Key], func(g *flight) bool { return g == f }); len(others) > 0 {
		fs.byResource[f.label.Key] = others
	} else {
		delete(fs.byResource, f.label.Key)
	}
	fs.mu.Unlock()
	if !f.published() {
		f.publish(o)
	}
	fs.store.EndLease(f.label.Epoch)
	f.leave()
}
