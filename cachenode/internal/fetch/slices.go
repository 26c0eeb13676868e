package fetch

import (
	"errors"
	"fmt"
	"io"
	"net/http"

	"fingerpost/cachenode/internal/httpcache"
	"fingerpost/cachenode/internal/origin"
	"fingerpost/cachenode/internal/store"
)

// SliceSize is how many bytes of a large object one fetch asks for.
const SliceSize = 1 << 20

var (
	// ErrChanged means that the stored object has been dropped, so a request that has sent nothing yet can start over.
	ErrChanged = errors.New("the object has changed at the origin")
	// ErrViewerRefused means that the origin's error is about this viewer, so the stored object stays.
	ErrViewerRefused = errors.New("the origin refused this viewer's request for the rest of an object")

	errNoSlices = errors.New("the origin does not send the range that is asked for")
)

// sliceAt returns the bytes of a slice, in an object of that length.
func sliceAt(index, length int64) httpcache.Span {
	return httpcache.Span{From: index * SliceSize, To: min((index+1)*SliceSize, length)}
}

// needsSlices reports whether the bytes from an offset are to be read in slices: if there is
// no whole body, or if one that is still arriving would keep a seek waiting.
func (c *Content) needsSlices(from int64) bool {
	switch {
	case c.Record == nil, c.Stream != nil && from < SliceSize:
		return false
	case c.Body == nil:
		return true
	case c.flight == nil || c.flight.outcome.rangeIgnored || from < SliceSize || c.Record.Length < 0:
		return false
	}
	arrived, _ := c.Body.Size()
	return from > arrived+SliceSize && httpcache.Identifiable(headerOf(c.Record.SourceHead().Fields))
}

// HasSlices reports whether every slice that a span touches is in the cache.
func (r *Reader) HasSlices(c *Content, span httpcache.Span) bool {
	for index := span.From / SliceSize; index*SliceSize < span.To; index++ {
		if !r.fetcher.Store.Has(r.keyOfPart(c.Record, slicePart, index)) {
			return false
		}
	}
	return true
}

// OpenFirstSlice gets the slice that holds an offset, before the response begins.
func (r *Reader) OpenFirstSlice(c *Content, offset int64) error {
	first, err := r.openSlice(c, offset/SliceSize)
	c.firstSlice, c.firstSliceIndex = first, offset/SliceSize
	switch {
	case errors.Is(err, errNoSlices):
		r.fetcher.DropVersion(c.Key, c.Record)
		return ErrChanged
	case errors.Is(err, store.ErrNoRoom):
		return nil // Send will get the bytes past the cache.
	}
	return err
}

func (r *Reader) openSlice(c *Content, index int64) (Hold, error) {
	if first := c.firstSlice; first.Body != nil && index == c.firstSliceIndex {
		c.firstSlice = Hold{}
		return first, nil
	}
	if found := r.fetcher.storedPart(r.keyOfPart(c.Record, slicePart, index)); found.Body != nil {
		return found, nil
	}
	return r.awaitSlice(c, r.startSlice(c, index))
}

// pendingSlice is a viewer's place in the flight of a slice.
type pendingSlice struct {
	flight *Flight
	index  int64
	leads  bool
}

// awaitSlice asks again if another viewer's request for the slice has failed in a way that this one's need not.
func (r *Reader) awaitSlice(c *Content, p pendingSlice) (Hold, error) {
	for retried := false; ; retried = true {
		slice, err := awaitPart(p.flight, r.viewer.Gone())
		if p.leads || !errors.Is(err, ErrViewerRefused) && (retried || !mayBeLeadersFault(err)) {
			return slice, err
		}
		p = r.startSlice(c, p.index)
	}
}

// mayBeLeadersFault reports whether a slice may have failed for what one viewer's request held, such as a
// cookie that the origin answers with a redirect, or a query that the source's credentials do not allow.
func mayBeLeadersFault(err error) bool {
	return err != nil && !errors.Is(err, origin.ErrUnreachable) && !errors.Is(err, origin.ErrAbandoned) && !errors.Is(err, store.ErrNoRoom)
}

func (r *Reader) startSlice(content *Content, index int64) pendingSlice {
	record, key := content.Record, content.Key
	flight, leads := r.fetcher.startPart(r.keyOfPart(record, slicePart, index), record, func(flight *Flight) producer {
		c, span := new(call), sliceAt(index, record.Length)
		c.begin(r.fetcher, r.viewer.Frozen())
		if r.viewer.Gone() != nil {
			c.ctx = flight.endWhenDeserted()
		}
		return func() (io.ReadCloser, int64, error) {
			defer c.closeBody()
			offset, err := c.askForMore(key, record, span)
			if err != nil {
				return nil, 0, err
			}
			if offset != span.From || c.length != span.Len() {
				return nil, 0, errNoSlices
			}
			return c.takeBody(), span.Len(), nil
		}
	})
	return pendingSlice{flight, index, leads}
}

// keepSlice stores the slice that came with an object's head. It must be called before anyone
// can find the object, or they would fetch the slice again.
func (f *Fetcher) keepSlice(of *store.Record, index int64, body io.ReadCloser) {
	flight, _ := f.startPart(string(appendPartKey(nil, of, slicePart, index)), of, func(*Flight) producer {
		return func() (io.ReadCloser, int64, error) { return body, sliceAt(index, of.Length).Len(), nil }
	})
	flight.Leave()
}

// askForMore asks for bytes of the object under key, or with an empty span for all of it. It returns
// the offset at which the body starts. An object that has changed is dropped from the cache.
func (c *call) askForMore(key string, of *store.Record, span httpcache.Span) (offset int64, err error) {
	same, err := c.sendForMore(of, span)
	if err != nil {
		return 0, err
	}
	switch got, total, isRange := c.fragment(); {
	case isRange && same && total == of.Length && got.From <= span.From && got.To >= span.To && (c.length < 0 || c.length == got.Len()):
		c.length = got.Len()
		return got.From, nil
	case isRange && same && total == of.Length:
		return 0, errNoSlices
	case !isRange && c.status == of.SourceHead().Status && same && (c.length == of.Length || span.Len() == 0 && min(c.length, of.Length) < 0):
		return 0, nil
	case c.refusesViewer():
		return 0, fmt.Errorf("%w, with status %d", ErrViewerRefused, c.status)
	case c.status >= http.StatusInternalServerError, c.status == http.StatusTooManyRequests:
		return 0, fmt.Errorf("it answered a request for the rest of an object with status %d", c.status)
	}
	c.fetcher.DropVersion(key, of)
	return 0, ErrChanged
}

// sendForMore sends askForMore's request, and reports whether the answer's validators are those of the stored object.
func (c *call) sendForMore(of *store.Record, span httpcache.Span) (same bool, err error) {
	c.askForObject()
	if span.Len() > 0 {
		c.request.Header.Add("Range", span.RangeField())
	}
	stored := headerOf(of.SourceHead().Fields)
	// An origin that compresses without saying Vary would send this viewer other bytes than it sent the first.
	if h := &c.request.Header; h.Has(codingField) && !stored.Has("Content-Encoding") && !stored.HasToken("Vary", codingField) {
		h.Set("Accept-Encoding", "identity")
	}
	// Mirrors of one file often give it different entity tags.
	first := parseRoute(of.Endpoint)
	c.route.endpoint = first.endpoint
	if synthetic, err := c.originRequest(nil); err != nil {
		return false, err
	} else if synthetic != nil {
		return false, errNoSlices
	}
	if err := c.send(); err != nil {
		return false, err
	}
	same = !httpcache.Identifiable(stored) || httpcache.SameVersion(stored, &c.response.Header)
	if same || first.mirror == "" || c.route.mirror == "" || c.route.mirror == first.mirror {
		return same, nil
	}
	// The first mirror's URL is a last resort, since it may have expired. If it fails, the source's answer stands.
	status := c.status
	c.route = first
	err = c.send()
	if errors.Is(err, origin.ErrAbandoned) {
		return false, err
	}
	same = err == nil && c.status < http.StatusMultipleChoices && httpcache.SameVersion(stored, &c.response.Header)
	if !same {
		c.status = status
	}
	return same, nil
}

// refusesViewer reports whether the status is about this viewer's request or rights.
// A 416 is not: the node chose the range, so the object has shrunk.
func (c *call) refusesViewer() bool {
	return c.status == http.StatusUnauthorized || c.status == http.StatusForbidden ||
		c.requestIsAtFault() && c.status != http.StatusRequestedRangeNotSatisfiable
}

// SendSlices sends a span one slice after another, each fetched while the one before is being sent.
// It returns the offset that it reached.
func (r *Reader) SendSlices(w store.Sink, c *Content, span httpcache.Span) (at int64, err error) {
	// The next slice is taken from its flight. To look it up would count as a hit, and let one
	// pass through a large object displace what is popular.
	var ahead pendingSlice
	for at = span.From; at < span.To && err == nil; {
		index := at / SliceSize
		var slice Hold
		if ahead.flight != nil {
			slice, err = r.awaitSlice(c, ahead)
		} else {
			slice, err = r.openSlice(c, index)
		}
		if err != nil {
			return at, err
		}
		start := index * SliceSize
		ahead = pendingSlice{}
		if start+SliceSize < span.To && !r.fetcher.Store.Has(r.keyOfPart(c.Record, slicePart, index+1)) {
			ahead = r.startSlice(c, index+1)
		}
		at, err = slice.Body.Send(w, at-start, min(span.To-start, SliceSize))
		at += start
		slice.release()
	}
	if ahead.flight != nil {
		ahead.flight.Leave()
	}
	return at, err
}
