package cachenode

import (
	"errors"
	"io"
	"net/http"
	"time"

	"fingerpost/cachenode/internal/httpcache"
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

// keepOut hands a response that must not be stored to the flight's leader.
func (f *fill) keepOut(status int, confirmed bool) error {
	// A refusal that depends on the request, or a failing origin, says nothing of what others may be served.
	general := f.notStored != detail(forwardBypass) && f.notStored != detail(httpcache.Authorized)
	if f.stale.entry != nil && general && status < http.StatusInternalServerError {
		f.dropStale()
	}
	if f.notStored != detail(forwardBypass) {
		f.mark(status)
	}
	if f.sliced || confirmed && f.stale.body == nil {
		return errAskAsViewer
	}
	if confirmed {
		f.stale.body.Acquire()
		f.own = content{hold: hold{body: f.stale.body}, length: f.length, whole: true}
	} else {
		f.takeBody()
	}
	return nil
}

func (f *fill) takeBody() {
	f.own, f.body = content{stream: f.body, length: f.length, whole: true}, nil
}

func (f *fill) markerKey() string {
	return markerKey(f.lookupKey, headerOf(f.asked).Has("Authorization"))
}

func (f *fill) mark(status int) {
	if f.marked {
		return
	}
	fresh := httpcache.Freshness{Generated: f.received.UnixNano(), Lifetime: markerLifetime}
	if status >= http.StatusBadRequest {
		fresh.Lifetime = errorMarkerLifetime
	}
	f.node.store.Put(f.markerKey(), store.Record{Label: f.flight.label, Kind: store.Uncacheable, Freshness: fresh}, nil)
}

// keep stores a response. If it is done, the caller lands the flight with the outcome;
// otherwise the flight is published, and lands when its body ends.
func (f *fill) keep(r *store.Record, status int, confirmed bool) (o outcome, done bool) {
	var writer *store.Fill
	if !confirmed && !f.sliced {
		if writer = f.node.store.NewFill(f.length); writer == nil && !f.acceptsRanges(r) {
			f.notStored, f.withheld = detailNoRoom, nil
			return outcome{private: true, status: status, err: f.keepOut(status, false)}, true
		}
	}
	if f.marked {
		f.node.store.Forget(f.markerKey())
	}
	o = f.place(r)
	o.status, o.rangeIgnored = status, status == http.StatusOK && f.wantedRange && !f.sliced
	switch {
	case confirmed:
		r.Version, r.Layout, o.body = f.stale.entry.Version, f.stale.entry.Layout, f.stale.body
		f.put(o.key, r, f.stale.entry.Body)
		return o, true
	case writer == nil:
		r.Layout = store.Sliced
		f.dropOldBody()
		if f.sliced {
			f.node.keepSlice(r, f.slice.From/sliceSize, f.body)
			f.body = nil
		} else {
			// Too large to keep whole. The leader has its stream, and others share slices.
			f.takeBody()
		}
		f.put(o.key, r, nil)
		return o, true
	}
	o.body = writer.Body()
	if f.length == 0 {
		// With no body to hold back, only this order lets the viewer's next request hit.
		o.body.Acquire()
		defer o.body.Release()
		f.storeBody(writer, o)
	} else {
		f.flight.publish(o)
		f.node.tasks.run(func() { f.storeBody(writer, o) })
	}
	return o, false
}

func (f *fill) acceptsRanges(r *store.Record) bool {
	source := headerOf(r.SourceHead().Fields)
	return r.SourceHead().Status == http.StatusOK && !f.synthetic && f.node.store.MaxBody() >= sliceSize &&
		source.HasToken("Accept-Ranges", "bytes") && httpcache.Identifiable(source)
}

// place works out the key of a response, and stores the signposts that lead lookups to it.
// The flight is offered at each new key first, or a viewer who got there would start another.
func (f *fill) place(r *store.Record) outcome {
	objects := f.node.store
	if computed := f.run.ResponseKey(); computed != "" {
		if key := string(appendComputedKey(nil, hostOf(r.Key), computed)); key != r.Key {
			f.node.flights.offer(f.flight, key)
			objects.Put(r.Key, store.Record{Label: r.Label, Kind: store.Alias, Target: key}, nil)
			r.Key = key
		}
	}
	o := outcome{record: r, key: r.Key, varyNames: f.varyNames(r)}
	if o.varyNames == "" {
		f.node.flights.offer(f.flight, o.key)
		return o
	}
	asked := headerOf(f.asked)
	o.variant = string(httpcache.AppendVariant(nil, o.varyNames, asked))
	objects.Branch(r.Key, o.varyNames, r.Label, func(version uint64) {
		o.key = string(appendVariantKey(nil, r.Key, version, o.varyNames, asked))
		f.node.flights.offer(f.flight, o.key)
	})
	return o
}

// varyNames obeys a rule that changes Vary, except that encoded bytes are only for those who asked for them.
func (f *fill) varyNames(r *store.Record) string {
	h := headerOf(r.Fields)
	if h.Has("Content-Encoding") && r.Source.Status != 0 && headerOf(r.Source.Fields).HasToken("Vary", "Accept-Encoding") {
		h.AddToken("Vary", "Accept-Encoding")
	}
	return httpcache.VaryNames(h)
}

func (f *fill) put(key string, r *store.Record, body *store.Body) {
	if !f.flight.spoiled.Load() {
		f.node.store.Put(key, *r, body)
	}
}

func (f *fill) dropStale() {
	f.node.dropVersion(f.lookupKey, &f.stale.entry.Record)
	f.dropOldBody()
}

// dropOldBody frees the room of a large body that has been replaced. Slices are left to eviction.
func (f *fill) dropOldBody() {
	if old := f.stale.entry; old != nil && old.Layout == store.Separate {
		f.node.store.Remove(string(appendPartKey(nil, &old.Record, wholePart, 0)))
	}
}

// storeBody copies the body at the origin's pace, and commits the object only if it is complete.
func (f *fill) storeBody(writer *store.Fill, o outcome) {
	watched := &watchedBody{ReadCloser: f.body, node: f.node, flight: f.flight, left: f.length}
	if f.unattended || o.rangeIgnored {
		// To give up would only have the next request begin the same fetch again.
		watched.flight = nil
	}
	err := writer.Run(watched)
	watched.flight = nil
	switch r := *o.record; {
	case err == nil:
		r.Length = writer.Written()
		f.dropOldBody()
		if writer.Small() {
			f.put(o.key, &r, writer.Body())
			break
		}
		r.Layout = store.Separate
		f.put(string(appendPartKey(nil, &r, wholePart, 0)), &store.Record{Label: r.Label, Kind: store.Part}, writer.Body())
		f.put(o.key, &r, nil)
	case errors.Is(err, store.ErrNoRoom):
		f.marked = false
		f.mark(o.status)
	case !errors.Is(err, errUnwatched):
		f.node.brokenFill(r.URL, err)
	}
	f.node.flights.land(f.flight, o)
	writer.End(err)
}

func (n *Node) brokenFill(url string, err error) {
	n.counters.brokenFills.Add(1)
	n.warn("the origin's body broke off, and is not stored", url, err)
}

// watchedBody ends a fill that has far to go and no viewer left.
type watchedBody struct {
	io.ReadCloser
	node *Node
	// flight is nil if the body is read to its end regardless.
	flight *flight
	// left is negative if the length is unknown.
	left      int64
	unwatched int64
	since     time.Time
}

func (b *watchedBody) Read(p []byte) (int, error) {
	n, err := b.ReadCloser.Read(p)
	b.left -= int64(n)
	if err != nil || b.flight == nil || b.flight.users.Load() > 1 {
		b.unwatched = 0
		return n, err
	}
	if b.unwatched == 0 {
		b.since = b.node.now()
	}
	b.unwatched += int64(n)
	if b.left > unwatchedBytes || b.left < 0 && (b.unwatched > unwatchedBytes || b.node.now().Sub(b.since) > unwatchedTime) {
		return n, errUnwatched
	}
	return n, nil
}
