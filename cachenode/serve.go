package cachenode

import (
	"errors"
	"net/http"
	"strconv"
	"strings"
	"time"

	"fingerpost/cachenode/internal/fetch"
	"fingerpost/cachenode/internal/httpcache"
	"fingerpost/cachenode/internal/store"
	"fingerpost/internal/base/nocopy"
)

// slicesSurveyed bounds the slices that are looked for to tell a hit from a partial one.
const slicesSurveyed = 64

func (x *exchange) serveStale(why detail) next {
	x.status.stale, x.status.staleFor, x.status.detail = true, -x.found.Stale.Entry.Freshness.Remaining(x.now), why
	return x.serveStored()
}

func (x *exchange) serveStored() next {
	s := x.found.Stale
	x.found.Stale = fetch.Stored{}
	return x.serveEntry(s.Entry, s.Body)
}

// serveEntry makes the response that of a stored entry, and takes over the reference to its body.
func (x *exchange) serveEntry(e *store.Entry, body *store.Body) next {
	x.content = fetch.Content{Record: &e.Record, Key: e.CacheKey(), Hold: fetch.Hold{Body: body}, Length: e.Length, Whole: true}
	x.useRecordsHead()
	x.addAge()
	return answered
}

// useRecordsHead gives the response the head of the cached object that is its content.
func (x *exchange) useRecordsHead() {
	x.response.Status = x.content.Record.Status
	x.response.Header.ShareMarked(x.content.Record.Fields, x.content.Record.Marks)
	x.keepLocationsUnderPrefix()
}

func (x *exchange) addAge() {
	x.digits = strconv.AppendInt(x.digits[:0], int64(x.content.Record.Freshness.Age(x.now)/time.Second), 10)
	x.response.Header.Add("Age", nocopy.String(x.digits))
}

// keepLocationsUnderPrefix lets an origin's reference to a path of its own work for a viewer who came by 302.
func (x *exchange) keepLocationsUnderPrefix() {
	if x.prefix == "" {
		return
	}
	for _, name := range [...]string{"Location", "Content-Location"} {
		if location := x.response.Header.Get(name); strings.HasPrefix(location, "/") && !strings.HasPrefix(location, "//") {
			x.response.Header.Set(name, x.prefix+location)
		}
	}
}

// restoreRules puts in force what the origin's stages decided when the object was fetched.
func (x *exchange) restoreRules() {
	if r := x.content.Record; r != nil && r.Rules != "" {
		if denial := x.run.Restore(r.Rules); denial != nil {
			x.synthesize(denial)
		}
	}
}

// openFirstSlice gets the first bytes of an object that is kept in slices, while a failure can still be answered.
func (x *exchange) openFirstSlice() next {
	c := &x.content
	switch {
	case !c.IsSliced() || x.request.Method != http.MethodGet:
		return goOn
	// Another coding takes every slice, whatever the range or the conditions.
	case x.wantsOnlyCached() && x.mayChangeCoding() && !x.reader.HasSlices(c, httpcache.Span{To: c.Length}):
		return x.failNotCached()
	case x.response.Status == http.StatusOK && httpcache.Evaluate(&x.request.Header, &x.response.Header) != 0:
		return goOn
	}
	var buffer [4]httpcache.Span
	spans, ranged := x.spansWanted(buffer[:0])
	if !ranged {
		spans = append(spans, httpcache.Span{To: c.Length})
	} else if len(spans) == 0 {
		return goOn
	}
	if x.wantsOnlyCached() {
		for _, span := range spans {
			if !x.reader.HasSlices(c, span) {
				return x.failNotCached()
			}
		}
	}
	first := spans[0]
	if x.status.hit && !x.reader.HasSlices(c, httpcache.Span{From: first.From, To: min(first.To, first.From+slicesSurveyed*fetch.SliceSize)}) {
		x.status.hit, x.status.forward = false, forwardPartial
	}
	switch err := x.reader.OpenFirstSlice(c, first.From); {
	case errors.Is(err, fetch.ErrChanged):
		return lookAgain
	case errors.Is(err, fetch.ErrViewerRefused):
		// The viewer is to get the origin's own refusal, which may ask it to log in.
		c.Release()
		return x.pass(forwardPartial)
	case err != nil:
		x.status = cacheStatus{forward: forwardPartial}
		x.adoptOriginRequest()
		return x.failFetch(err)
	}
	return goOn
}
