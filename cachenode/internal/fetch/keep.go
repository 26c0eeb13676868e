package fetch

import (
	"errors"
	"io"
	"net/http"
	"time"

	"fingerpost/cachenode/internal/httpcache"
	"fingerpost/cachenode/internal/message"
	"fingerpost/cachenode/internal/store"
)

const (
	// A marker lets requests for what cannot be stored go to the origin side by side. That of an
	// error is brief: a live segment that is missing now is about to be asked for by everyone.
	markerLifetime      = 10 * time.Second
	errorMarkerLifetime = time.Second

	// A fill whose viewers have all left goes on only within these bounds.
	unwatchedBytes = 256 << 20
	unwatchedTime  = time.Minute
)

var errUnwatched = errors.New("nobody is reading the rest")

// keepOut hands a response that is not shared to the flight's leader.
func (f *fill) keepOut() step {
	// What one request has caused, or a failing origin, says nothing of what others may be served.
	if refusal := f.result.Refusal; refusal != Bypassed && !f.requestIsAtFault() {
		if refusal != httpcache.Authorized && f.status < http.StatusInternalServerError {
			f.dropStale()
		}
		f.mark()
	}
	stale := f.miss.Stale.Body
	switch {
	case f.sliced, f.confirmed && stale == nil:
		return f.end(AskAsViewer, nil)
	case f.confirmed:
		stale.Acquire()
		f.flight.leadersContent = Content{Hold: Hold{Body: stale}, Length: f.length, Whole: true}
	default:
		f.flight.leadersContent = Content{Stream: f.takeBody(), Length: f.length, Whole: true}
	}
	f.result.Response = &f.response
	return f.end(Private, nil)
}

// mark notes for a while that responses for this key cannot be stored.
func (f *fill) mark() {
	if f.miss.Marked {
		return
	}
	fresh := httpcache.Freshness{Generated: f.received.UnixNano(), Lifetime: markerLifetime}
	if f.status >= http.StatusBadRequest {
		fresh.Lifetime = errorMarkerLifetime
	}
	f.fetcher.Store.Put(markerKey(f.miss.Key, f.frozen.Message), store.Record{Label: f.flight.label, Kind: store.Uncacheable, Freshness: fresh}, nil)
}

// IsMarked reports whether the last response for such a request could not be stored.
func (f *Fetcher) IsMarked(lookupKey string, r *message.Request, now time.Time) bool {
	marker := f.Store.Peek(markerKey(lookupKey, r))
	return marker != nil && marker.Freshness.Remaining(now) > 0
}

// keep stores the response's head, or finds room for a body that storeBody will store with it.
func (f *fill) keep() step {
	r, stale := f.record, f.miss.Stale
	if !f.confirmed && !f.sliced {
		f.writer = f.fetcher.Store.NewFill(f.length)
		if f.writer == nil && !f.canBeSliced() {
			f.result.Refusal, f.result.Withheld = NoRoom, nil
			return (*fill).keepOut
		}
	}
	if f.miss.Marked {
		f.fetcher.Store.Forget(markerKey(f.miss.Key, f.frozen.Message))
	}
	o := &f.result.Outcome
	f.place(o)
	o.rangeIgnored = f.status == http.StatusOK && f.wantedRange && !f.sliced
	switch {
	case f.writer != nil:
		o.body = f.writer.Body()
	case f.confirmed:
		r.Version, r.Layout, o.body = stale.Entry.Version, stale.Entry.Layout, stale.Body
		f.put(o.Key, r, stale.Entry.Body)
	default:
		r.Layout = store.Sliced
		f.dropOldBody()
		if f.sliced {
			f.fetcher.keepSlice(r, f.slice.From/SliceSize, f.takeBody())
		} else {
			// It is too large to keep whole. The leader has its stream, and others share slices.
			f.flight.leadersContent.Stream = f.takeBody()
		}
		f.put(o.Key, r, nil)
	}
	return f.end(Shared, nil)
}

func (f *fill) canBeSliced() bool {
	head := f.record.SourceHead()
	source := headerOf(head.Fields)
	return head.Status == http.StatusOK && !f.synthetic && f.fetcher.Store.MaxBody() >= SliceSize &&
		source.HasToken("Accept-Ranges", "bytes") && httpcache.Identifiable(source)
}

// place works out the key of the response, and stores the entries that lead lookups to it.
// The flight is offered at each new key first, or a viewer who got there would start another.
func (f *fill) place(o *Outcome) {
	r := f.record
	f.fetcher.Store.TrackAs(&f.flight.label, r.Label)
	if key := f.computedKey(); key != "" {
		f.flight.offer(key)
		f.putAlias(key)
		r.Key = key
		f.fetcher.Store.TrackAs(&f.flight.label, r.Label)
	}
	o.Record, o.Key, o.varyNames = r, r.Key, f.varyNames()
	if o.varyNames == "" {
		f.flight.offer(o.Key)
		return
	}
	o.variant = string(f.fetcher.AppendVariant(nil, o.varyNames, f.frozen.Message, f.frozen.Rules.Policy(), absentViewer{f.frozen}))
	f.fetcher.Store.Branch(r.Key, o.varyNames, r.Label, func(version uint64) {
		o.Key = string(AppendVariantsPrefix(nil, r.Key, version)) + o.variant
		f.flight.offer(o.Key)
	})
}

// computedKey returns the key that an origin stage has computed, or "" if the request's own stands.
func (f *fill) computedKey() string {
	computed, own := f.run.ResponseKey(), f.flight.label.Key
	if computed == "" {
		return ""
	}
	if key := string(AppendComputedKey(nil, hostOf(own), computed)); key != own {
		return key
	}
	return ""
}

// putAlias leads the next lookup of the request's own key to another.
func (f *fill) putAlias(key string) {
	label := f.flight.label
	if f.record != nil {
		label = f.record.Label
	}
	f.fetcher.Store.Put(label.Key, store.Record{Label: label, Kind: store.Alias, Target: key}, nil)
}

func (f *fill) put(key string, r *store.Record, body *store.Body) {
	if !f.flight.spoiled.Load() {
		f.fetcher.Store.Put(key, *r, body)
	}
}

func (f *fill) dropStale() {
	if stale := f.miss.Stale.Entry; stale != nil {
		f.fetcher.DropVersion(f.miss.Key, &stale.Record)
		f.dropOldBody()
	}
}

// dropOldBody frees the room of a large body that has been replaced. Slices are left to eviction.
func (f *fill) dropOldBody() {
	if old := f.miss.Stale.Entry; old != nil && old.Layout == store.Separate {
		f.fetcher.Store.Remove(string(appendPartKey(nil, &old.Record, wholePart, 0)))
	}
}

// storeBody copies the body at the origin's pace, commits the object only if it is complete, and lands the flight.
func (f *fill) storeBody(o Outcome) {
	err := f.fetcher.shield(o.Record.URL, func() error { return f.copyBody(o) })
	f.flight.land(o)
	f.writer.End(err)
}

func (f *fill) copyBody(o Outcome) error {
	watched := &watchedBody{ReadCloser: f.takeBody(), now: f.fetcher.Now, flight: f.flight, left: f.length}
	if f.unattended || o.rangeIgnored {
		// To give up would only have the next request begin the same fetch again.
		watched.flight = nil
	}
	err := runFill(f.writer, watched)
	watched.flight = nil
	switch {
	case err == nil:
		f.commit(o.Key, *o.Record)
	case errors.Is(err, store.ErrNoRoom):
		f.miss.Marked = false
		f.mark()
	case !errors.Is(err, errUnwatched):
		f.fetcher.noteBrokenFill(o.Record.URL, err)
	}
	return err
}

// runFill is writer.Run, which closes source unless it panics. This closes it then too.
func runFill(writer *store.Fill, source io.ReadCloser) error {
	returned := false
	defer func() {
		if !returned {
			source.Close()
		}
	}()
	err := writer.Run(source)
	returned = true
	return err
}

// commit stores a complete body with its head. A large one gets an entry of its own, so that a revalidation rewrites only the head.
func (f *fill) commit(key string, r store.Record) {
	r.Length = f.writer.Written()
	f.dropOldBody()
	if f.writer.Small() {
		f.put(key, &r, f.writer.Body())
		return
	}
	r.Layout = store.Separate
	f.put(string(appendPartKey(nil, &r, wholePart, 0)), &store.Record{Label: r.Label, Kind: store.Part}, f.writer.Body())
	f.put(key, &r, nil)
}

// watchedBody ends a fill that has far to go and no viewer left.
type watchedBody struct {
	io.ReadCloser
	now func() time.Time
	// flight is nil if the body is read to its end regardless.
	flight *Flight
	// left is negative if the length is unknown.
	left      int64
	unwatched int64
	since     time.Time
}

func (b *watchedBody) Read(p []byte) (int, error) {
	n, err := b.ReadCloser.Read(p)
	b.left -= int64(n)
	if err != nil || b.flight == nil || b.flight.hasViewers() {
		b.unwatched = 0
		return n, err
	}
	if b.unwatched == 0 {
		b.since = b.now()
	}
	b.unwatched += int64(n)
	if b.left > unwatchedBytes || b.left < 0 && (b.unwatched > unwatchedBytes || b.now().Sub(b.since) > unwatchedTime) {
		return n, errUnwatched
	}
	return n, nil
}
