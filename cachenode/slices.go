package cachenode

import (
	"errors"
	"fmt"
	"io"
	"net/http"

	"fingerpost/cachenode/internal/httpcache"
	"fingerpost/cachenode/internal/store"
)

const (
	sliceSize = 1 << 20
	// slicesSurveyed bounds the slices that are looked for to tell a hit from a partial one.
	slicesSurveyed = 64
)

var (
	errChanged  = errors.New("the object has changed at the origin")
	errNoSlices = errors.New("the origin does not send the range that is asked for")
)

// sliceAt returns the bytes of a slice, in an object of that length.
func sliceAt(index, length int64) httpcache.Span {
	return httpcache.Span{From: index * sliceSize, To: min((index+1)*sliceSize, length)}
}

// needsSlices reports whether the bytes from an offset are to be read in slices: if there is
// no whole body, or if one that is still arriving would keep a seek waiting.
func (c *content) needsSlices(from int64) bool {
	switch {
	case c.record == nil, c.stream != nil && from < sliceSize:
		return false
	case c.body == nil:
		return true
	case c.flight == nil || c.flight.outcome.rangeIgnored || from < sliceSize:
		return false
	}
	arrived, _ := c.body.Size()
	return from > arrived+sliceSize && httpcache.Identifiable(headerOf(c.record.SourceHead().Fields))
}

// openFirstSlice returns false if the object turns out to have changed, and the request must start over.
func (x *exchange) openFirstSlice() bool {
	c := &x.content
	if c.record == nil || c.body != nil || c.stream != nil || x.request.Method != http.MethodGet ||
		x.response.Status == http.StatusOK && httpcache.Evaluate(&x.request.Header, &x.response.Header) != 0 {
		return true
	}
	var buffer [4]httpcache.Span
	spans, ranged := x.spansWanted(buffer[:0])
	if !ranged {
		spans = append(spans, httpcache.Span{To: c.length})
	} else if len(spans) == 0 {
		return true
	}
	c.firstSliceIndex = spans[0].From / sliceSize
	if x.status.hit && !x.hasSlices(spans[0]) {
		x.status.hit, x.status.forward = false, forwardPartial
	}
	var err error
	c.firstSlice, err = x.openSlice(c.firstSliceIndex)
	switch {
	case errors.Is(err, errChanged):
		return false
	case errors.Is(err, errNoSlices):
		x.node.dropVersion(c.key, c.record)
		return false
	case err != nil && !errors.Is(err, store.ErrNoRoom):
		x.status = cacheStatus{forward: forwardPartial}
		x.failFetch(err)
	}
	return true
}

func (x *exchange) hasSlices(span httpcache.Span) bool {
	first := span.From / sliceSize
	for index := first; index*sliceSize < span.To && index < first+slicesSurveyed; index++ {
		if !x.node.store.Has(x.keyOfPart(x.content.record, slicePart, index)) {
			return false
		}
	}
	return true
}

func (x *exchange) openSlice(index int64) (hold, error) {
	c := &x.content
	if first := c.firstSlice; first.body != nil && index == c.firstSliceIndex {
		c.firstSlice = hold{}
		return first, nil
	}
	if found := x.node.storedPart(x.keyOfPart(c.record, slicePart, index)); found.body != nil {
		return found, nil
	}
	return awaitPart(x.startSlice(index))
}

func (x *exchange) startSlice(index int64) *flight {
	r, key := x.content.record, x.content.key
	return x.node.startPart(x.keyOfPart(r, slicePart, index), r, func() producer {
		f, span := x.newFetch(), sliceAt(index, r.Length)
		return func() (io.ReadCloser, int64, error) {
			offset, err := f.askAgain(key, r, span)
			if err == nil && (offset != span.From || f.length != span.Len()) {
				f.closeBody()
				err = errNoSlices
			}
			return f.body, span.Len(), err
		}
	})
}

// keepSlice stores the slice that came with an object's head. It must be called before anyone
// can find the object, or they would fetch the slice again.
func (n *Node) keepSlice(of *store.Record, index int64, body io.ReadCloser) {
	n.startPart(string(appendPartKey(nil, of, slicePart, index)), of, func() producer {
		return func() (io.ReadCloser, int64, error) { return body, sliceAt(index, of.Length).Len(), nil }
	}).leave()
}

// askAgain asks for more bytes of the object under key, or with an empty span for all of it. It
// returns the offset at which the body starts. An object that has changed is dropped from the cache.
func (f *fetch) askAgain(key string, of *store.Record, span httpcache.Span) (offset int64, err error) {
	if f.forCache(); span.Len() > 0 {
		f.request.Header.Add("Range", span.RangeField())
	}
	if synthetic, err := f.originRequestStage(nil); err != nil {
		return 0, ruleError{err}
	} else if synthetic != nil {
		return 0, errNoSlices
	}
	if err := f.ask(); err != nil {
		return 0, err
	}
	source, status := of.SourceHead(), f.response.Status
	stored := headerOf(source.Fields)
	same := !httpcache.Identifiable(stored) || httpcache.SameVersion(stored, &f.response.Header)
	switch got, total, isRange := f.fragment(); {
	case isRange && same && total == of.Length && got.From <= span.From && got.To >= span.To && (f.length < 0 || f.length == got.Len()):
		f.length = got.Len()
		return got.From, nil
	case isRange && same && total == of.Length:
		err = errNoSlices
	case !isRange && status == source.Status && same && (f.length == of.Length || span.Len() == 0 && min(f.length, of.Length) < 0):
		return 0, nil
	case saysNothingOfObject(status):
		err = fmt.Errorf("it answered a request for the rest of an object with status %d", status)
	default:
		f.node.dropVersion(key, of)
		err = errChanged
	}
	f.closeBody()
	return 0, err
}

// saysNothingOfObject reports whether a status is about the origin's state or this viewer's rights.
func saysNothingOfObject(status int) bool {
	return status >= http.StatusInternalServerError || status == http.StatusTooManyRequests ||
		status == http.StatusUnauthorized || status == http.StatusForbidden
}

// dropVersion removes the object under key, unless a newer one has taken its place.
func (n *Node) dropVersion(key string, of *store.Record) {
	if e := n.store.Get(key); e != nil {
		if e.Body.Release(); e.Version == of.Version {
			n.store.Remove(key)
		}
	}
}

// sendSlices sends a span one slice after another, each fetched while the one before is being sent.
// It returns the offset that it reached.
func (x *exchange) sendSlices(w store.Sink, span httpcache.Span) (at int64, err error) {
	// The next slice is taken from its flight. To look it up would count as a hit, and let one
	// pass through a large object displace what is popular.
	var ahead *flight
	for at = span.From; at < span.To && err == nil; {
		index := at / sliceSize
		var slice hold
		if ahead != nil {
			slice, err = awaitPart(ahead)
		} else {
			slice, err = x.openSlice(index)
		}
		if ahead = nil; err != nil {
			return at, err
		}
		start := index * sliceSize
		if start+sliceSize < span.To && !x.node.store.Has(x.keyOfPart(x.content.record, slicePart, index+1)) {
			ahead = x.startSlice(index + 1)
		}
		at, err = slice.body.Send(w, at-start, min(span.To-start, sliceSize))
		at += start
		slice.release()
	}
	if ahead != nil {
		ahead.leave()
	}
	return at, err
}
