package fetch

import (
	"net/http"
	"strings"

	"fingerpost/cachenode/internal/httpcache"
	"fingerpost/cachenode/internal/stages"
	"fingerpost/cachenode/internal/store"
)

// Miss is what a viewer's lookup found in the place of a fresh response.
type Miss struct {
	// Key is where the lookup ended. It may share memory with the viewer's request.
	Key string
	// Stale is what is to be revalidated, if anything.
	Stale Stored
	// VaryNames are the request fields by which the lookup chose among variants.
	VaryNames string
	// Aliased says that the lookup has been led to a key which an origin stage computed.
	Aliased bool
	// Marked says that the last response for this key could not be stored.
	Marked bool
}

// fill is a fetch for the cache. docs/architecture.md draws its steps.
type fill struct {
	call
	miss   Miss
	flight *Flight
	// guard is the leading viewer's, and is used only until the request is sent.
	guard stages.Guard
	// unattended says that no viewer waits.
	unattended bool

	// slice is the range that is asked for, or empty for the whole. If the upstream
	// sends just that, sliced is set and length is still that of the whole.
	slice               httpcache.Span
	wantedRange, sliced bool
	// unconditional says that the validators of the stale response are no longer sent.
	unconditional bool
	// confirmed says that the response is the stale one, which a 304 has confirmed.
	confirmed bool
	record    *store.Record
	// writer is set once the body has room in the store. From then on storeBody lands the flight.
	writer *store.Fill

	result Result
}

// step is one step of a fill. It returns the next, or nil once the fill has its outcome.
type step func(*fill) step

// Fill fetches the object for the viewer who leads a flight, and gives up that viewer's place in it.
// It returns when the head has arrived or the viewer has left. The body goes on without the viewer.
func (f *Fetcher) Fill(flight *Flight, viewer Viewer, guard stages.Guard, miss Miss) *Result {
	defer flight.Leave()
	fl, gone := f.newFill(flight, viewer.Frozen(), miss), viewer.Gone()
	fl.guard = guard
	// The guard belongs to the viewer's goroutine, so the first step runs there.
	next := fl.take((*fill).runOriginRequest)
	if next == nil || gone == nil {
		fl.perform(next)
	} else {
		fl.ctx = flight.endWhenDeserted()
		f.tasks.run(func() { fl.perform(next) })
	}
	if outcome := flight.Wait(gone); outcome == &deserted {
		return &Result{Outcome: deserted}
	}
	r := &fl.result
	r.Outcome, r.Run = flight.outcome, fl.runForViewer()
	r.Content, flight.leadersContent = flight.leadersContent, Content{}
	if r.Kind == Shared {
		stream := r.Content.Stream
		r.Content = flight.Content()
		r.Content.Stream = stream
	}
	return r
}

// Refresh revalidates a stale response in the background, unless that is under way.
func (f *Fetcher) Refresh(viewer Viewer, label store.Label, miss Miss) {
	flight, leads := f.Join(miss.Key, label)
	defer flight.Leave()
	if !leads {
		return
	}
	// Another revalidation may have landed since the lookup.
	current := f.Store.Get(miss.Key)
	if current != nil {
		current.Body.Release()
	}
	if current == nil || current.Freshness != miss.Stale.Entry.Freshness {
		flight.Cancel()
		return
	}
	fl := f.newFill(flight, viewer.Frozen(), miss)
	fl.unattended = true
	f.tasks.run(func() { fl.perform((*fill).runOriginRequest) })
}

func (f *Fetcher) newFill(flight *Flight, frozen *Request, miss Miss) *fill {
	fl := &fill{miss: miss, flight: flight}
	if miss.Key == flight.label.Key {
		fl.miss.Key = flight.label.Key
	} else {
		fl.miss.Key = strings.Clone(miss.Key)
	}
	miss.Stale.Body.Acquire()
	fl.begin(f, frozen)
	fl.askForObject()
	stale := miss.Stale.Entry
	if stale != nil {
		fl.route.endpoint = parseRoute(stale.Endpoint).endpoint
		httpcache.AskIfChanged(&fl.request.Header, headerOf(stale.SourceHead().Fields))
	}
	// For a HEAD, one slice is enough to learn what has become of a large object.
	start, ranged := RangeStart(frozen.Message)
	if ranged || frozen.Message.Method == http.MethodHead && stale.Layout != store.Inline {
		fl.slice, fl.wantedRange = sliceAt(start/SliceSize, store.ToEnd), true
		fl.request.Header.Add("Range", fl.slice.RangeField())
	}
	return fl
}

// perform takes the steps that are left, and tells the flight the outcome.
func (f *fill) perform(next step) {
	for next != nil {
		next = f.take(next)
	}
	outcome := f.result.Outcome
	switch {
	case f.writer == nil:
		_ = f.fetcher.shield(f.frozen.Label.URL, func() error {
			f.closeBody()
			return nil
		})
		f.flight.land(outcome)
	case f.length == 0:
		// With no body to hold back, only this order lets the viewer's next request hit.
		f.storeBody(outcome)
	default:
		f.flight.publish(outcome)
		f.fetcher.tasks.run(func() { f.storeBody(outcome) })
	}
	f.miss.Stale.Body.Release()
}

// take takes one step. A panic in it fails the fill.
func (f *fill) take(s step) (next step) {
	err := f.fetcher.shield(f.frozen.Label.URL, func() error {
		next = s(f)
		return nil
	})
	if err == nil {
		return next
	}
	if f.writer != nil {
		f.writer.End(err)
		f.writer = nil
	}
	f.result.Outcome = Outcome{Kind: Failed, Err: err}
	return nil
}

// end gives the fill its outcome.
func (f *fill) end(kind Kind, err error) step {
	f.result.Kind, f.result.Status, f.result.Err = kind, f.status, err
	return nil
}
