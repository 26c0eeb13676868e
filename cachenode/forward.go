package cachenode

import (
	"errors"
	"net/http"
	"strings"

	"fingerpost/cachenode/internal/httpcache"
	"fingerpost/cachenode/internal/origin"
	"fingerpost/cachenode/internal/store"
	"fingerpost/internal/transport/httpserve"
)

// forward gets the response from the origin, by a fetch of the viewer's own or by waiting for
// another's. It returns false if the request must start over.
func (x *exchange) forward() bool {
	h, flights, stale := &x.request.Header, &x.node.flights, x.stored.entry
	if h.HasToken("Cache-Control", "only-if-cached") {
		x.status.forward = ""
		x.fail(http.StatusGatewayTimeout, detailNotCached)
		return true
	}
	if x.refuseLoop() {
		return true
	}
	marker := x.node.store.Peek(markerKey(x.lookupKey, h.Has("Authorization")))
	marked := marker != nil && marker.Freshness.Remaining(x.now) > 0
	// What is not going to be stored is best asked for in the viewer's own words.
	if stale == nil && (x.request.Method == http.MethodHead || marked && (h.Has("Range") || httpcache.IsConditional(h))) ||
		h.HasToken("Cache-Control", "no-store") {
		x.pass(x.status.forward)
		return true
	}
	// A response with no lifetime answers only the request that validated it.
	if x.alone || marked || stale != nil && stale.Freshness.Lifetime == 0 {
		return x.lead(flights.start(x.label()), marked)
	}
	f, leads := flights.join(x.lookupKey, x.label(), x.now)
	if !leads {
		return x.follow(f)
	}
	if x.overtaken() {
		flights.land(f, outcome{})
		f.leave()
		return false
	}
	return x.lead(f, false)
}

// refuseLoop reports whether the request has been through this node before.
func (x *exchange) refuseLoop() bool {
	if !strings.Contains(x.request.Header.Get("Via"), x.node.via) {
		return false
	}
	x.node.warn("a request came back to this node", x.host.Authority+x.uri, errors.New("a source leads to the node itself"))
	x.status.forward = ""
	return !x.refuse(http.StatusLoopDetected, detailLoop)
}

func (x *exchange) label() store.Label {
	label := store.Label{URL: x.host.Authority + x.uri}
	if label.Key = label.URL; x.key != label.URL {
		label.Key = strings.Clone(x.key)
	}
	if grouping := x.run.Policy().Grouping; grouping != nil {
		label.Collection = grouping.CCID
	}
	return label
}

// overtaken reports whether the cache has changed since lookup, as it has if a flight landed just then.
func (x *exchange) overtaken() bool {
	before, forward := x.stored.entry, x.status.forward
	x.lookup()
	after := x.stored.entry
	if before == nil || after == nil {
		return before != after || forward != x.status.forward
	}
	return before.Version != after.Version || before.Epoch != after.Epoch || before.Freshness != after.Freshness
}

// follow waits for the head of another viewer's fetch, and takes its response if that suits.
func (x *exchange) follow(f *flight) bool {
	<-f.ready
	x.now = x.node.now()
	o := &f.outcome
	if o.record != nil && o.record.Freshness.Lifetime > 0 && x.run.Current(o.record.Rules) &&
		(o.varyNames == "" || string(httpcache.AppendVariant(nil, o.varyNames, &x.request.Header)) == o.variant) {
		x.status.originStatus, x.status.collapsed = o.status, true
		x.serveObject(o.record, o.key, f.hold())
		x.addAge()
		return true
	}
	defer f.leave()
	if errors.Is(o.err, origin.ErrUnreachable) || errors.Is(o.err, errStaleServes) && x.stored.servesOnError(o.status, x.now) {
		x.status.collapsed = true
		x.recoverFrom(o)
		return true
	}
	x.alone = o.private || o.err != nil || o.record != nil && o.record.Freshness.Lifetime == 0
	return false
}

// lead runs the fetch of a flight as far as the head. The body goes on without this viewer.
func (x *exchange) lead(flight *flight, marked bool) bool {
	f := x.newFill(flight)
	f.marked = marked
	if synthetic, err := f.originRequestStage(x.guard); err != nil || synthetic != nil {
		x.node.flights.land(flight, outcome{private: true})
		flight.leave()
		x.endBeforeOrigin(f.fetch, synthetic, err)
		return true
	}
	f.perform()
	x.now = x.node.now()
	o := &flight.outcome
	x.status.originStatus, x.status.detail = o.status, f.notStored
	switch {
	case o.record != nil:
		x.status.stored = true
		x.serveObject(o.record, o.key, flight.hold())
		x.content.stream = f.own.stream
		for _, field := range f.withheld {
			x.response.Header.Add(field.Name, field.Value)
		}
		x.rejoin(f.fetch)
		return true
	case errors.Is(o.err, errAskAsViewer):
		x.pass(x.status.forward)
	case o.err != nil:
		x.recoverFrom(o)
	default:
		x.relay(f.fetch, f.own)
	}
	flight.leave()
	return true
}

// recoverFrom answers after a fetch has failed.
func (x *exchange) recoverFrom(o *outcome) {
	x.status.originStatus = o.status
	if errors.Is(o.err, errStaleServes) || originFailed(o.err) && x.stored.servesOnError(0, x.now) {
		x.failure = o.err
		x.serveStale(detailIfError)
	} else {
		x.failFetch(o.err)
	}
}

// revalidateInBackground refreshes the stale response, unless that is under way.
func (x *exchange) revalidateInBackground() {
	flight, leads := x.node.flights.join(x.lookupKey, x.label(), x.now)
	defer flight.leave()
	if !leads {
		return
	}
	// Another revalidation may have landed since lookup.
	current := x.node.store.Get(x.lookupKey)
	if current != nil {
		current.Body.Release()
	}
	if current == nil || current.Freshness != x.stored.entry.Freshness {
		x.node.flights.land(flight, outcome{})
		return
	}
	f := x.newFill(flight)
	f.unattended = true
	f.stale.body.Acquire()
	x.node.tasks.run(func() {
		defer f.stale.body.Release()
		if synthetic, err := f.originRequestStage(nil); err != nil || synthetic != nil {
			f.node.flights.land(flight, outcome{private: true})
			return
		}
		f.perform()
		f.own.release()
	})
}

// pass relays the viewer's request as it is, and stores nothing.
func (x *exchange) pass(why forward) {
	x.status = cacheStatus{forward: why}
	if x.refuseLoop() {
		return
	}
	f := x.newFetch()
	if x.ctx != nil {
		f.upload, f.uploadLength = httpserve.Body(x.ctx)
	}
	if synthetic, err := f.originRequestStage(x.guard); err != nil || synthetic != nil {
		x.endBeforeOrigin(f, synthetic, err)
		return
	}
	err := f.ask()
	if err == nil {
		x.status.originStatus = f.response.Status
		x.invalidateAfter(f)
		err = f.checkFragment()
	}
	if err == nil {
		err = f.originResponseStage()
	}
	if err != nil {
		f.closeBody()
		x.failFetch(err)
		return
	}
	x.relay(f, content{stream: f.body, length: f.length})
}

// relay makes the response one that is for this viewer alone.
func (x *exchange) relay(f *fetch, body content) {
	x.content = body
	x.response.Status = f.response.Status
	x.response.Header.Share(f.response.Header.Fields())
	x.keepRedirectUnderPrefix()
	x.rejoin(f)
	if denial := x.run.Restore(f.run.Matched()); denial != nil {
		x.synthesize(denial)
	}
}
