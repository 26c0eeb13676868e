package cachenode

import (
	"strings"

	"fingerpost/cachenode/internal/fetch"
	"fingerpost/cachenode/internal/httpcache"
	"fingerpost/cachenode/internal/store"
	"fingerpost/internal/base/nocopy"
	"fingerpost/internal/model/cdni"
)

// maxAttempts bounds how often a request starts over, having waited for another variant or met a changed object.
const maxAttempts = 6

// obtain gets the response from the cache or the origin.
func (x *exchange) obtain() {
	switch err := x.makeKey(); {
	case err != nil:
		x.failRule(err)
	case x.run.Policy().Bypass.On():
		x.pass(forwardBypass)
	case !x.isRead():
		x.pass(forwardMethod)
	default:
		x.readThroughCache()
	}
}

func (x *exchange) readThroughCache() {
	for attempt := range maxAttempts {
		x.alone = x.alone || attempt == maxAttempts-1
		x.lookup()
		if (x.useStored() == answered || x.forward() == answered) && x.openFirstSlice() != lookAgain {
			x.found.Stale.Release()
			x.restoreRules()
			return
		}
		x.content.Release()
	}
	x.pass(forwardURIMiss)
}

// lookup finds the stored response that the request selects.
func (x *exchange) lookup() {
	found := &x.found.Stale
	found.Release()
	x.status = cacheStatus{forward: forwardURIMiss}
	e := x.findEntry()
	if e == nil {
		return
	}
	e.Prefetch()
	*found = fetch.Stored{Entry: e, Body: e.Body}
	if e.Kind != store.Response || !x.run.Current(e.Rules) || !x.openBody() {
		found.Release()
		return
	}
	m := x.requested.Policy()
	if e.Rules != "" {
		x.probe.Begin(m, &x.request, nil)
		x.probe.Restore(e.Rules)
		m = x.probe.Policy()
	}
	// A policy that has come into force since the response was stored holds at once.
	policy, _ := httpcache.PolicyFor(m, x.requestPolicy, e.Status)
	if policy.Internal.Force && policy.Internal.Mode == cdni.NoStore {
		found.Release()
		return
	}
	found.Policy = m.StalePolicy
	found.MustValidate = e.Invalid() || policy.Internal.Force && policy.Internal.Mode == cdni.NoCache ||
		x.engine.diskDistrusted.Load() && x.engine.store.Inherited(e)
	x.status.forward = forwardStale
}

// findEntry follows the request's key to the key that an origin stage computed, and on to a variant.
func (x *exchange) findEntry() *store.Entry {
	objects, found := x.engine.store, &x.found
	found.Key, found.VaryNames = x.key, ""
	e := objects.Get(found.Key)
	if e != nil && e.Kind == store.Alias {
		found.Key, found.Aliased = e.Target, true
		e = objects.Get(found.Key)
	}
	if e != nil && e.Kind == store.Variants {
		return x.findVariant(e)
	}
	return e
}

func (x *exchange) findVariant(variants *store.Entry) *store.Entry {
	objects, fetcher, found, names := x.engine.store, x.engine.fetcher, &x.found, variants.Target
	x.status.forward, found.VaryNames = forwardVaryMiss, names
	start := len(x.key)
	x.keys = fetch.AppendVariantsPrefix(x.keys[:start], found.Key, variants.Version)
	prefixEnd := len(x.keys)
	x.keys = fetcher.AppendVariant(x.keys, names, &x.request, x.requested.Policy(), x)
	found.Key = nocopy.String(x.keys[start:])
	e := objects.Get(found.Key)
	if e != nil || !strings.Contains(names, "accept-encoding") {
		return e
	}
	// A cache directory may hold variants under Accept-Encoding as viewers spelled it. They serve until they are stale.
	spelled := string(fetcher.AppendSpelledVariant(x.keys[start:prefixEnd:prefixEnd], names, &x.request, x.requested.Policy(), x))
	e = objects.Get(spelled)
	if e != nil && e.Freshness.Remaining(x.now) > 0 {
		found.Key = spelled
		return e
	}
	if e != nil {
		e.Body.Release()
	}
	return nil
}

// openBody reports whether the body of the stored entry can be had.
func (x *exchange) openBody() bool {
	s := &x.found.Stale
	switch s.Entry.Layout {
	case store.Inline:
		return s.Body.Verify(0, fetch.VerifyAhead) == nil
	case store.Sliced:
		return true
	}
	s.Body = x.reader.SeparateBody(&s.Entry.Record)
	if start, ranged := fetch.RangeStart(&x.request); ranged {
		return s.Body != nil && s.Body.Verify(start, start+1) == nil
	}
	return s.Body != nil && s.Body.Verify(0, fetch.VerifyAhead) == nil
}

// useStored answers from the cache, if that needs no wait for the origin.
func (x *exchange) useStored() next {
	s := &x.found.Stale
	if s.Entry == nil || s.MustValidate {
		return goOn
	}
	fresh := &s.Entry.Freshness
	switch staleFor := -fresh.Remaining(x.now); {
	case staleFor < 0:
		x.status = cacheStatus{hit: true}
		return x.serveStored()
	case fresh.NeverStale:
		return goOn
	case s.IsResting(x.now):
		x.status = cacheStatus{hit: true}
		return x.serveStale(detailIfError)
	case staleFor < fresh.WhileRevalidating || s.Policy != nil && s.Policy.WhileRevalidating:
		x.engine.fetcher.Refresh(x, x.label(), x.found)
		x.status = cacheStatus{hit: true}
		return x.serveStale(detailWhileRevalidating)
	}
	return goOn
}
