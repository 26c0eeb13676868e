package cachenode

import (
	"net/http"
	"strconv"

	"fingerpost/cachenode/internal/fetch"
	"fingerpost/cachenode/internal/httpcache"
	"fingerpost/cachenode/internal/store"
	"fingerpost/internal/transport/httpserve"
)

// endlessRange is the least last position by which a viewer asks for all that a body will grow to (RFC 8673).
const endlessRange = 1 << 40

// awaitGrowingRange serves low-latency HLS, whose players ask for ranges of a segment that is still being
// made. It waits until the body, whose length is unknown, has the range or has ended. It returns the range
// if the body is still growing. If the body has ended, its length is then known and the usual rules apply.
func (x *exchange) awaitGrowingRange() (span httpcache.Span, growing bool) {
	c := &x.content
	if c.Length >= 0 || c.Body == nil || !x.mayCutRange() {
		return span, false
	}
	field := x.request.Header.Get("Range")
	span, closed := httpcache.ClosedRange(field)
	awaited := span.To - 1
	switch start, valid := httpcache.RangeStart(field); {
	case closed && span.To > endlessRange:
		awaited = span.From
	case closed:
	case !valid || start == 0 && !httpcache.IsSuffixRange(field):
		// The whole is a fair answer to "bytes=0-", and can begin at once.
		return span, false
	default:
		// Content-Range must name the last byte, which for this range is the body's.
		awaited = store.ToEnd - 1
	}
	_, err := c.Body.Send(fetch.Discard{}, awaited, awaited+1)
	if size, complete := c.Body.Size(); complete {
		c.Length = size
		return span, false
	}
	return span, err == nil
}

func (x *exchange) sendGrowingRange(span httpcache.Span) (*httpserve.Writer, error) {
	x.describeRanges()
	w := x.writeHead()
	w.Field("Content-Range", "bytes "+strconv.FormatInt(span.From, 10)+"-"+strconv.FormatInt(span.To-1, 10)+"/*")
	if span.To > endlessRange {
		span.To = store.ToEnd
		w.Stream(-1)
	} else {
		w.Stream(span.Len())
	}
	return w, x.reader.Send(w, &x.content, span)
}

// mayCutRange reports whether the viewer asks for a range that applies to this response.
func (x *exchange) mayCutRange() bool {
	return x.request.Header.Has("Range") && !x.ignoresRange && x.request.Method == http.MethodGet && x.response.Status == http.StatusOK &&
		x.content.Whole && httpcache.RangeApplies(&x.request.Header, &x.response.Header)
}
