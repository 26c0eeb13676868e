package cachenode

import (
	"errors"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"fingerpost/cachenode/internal/httpcache"
	"fingerpost/cachenode/internal/message"
	"fingerpost/cachenode/internal/store"
	"fingerpost/internal/model/cdni"
)

// wholeInstead is the size up to which an object that cannot be sliced is fetched whole for a range.
const wholeInstead = 32 << 20

var (
	errStaleServes = errors.New("the origin answered with an error")
	errAskAsViewer = errors.New("the range cannot be cached")
)

// fill is a fetch for the cache.
type fill struct {
	*fetch
	flight        *flight
	lookupKey     string
	requestPolicy *cdni.CachePolicy
	// stale is what is being revalidated, if anything.
	stale stored
	// slice is the range that is asked for, or empty for the whole. If the origin
	// sends just that, sliced is set and length is still that of the whole.
	slice               httpcache.Span
	wantedRange, sliced bool
	// marked says that a marker calls the object uncacheable, and unattended that no viewer waits.
	marked, unattended bool

	// What only the viewer who leads the flight gets.
	own       content
	withheld  []message.Field
	notStored detail
}

func (x *exchange) newFill(flight *flight) *fill {
	f := &fill{fetch: x.newFetch(), flight: flight, lookupKey: flight.label.Key, requestPolicy: x.requestPolicy, stale: x.stored}
	if x.lookupKey != f.lookupKey {
		f.lookupKey = strings.Clone(x.lookupKey)
	}
	f.forCache()
	stale := f.stale.entry
	if stale != nil {
		httpcache.AskIfChanged(&f.request.Header, headerOf(stale.SourceHead().Fields))
	}
	if start, ranged := x.rangeStart(); ranged || x.request.Method == http.MethodHead && stale.Layout != store.Inline {
		f.slice, f.wantedRange = sliceAt(start/sliceSize, store.ToEnd), true
		f.request.Header.Add("Range", f.slice.RangeField())
	}
	return f
}

// perform runs the fetch until its flight is published. A body that is being stored goes on in the background.
func (f *fill) perform() {
	// Waiters must be released even by a panic.
	o, landing := outcome{private: true}, true
	defer func() {
		if landing {
			f.closeBody()
			f.node.flights.land(f.flight, o)
		}
	}()
	o.err = f.askForObject()
	if o.status = f.response.Status; f.staleServes(o.status, o.err) {
		f.stale.rest(f.received)
		if o.err == nil {
			o.err = errStaleServes
		}
	}
	if errors.Is(o.err, errAskAsViewer) && f.stale.entry != nil {
		f.dropStale()
	}
	if o.err != nil {
		return
	}
	confirmed := o.status == http.StatusNotModified && f.stale.entry != nil
	if confirmed {
		f.freshen()
	} else if f.sliced || f.response.Status == http.StatusPartialContent {
		f.describeWhole()
	}
	source := store.Head{Status: f.response.Status, Fields: slices.Clone(f.response.Header.Fields())}
	f.response.Header.Share(source.Fields)
	if o.err = f.originResponseStage(); o.err != nil {
		return
	}
	confirmed, f.sliced = confirmed && !f.synthetic, f.sliced && !f.synthetic
	if record := f.judge(source); record == nil {
		o.err = f.keepOut(o.status, confirmed)
	} else {
		o, landing = f.keep(record, o.status, confirmed)
	}
}

// askForObject asks until it has the whole object, exactly the slice that it wanted, or an answer that is neither.
func (f *fill) askForObject() error {
	if err := f.ask(); err != nil {
		return err
	}
	if f.response.Status == http.StatusNotModified && f.stale.entry == nil {
		return errUnasked304
	}
	if f.slice.Len() == 0 {
		return f.checkFragment()
	}
	span, total, isRange := f.fragment()
	asExpected := isRange && span == sliceAt(f.slice.From/sliceSize, total) && (f.length < 0 || f.length == span.Len())
	switch status := f.response.Status; {
	case isRange && span.Len() == total && (f.length < 0 || f.length == total):
		f.response.Status, f.length = http.StatusPartialContent, total
		return nil
	case asExpected && httpcache.Identifiable(&f.response.Header):
		f.sliced, f.length = true, total
		return nil
	case asExpected && total <= min(wholeInstead, f.node.store.MaxBody()):
	case isRange, status == http.StatusPartialContent:
		f.mark(status)
		return errAskAsViewer
	case status == http.StatusRequestedRangeNotSatisfiable:
		return errAskAsViewer
	case status != http.StatusOK, f.length > sliceSize, f.slice.From == 0 && f.length >= 0 && f.length < sliceSize:
		return nil
	}
	// Either slices could not be told from those of another version, or this 200 may be just the range.
	f.slice = httpcache.Span{}
	f.request.Header.Del("Range")
	return f.askForObject()
}

// staleServes reports whether the revalidation has failed in a way that leaves the stale response in use.
func (f *fill) staleServes(status int, err error) bool {
	if err != nil {
		return originFailed(err) && (f.unattended || f.stale.servesOnError(0, f.received))
	}
	return status != http.StatusNotModified &&
		(f.unattended && status >= http.StatusInternalServerError || f.stale.servesOnError(status, f.received))
}

// freshen turns a 304 into the response that it confirms.
func (f *fill) freshen() {
	source := f.stale.entry.SourceHead()
	merged := headerOf(source.Fields)
	httpcache.Freshen(merged, &f.response.Header)
	f.closeBody()
	f.response.Status, f.length = source.Status, f.stale.entry.Length
	f.response.Header.Share(merged.Fields())
	f.run.Confirm()
}

// describeWhole turns the head of a range into that of its object.
func (f *fill) describeWhole() {
	h := &f.response.Header
	f.response.Status = http.StatusOK
	h.Set("Content-Length", strconv.FormatInt(f.length, 10))
	for _, name := range [...]string{"Content-Range", "Content-MD5", "Content-Digest"} {
		h.Del(name)
	}
}

// judge returns the record of a response that may be stored, and otherwise nil.
func (f *fill) judge(source store.Head) *store.Record {
	m, h := f.run.Policy(), &f.response.Header
	verdict := httpcache.Judge(httpcache.Fetch{
		Response: &f.response, Authorized: headerOf(f.asked).Has("Authorization"), Sent: f.sent, Received: f.received,
		Policy: policyFor(m, f.requestPolicy, f.response.Status).Internal,
	})
	if f.notStored = detail(verdict.Refusal); m.Bypass.On() {
		f.notStored = detail(forwardBypass)
	}
	if f.notStored != "" {
		return nil
	}
	r := &store.Record{Label: f.flight.label, Version: store.NewVersion(), Length: f.length, Freshness: verdict.Freshness, Rules: f.run.Matched()}
	if m.Grouping != nil {
		r.Collection = m.Grouping.CCID
	}
	withheld := func(field message.Field) bool {
		return verdict.Withholds(field) || message.EqualName(field.Name, "Age")
	}
	headOf := func(status int, fields []message.Field) store.Head {
		kept := headerOf(fields)
		kept.DelFunc(withheld)
		return store.NewHead(status, kept.Fields())
	}
	r.Head = headOf(f.response.Status, h.Fields())
	if added, intact := h.Appended(); !f.synthetic && (!intact || len(added) > 0 || source.Status != r.Status) {
		r.Source = headOf(source.Status, source.Fields)
	}
	for _, field := range h.Fields() {
		if withheld(field) {
			f.withheld = append(f.withheld, field)
		}
	}
	return r
}
