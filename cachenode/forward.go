package cachenode

import (
	"errors"
	"fmt"
	"net/http"
	"strings"

	"fingerpost/cachenode/internal/fetch"
	"fingerpost/cachenode/internal/httpcache"
	"fingerpost/cachenode/internal/origin"
	"fingerpost/internal/model/cdni"
	"fingerpost/internal/transport/httpserve"
)

var errResting = fmt.Errorf("%w: %w: it is left alone after a failed revalidation", origin.ErrUnreachable, origin.ErrTimeout)

// forward gets the response from the origin, by a fetch of the viewer's own or by waiting for another's.
func (x *exchange) forward() next {
	h, fetcher, stale := &x.request.Header, x.engine.fetcher, x.found.Stale.Entry
	switch {
	case x.useKeptError() == answered:
		return answered
	case x.wantsOnlyCached():
		return x.failNotCached()
	case x.refuseLoop() == answered:
		return answered
	case x.found.Stale.IsResting(x.now):
		x.adoptOriginRequest()
		return x.failFetch(errResting)
	}
	x.found.Marked = fetcher.IsMarked(x.found.Key, &x.request, x.now)
	switch {
	case h.HasToken("Cache-Control", "no-store"):
		return x.pass(x.status.forward)
	// What is not going to be stored is best asked for in the viewer's own words.
	case stale == nil && (x.request.Method == http.MethodHead || x.found.Marked && (h.Has("Range") || httpcache.IsConditional(h))):
		return x.passAndKeepError()
	}
	waiting, ok := x.beginWait()
	if !ok {
		if x.found.Stale.ServesOnError(0, x.now) {
			x.failure = errCrowded
			return x.serveStale(detailIfError)
		}
		return x.failCrowded()
	}
	defer x.engine.waiters.leave(waiting)
	// A response with no lifetime answers only the request that validated it.
	if x.alone || x.found.Marked || stale != nil && stale.Freshness.Lifetime == 0 {
		return x.lead(fetcher.Start(x.Frozen().Label))
	}
	flight, leads := fetcher.Join(x.found.Key, x.Frozen().Label)
	switch {
	case !leads:
		return x.follow(flight)
	case x.isOvertaken():
		flight.Cancel()
		flight.Leave()
		return lookAgain
	}
	return x.lead(flight)
}

func (x *exchange) wantsOnlyCached() bool {
	return x.request.Header.HasToken("Cache-Control", "only-if-cached")
}

func (x *exchange) failNotCached() next {
	x.status = cacheStatus{}
	return x.fail(http.StatusGatewayTimeout, detailNotCached)
}

// mayKeepErrors reports whether the metadata can give an error a lifetime.
func (x *exchange) mayKeepErrors() bool {
	m := x.requested.Policy()
	return m.NegativePolicy != nil || m.Stages != nil
}

// useKeptError answers with an error that is cached for requests such as this one alone.
func (x *exchange) useKeptError() next {
	if !x.mayKeepErrors() {
		return goOn
	}
	e := x.engine.fetcher.KeptError(x.found.Key, &x.request, x.now)
	if e == nil {
		return goOn
	}
	if !x.run.Current(e.Rules) {
		e.Body.Release()
		return goOn
	}
	x.status = cacheStatus{hit: true}
	return x.serveEntry(e, e.Body)
}

// refuseLoop answers a request that has been through this node before.
func (x *exchange) refuseLoop() next {
	if !strings.Contains(x.request.Header.Get("Via"), x.engine.fetcher.Via) {
		return goOn
	}
	x.engine.warn("a request came back to this node", x.host.Authority+x.uri, errors.New("a source leads to the node itself"))
	x.status.forward = ""
	return x.refuse(http.StatusLoopDetected, detailLoop)
}

// isOvertaken reports whether the cache has changed since lookup, as it has if a flight landed just then.
func (x *exchange) isOvertaken() bool {
	before, forward := x.found.Stale.Entry, x.status.forward
	x.lookup()
	after := x.found.Stale.Entry
	if before == nil || after == nil {
		return before != after || forward != x.status.forward
	}
	return before.Version != after.Version || before.Epoch != after.Epoch || before.Freshness != after.Freshness
}

// follow waits for the head of another viewer's fetch, and takes its response if that suits.
func (x *exchange) follow(flight *fetch.Flight) next {
	defer flight.Leave()
	o := flight.Wait(x.Gone())
	x.now = x.engine.now()
	switch o.Kind {
	case fetch.LookAgain:
		return lookAgain
	case fetch.Shared:
		x.alone = o.Record.Freshness.Lifetime == 0
		if x.alone || !x.run.Current(o.Record.Rules) || !x.engine.fetcher.Suits(o, &x.request, x.requested.Policy(), x) {
			return lookAgain
		}
		x.status.originStatus, x.status.collapsed = o.Status, true
		x.content = flight.Content()
		x.useRecordsHead()
		x.addAge()
		return answered
	case fetch.StaleServes, fetch.Failed:
		if x.shareFailure(o) == answered {
			return answered
		}
	}
	x.alone = true
	return lookAgain
}

// shareFailure answers after another viewer's fetch has failed, unless a fetch of this viewer's own might do better.
func (x *exchange) shareFailure(o *fetch.Outcome) next {
	stale, status := x.found.Stale, o.Status
	stale.Policy = o.StalePolicy
	if fetch.OriginFailed(o.Err) {
		status = 0
	}
	switch {
	case o.Kind == fetch.StaleServes && stale.ServesOnError(status, x.now):
		x.status.originStatus, x.status.collapsed, x.failure = o.Status, true, o.Err
		return x.serveStale(detailIfError)
	case errors.Is(o.Err, origin.ErrUnreachable), errors.Is(o.Err, origin.ErrAbandoned):
		x.status.originStatus, x.status.collapsed = o.Status, true
		x.adoptOriginRequest()
		return x.failFetch(o.Err)
	}
	return goOn
}

// adoptOriginRequest puts in force the fallback that origin-request would choose, for a viewer who has run no fetch.
func (x *exchange) adoptOriginRequest() {
	if len(x.requested.Policy().Rules(cdni.OriginRequest)) > 0 {
		m, _ := x.engine.fetcher.Preview(x.Frozen())
		x.run.UseFallback(m.Fallback)
	}
}

// lead runs the fetch of a flight as far as the head. The body goes on without this viewer.
func (x *exchange) lead(flight *fetch.Flight) next {
	r := x.engine.fetcher.Fill(flight, x, x.guard, x.found)
	x.now = x.engine.now()
	x.status.originStatus = r.Status
	switch r.Kind {
	case fetch.LookAgain:
		x.found.Aliased = true
		return lookAgain
	case fetch.AskAsViewer:
		if r.Refusal == fetch.Bypassed {
			return x.pass(forwardBypass)
		}
		return x.pass(x.status.forward)
	case fetch.StaleServes:
		x.failure = r.Err
		return x.serveStale(detailIfError)
	case fetch.Shared:
		x.status.stored, x.content = true, r.Content
		x.useRecordsHead()
		for _, field := range r.Withheld {
			x.response.Header.Add(field.Name, field.Value)
		}
		x.rejoin(r)
		return answered
	}
	return x.useOwn(r)
}

// pass relays the viewer's request as it is, and stores nothing.
func (x *exchange) pass(why forward) next { return x.relay(why, "") }

// passAndKeepError is pass for a miss whose error a policy may want cached.
func (x *exchange) passAndKeepError() next {
	if !x.mayKeepErrors() {
		return x.pass(x.status.forward)
	}
	return x.relay(x.status.forward, x.found.Key)
}

func (x *exchange) relay(why forward, errorKey string) next {
	x.status = cacheStatus{forward: why}
	if x.refuseLoop() == answered {
		return answered
	}
	waiting, ok := x.beginWait()
	if !ok {
		return x.failCrowded()
	}
	defer x.engine.waiters.leave(waiting)
	relay := fetch.Relay{Viewer: x, Guard: x.guard, ErrorKey: errorKey}
	if x.ctx != nil {
		relay.Upload, relay.UploadLength = httpserve.Body(x.ctx)
	}
	if x.changesContent() {
		relay.Accepted = x.invalidateAfter
	}
	r := x.engine.fetcher.Relay(relay)
	x.now = x.engine.now()
	x.status.originStatus = r.Status
	return x.useOwn(r)
}

// useOwn answers with what came of a fetch that was for this viewer alone.
func (x *exchange) useOwn(r *fetch.Result) next {
	x.rejoin(r)
	switch r.Kind {
	case fetch.Answered:
		x.status.forward = ""
		return x.synthesize(r.Synthetic)
	case fetch.Failed:
		return x.failFetch(r.Err)
	}
	x.status.stored, x.status.detail, x.content = r.ErrorKept, detail(r.Refusal), r.Content
	x.response.Status = r.Response.Status
	x.response.Header.Share(r.Response.Header.Fields())
	x.keepLocationsUnderPrefix()
	if denial := x.run.Restore(r.Run.Matched()); denial != nil {
		return x.synthesize(denial)
	}
	return answered
}

// rejoin shows the client-response stage what the origin's stages did.
func (x *exchange) rejoin(r *fetch.Result) {
	if r.Run != nil && x.run.Policy().Stages != nil {
		x.run.Rejoin(r.Run)
	}
}
