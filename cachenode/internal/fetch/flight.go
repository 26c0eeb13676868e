package fetch

import (
	"context"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"fingerpost/cachenode/internal/origin"
	"fingerpost/cachenode/internal/store"
)

// maxOrphans is how many fetches may go on waiting for a head after their viewers have all left.
// A few do, so that a slow origin fills the cache even for players that give up early.
const maxOrphans = 32

// Flight is a fetch as those who wait for it see it.
//
// Invariants:
//   - It is published once, when the head has arrived or the fetch has failed, and its outcome
//     does not change afterwards.
//   - It can be joined until it lands, which is after its object is stored and before any reader
//     sees the end of the body. So a request finds the flight, the object, or both.
//   - It holds a reference to the body for as long as it has users.
type Flight struct {
	all *flights
	// label is what the result is stored with. The store tracks it until the flight lands.
	label   store.Label
	ready   chan struct{}
	outcome Outcome
	// leadersContent is a body for the leading viewer alone. If that viewer has left, the last user releases it.
	leadersContent Content
	// users counts the viewers, and the fetch itself until it lands.
	users atomic.Int32
	// spoiled says that the response must not be stored or joined: the resource has been
	// changed through this node since the origin was asked, or the fetch is being given up.
	spoiled atomic.Bool

	// The rest is guarded by the lock of all.
	keys []string
	// abandon ends the wait for the head. It is nil if the fetch goes on whatever its viewers do.
	abandon  context.CancelFunc
	isOrphan bool
}

// deserted is the outcome for a viewer who has left.
var deserted = Outcome{Kind: Failed, Err: origin.ErrAbandoned}

// Wait returns the outcome once the flight is published, or a failure if the viewer is gone before that.
func (f *Flight) Wait(gone <-chan struct{}) *Outcome {
	if gone == nil {
		<-f.ready
		return &f.outcome
	}
	select {
	case <-f.ready:
		return &f.outcome
	case <-gone:
		return &deserted
	}
}

// Content returns the response of a flight whose outcome is Shared. Until it is released, it counts as a user.
func (f *Flight) Content() Content {
	r := f.outcome.Record
	return Content{Record: r, Key: f.outcome.Key, Hold: f.hold(), Length: r.Length, Whole: true}
}

func (f *Flight) hold() Hold {
	f.users.Add(1)
	f.outcome.body.Acquire()
	return Hold{f.outcome.body, f}
}

// Leave gives up a user's place.
func (f *Flight) Leave() {
	switch f.users.Add(-1) {
	case 0:
		f.outcome.body.Release()
		f.leadersContent.Release()
	case 1:
		if !f.isPublished() {
			f.loseLastViewer()
		}
	}
}

// Cancel lands a flight that its leader has not begun. Those who wait for it look in the cache again.
func (f *Flight) Cancel() { f.land(Outcome{Kind: LookAgain}) }

func (f *Flight) hasViewers() bool { return f.users.Load() > 1 }

// endWhenDeserted returns a context that ends if the flight's viewers all leave before it is published.
func (f *Flight) endWhenDeserted() context.Context {
	ctx, cancel := context.WithCancel(context.Background())
	f.all.mu.Lock()
	defer f.all.mu.Unlock()
	f.abandon = cancel
	return ctx
}

func (f *Flight) loseLastViewer() {
	f.all.mu.Lock()
	defer f.all.mu.Unlock()
	switch {
	case f.abandon == nil, f.isOrphan, f.hasViewers():
	case f.all.orphans < maxOrphans:
		f.isOrphan = true
		f.all.orphans++
	default:
		f.spoiled.Store(true)
		f.abandon()
	}
}

func (f *Flight) publish(o Outcome) {
	o.body.Acquire()
	f.outcome = o
	close(f.ready)
}

func (f *Flight) isPublished() bool {
	select {
	case <-f.ready:
		return true
	default:
		return false
	}
}

// offer lets the flight be joined under the key where its response turns out to belong.
func (f *Flight) offer(key string) {
	f.all.mu.Lock()
	defer f.all.mu.Unlock()
	if !slices.Contains(f.keys, key) {
		f.keys, f.all.byKey[key] = append(f.keys, key), f
	}
}

// land ends the fetch's part in a flight. Waiters who have had no outcome get o.
func (f *Flight) land(o Outcome) {
	f.all.remove(f)
	if !f.isPublished() {
		f.publish(o)
	}
	f.all.store.Untrack(&f.label)
	f.Leave()
}

// flights are the fetches under way. Hits never come here.
type flights struct {
	store *store.Store

	mu    sync.Mutex
	byKey map[string]*Flight
	// byResource holds every flight, joinable or not, under the cache key of its request.
	byResource map[string][]*Flight
	orphans    int
}

// Start returns a flight that nobody can join yet. The caller leads it.
func (f *Fetcher) Start(label store.Label) *Flight {
	f.flights.mu.Lock()
	defer f.flights.mu.Unlock()
	return f.flights.add(label)
}

// Join makes the caller a user of the flight for key. If it leads, the flight is new and it must Fill or Cancel it.
func (f *Fetcher) Join(key string, label store.Label) (flight *Flight, leads bool) {
	fs := &f.flights
	fs.mu.Lock()
	defer fs.mu.Unlock()
	if flight := fs.byKey[key]; flight != nil && !f.isOutdated(flight) {
		flight.users.Add(1)
		return flight, false
	}
	flight = fs.add(label)
	if key == label.Key {
		flight.keys = []string{label.Key}
	} else {
		flight.keys = []string{strings.Clone(key)}
	}
	fs.byKey[flight.keys[0]] = flight
	return flight, true
}

// isOutdated reports whether a flight's response would not be used if it were in the cache.
func (f *Fetcher) isOutdated(flight *Flight) bool {
	if flight.isPublished() && flight.outcome.Record != nil {
		r := flight.outcome.Record
		if r.Freshness.Remaining(f.Now()) <= 0 || f.Store.Covered(&r.Label) {
			return true
		}
	}
	return flight.spoiled.Load() || f.Store.Covered(&flight.label)
}

// InFlight returns the number of flights, and of the viewers in them.
func (f *Fetcher) InFlight() (flights, viewers int) {
	f.flights.mu.Lock()
	defer f.flights.mu.Unlock()
	for _, group := range f.flights.byResource {
		for _, flight := range group {
			flights, viewers = flights+1, viewers+int(flight.users.Load())-1
		}
	}
	return flights, viewers
}

// add returns a flight whose users are the caller and the fetch.
func (fs *flights) add(label store.Label) *Flight {
	f := &Flight{all: fs, label: label, ready: make(chan struct{})}
	fs.store.Track(&f.label)
	f.users.Store(2)
	fs.byResource[label.Key] = append(fs.byResource[label.Key], f)
	return f
}

func (fs *flights) remove(f *Flight) {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	for _, key := range f.keys {
		if fs.byKey[key] == f {
			delete(fs.byKey, key)
		}
	}
	if others := slices.DeleteFunc(fs.byResource[f.label.Key], func(g *Flight) bool { return g == f }); len(others) > 0 {
		fs.byResource[f.label.Key] = others
	} else {
		delete(fs.byResource, f.label.Key)
	}
	if f.isOrphan {
		fs.orphans--
	}
	f.abandon, f.isOrphan = nil, false
}

// spoil keeps what is being fetched for a cache key, in any variant, out of the cache.
func (fs *flights) spoil(key string) {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	for _, f := range fs.byResource[key] {
		f.spoiled.Store(true)
	}
}
