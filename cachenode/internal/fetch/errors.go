package fetch

import (
	"bytes"
	"hash/maphash"
	"io"
	"net/http"
	"strconv"
	"strings"
	"time"

	"fingerpost/cachenode/internal/httpcache"
	"fingerpost/cachenode/internal/message"
	"fingerpost/cachenode/internal/store"
)

// An error may say something of the object, or only of one request: an oversized field, a banned
// User-Agent, a range past the end. The second kind must not be served to others. Where a policy asks
// for it to be cached, it is kept apart from the object, in memory, for requests that would get it too.
// Each cache key has one such place, which also takes the error that a HEAD got, since that has no body for a GET.

const (
	// A request beyond these bounds may be refused by an origin for its size alone, under any status.
	ordinaryHeadSize   = 4 << 10
	ordinaryFieldCount = 64
	// largestKeptError bounds the body of an error that is kept for some requests only.
	largestKeptError = 16 << 10
)

// describesRequest reports whether a status is, by its definition, about how the request was written.
func describesRequest(status int) bool {
	switch status {
	case http.StatusBadRequest, http.StatusNotAcceptable, http.StatusRequestTimeout, http.StatusMisdirectedRequest,
		http.StatusUnprocessableEntity, http.StatusUpgradeRequired, http.StatusPreconditionRequired, http.StatusRequestHeaderFieldsTooLarge:
		return true
	}
	return status >= http.StatusLengthRequired && status <= http.StatusExpectationFailed
}

// isOdd reports whether a request is large, or has bytes in its fields that some origins fail on.
func isOdd(r *message.Request) bool {
	size, fields := len(r.URI), r.Header.Fields()
	for _, f := range fields {
		size += len(f.Name) + len(f.Value)
		if strings.ContainsFunc(f.Value, func(c rune) bool { return c < ' ' || c > '~' }) {
			return true
		}
	}
	return size > ordinaryHeadSize || len(fields) > ordinaryFieldCount
}

// requestIsAtFault reports whether the upstream's error says nothing of the object or of the upstream's health.
func (c *call) requestIsAtFault() bool {
	return c.status >= http.StatusBadRequest && (describesRequest(c.status) || isOdd(c.frozen.Message))
}

// mayDependOnRequest reports whether the upstream's error might not have come to another viewer.
func (c *call) mayDependOnRequest() bool {
	switch {
	case c.status < http.StatusBadRequest:
		return false
	case isOdd(c.frozen.Message), c.status == http.StatusRequestedRangeNotSatisfiable:
		return true
	case c.status >= http.StatusInternalServerError, c.status == http.StatusNotFound, c.status == http.StatusGone:
		return false
	}
	// A policy that lists 403 by number, and not as one of 4xx, is taken at its word. So is the origin.
	const unassigned4xx = 498
	if p := c.run.Policy().NegativePolicy; p != nil && p.Statuses.Has(c.status) && !p.Statuses.Has(unassigned4xx) && !describesRequest(c.status) {
		return false
	}
	source := message.Response{Status: c.source.Status}
	source.Header.Share(c.source.Fields)
	return httpcache.Judge(httpcache.Fetch{Response: &source, Sent: c.sent, Received: c.received}).Refusal != ""
}

// An audience names the requests that a kept error answers.
const (
	anyHead     = "H"
	sameRange   = "R"
	sameRequest = "F"
)

var fingerprintSeed = maphash.MakeSeed()

// audienceOf returns the audience of that kind which r belongs to, or "".
func audienceOf(kind string, r *message.Request) string {
	switch {
	case kind == anyHead && r.Method == http.MethodHead:
		return anyHead + r.Scheme()
	case kind == sameRange && r.Method == http.MethodGet && !httpcache.IsConditional(&r.Header):
		return sameRange + r.Header.Get("Range")
	case kind != sameRequest:
		return ""
	}
	var hash maphash.Hash
	hash.SetSeed(fingerprintSeed)
	hash.WriteString(r.Method + " " + r.Scheme() + " " + r.URI + " " + r.Client.Addr().String())
	sum := hash.Sum64()
	// A sum ignores the order of the fields, which HTTP/2 clients do not keep.
	for _, f := range r.Header.Fields() {
		sum += maphash.Comparable(fingerprintSeed, f)
	}
	return sameRequest + strconv.FormatUint(sum, 36)
}

func (c *call) hasOddParameters() bool {
	return len(c.frozen.Rules.Policy().Cache.AppendOddParameters(nil, c.frozen.Message.Query())) > 0
}

func (c *call) audience() string {
	r, kind := c.frozen.Message, sameRequest
	switch {
	case c.response.Header.Has("Vary") || isOdd(r) || c.hasOddParameters():
	case c.status == http.StatusRequestedRangeNotSatisfiable:
		kind = sameRange
	case !c.mayDependOnRequest():
		kind = anyHead
	}
	return audienceOf(kind, r)
}

// keepError keeps the response under the key that its request looked up, and reports whether it could.
// The call still has the whole body afterwards.
func (c *call) keepError(lookupKey string, r store.Record) bool {
	r.Kind, r.Target = store.Uncacheable, c.audience()
	if r.Target == "" || r.Freshness.Lifetime == 0 {
		return false
	}
	if c.request.Method == http.MethodHead {
		c.fetcher.Store.Put(keptErrorKey(lookupKey), r, nil)
		return true
	}
	if c.length > largestKeptError {
		return false
	}
	text, err := io.ReadAll(io.LimitReader(c.body, largestKeptError+1))
	c.body = &replayedBody{ReadCloser: c.body, text: text, err: err}
	if err != nil || len(text) > largestKeptError {
		return false
	}
	r.Length = int64(len(text))
	writer := c.fetcher.Store.NewFill(r.Length)
	if writer == nil {
		return false
	}
	err = writer.Run(io.NopCloser(bytes.NewReader(text)))
	if err == nil {
		c.fetcher.Store.Put(keptErrorKey(lookupKey), r, writer.Body())
	}
	writer.End(err)
	return err == nil
}

// replayedBody gives again what was read ahead from a body: the text, and the error if there was one.
type replayedBody struct {
	io.ReadCloser
	text []byte
	err  error
}

func (b *replayedBody) Read(p []byte) (int, error) {
	switch {
	case len(b.text) > 0:
		n := copy(p, b.text)
		b.text = b.text[n:]
		return n, nil
	case b.err != nil:
		return 0, b.err
	}
	return b.ReadCloser.Read(p)
}

// KeptError returns the fresh error that is kept for requests such as r, or nil. The caller releases its Body.
func (f *Fetcher) KeptError(lookupKey string, r *message.Request, now time.Time) *store.Entry {
	e := f.Store.Peek(keptErrorKey(lookupKey))
	if e == nil {
		return nil
	}
	if e.Invalid() || e.Freshness.Remaining(now) <= 0 || e.Target != audienceOf(e.Target[:1], r) {
		e.Body.Release()
		return nil
	}
	return e
}
