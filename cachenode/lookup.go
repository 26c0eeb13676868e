package cachenode

import (
	"net/http"
	"strconv"
	"strings"
	"time"

	"fingerpost/cachenode/internal/httpcache"
	"fingerpost/cachenode/internal/message"
	"fingerpost/cachenode/internal/store"
	"fingerpost/internal/base/nocopy"
	"fingerpost/internal/model/cdni"
)

const (
	// maxAttempts bounds how often a request starts over, having waited for another variant or met a changed object.
	maxAttempts = 5
	// verifyAhead is how much of a file is checked before a response begins, so that damage there is a plain miss.
	verifyAhead = 16 << 20
)

// obtain gets the response from the cache or the origin.
func (x *exchange) obtain() {
	if err := x.makeKey(); err != nil {
		x.failRule(err)
		return
	}
	switch {
	case x.run.Policy().Bypass.On():
		x.pass(forwardBypass)
	case !x.isRead():
		x.pass(forwardMethod)
	default:
		for attempt := range maxAttempts {
			x.alone = x.alone || attempt == maxAttempts-1
			x.lookup()
			if (x.useStored() || x.forward()) && x.openFirstSlice() {
				x.stored.release()
				x.restoreRules()
				return
			}
			x.content.release()
		}
		x.pass(forwardURIMiss)
	}
}

// stored is what lookup found. Its entry is nil after a miss.
type stored struct {
	entry *store.Entry
	// body is nil if the object is kept in slices.
	body   *store.Body
	policy *cdni.StalePolicy
	// mustValidate says that it may not be used at all before the origin has confirmed it.
	mustValidate bool
}

func (s *stored) release() {
	s.body.Release()
	*s = stored{}
}

// lookup finds the stored response that the request selects.
func (x *exchange) lookup() {
	x.stored.release()
	x.status = cacheStatus{forward: forwardURIMiss}
	e := x.findEntry()
	if e == nil {
		return
	}
	x.stored = stored{entry: e, body: e.Body}
	if e.Kind != store.Response || !x.run.Current(e.Rules) || !x.openBody() {
		x.stored.release()
		return
	}
	m := x.run.Policy()
	if e.Rules != "" {
		x.probe.Begin(m, &x.request, nil)
		x.probe.Restore(e.Rules)
		m = x.probe.Policy()
	}
	// A policy that has come into force since the response was stored holds at once.
	internal := policyFor(m, x.requestPolicy, e.Status).Internal
	if internal.Force && internal.Mode == cdni.NoStore {
		x.stored.release()
		return
	}
	x.stored.policy = m.StalePolicy
	x.stored.mustValidate = e.Invalid() || internal.Force && internal.Mode == cdni.NoCache ||
		x.node.diskDistrusted.Load() && x.node.store.Inherited(e)
	x.status.forward = forwardStale
}

// findEntry follows the request's key to the key that a response stage computed, and on to a variant.
func (x *exchange) findEntry() *store.Entry {
	objects := x.node.store
	x.lookupKey = x.key
	e := objects.Get(x.lookupKey)
	if e != nil && e.Kind == store.Alias {
		x.lookupKey = e.Target
		e = objects.Get(x.lookupKey)
	}
	if e != nil && e.Kind == store.Variants {
		x.keys = appendVariantKey(x.keys[:len(x.key)], x.lookupKey, e.Version, e.Target, &x.request.Header)
		x.lookupKey, x.status.forward = nocopy.String(x.keys[len(x.key):]), forwardVaryMiss
		e = objects.Get(x.lookupKey)
	}
	return e
}

// openBody reports whether the body of the stored entry can be had.
func (x *exchange) openBody() bool {
	s := &x.stored
	if s.entry.Layout == store.Inline {
		return s.body.Verify(0, verifyAhead) == nil
	}
	if s.entry.Layout == store.Sliced {
		return true
	}
	if part := x.node.store.Get(x.keyOfPart(&s.entry.Record, wholePart, 0)); part != nil {
		s.body = part.Body
	}
	if start, ranged := x.rangeStart(); ranged {
		return s.body != nil && s.body.Verify(start, start+1) == nil
	}
	return s.body != nil && s.body.Verify(0, verifyAhead) == nil
}

// rangeStart returns where a GET with a Range begins to read.
func (x *exchange) rangeStart() (start int64, ranged bool) {
	if field := x.request.Header.Get("Range"); field != "" && x.request.Method == http.MethodGet {
		return httpcache.RangeStart(field)
	}
	return 0, false
}

// useStored reports whether it has answered from the cache without waiting for the origin.
func (x *exchange) useStored() bool {
	s := &x.stored
	if s.entry == nil || s.mustValidate {
		return false
	}
	x.status = cacheStatus{hit: true}
	fresh := &s.entry.Freshness
	switch staleFor := -fresh.Remaining(x.now); {
	case staleFor < 0:
		x.serveStored()
	case !fresh.NeverStale && x.now.UnixNano() < s.entry.RetryAt.Load():
		x.serveStale(detailIfError)
	case !fresh.NeverStale && (staleFor < fresh.WhileRevalidating || s.policy != nil && s.policy.WhileRevalidating):
		x.revalidateInBackground()
		x.serveStale(detailWhileRevalidating)
	default:
		x.status = cacheStatus{forward: forwardStale}
	}
	return x.status.hit
}

// servesOnError reports whether the stale response may stand in for an answer of that status,
// which is 0 if no source gave one.
func (s *stored) servesOnError(status int, now time.Time) bool {
	if s.entry == nil || s.mustValidate || s.entry.Freshness.NeverStale {
		return false
	}
	if status == 0 {
		return s.servesOnError(http.StatusBadGateway, now) || s.servesOnError(http.StatusServiceUnavailable, now) ||
			s.servesOnError(http.StatusGatewayTimeout, now)
	}
	if s.policy != nil && s.policy.IfError.Has(status) {
		return true
	}
	isError := status >= http.StatusInternalServerError && status <= http.StatusGatewayTimeout && status != http.StatusNotImplemented
	return isError && -s.entry.Freshness.Remaining(now) < s.entry.Freshness.IfError
}

// rest leaves the origin alone, and lets the stale response serve, for as long as the policy says.
func (s *stored) rest(now time.Time) {
	if s.policy != nil && s.policy.RetryAfter > 0 {
		s.entry.RetryAt.Store(now.Add(s.policy.RetryAfter).UnixNano())
	}
}

func (x *exchange) serveStale(why detail) {
	x.status.stale, x.status.staleFor, x.status.detail = true, -x.stored.entry.Freshness.Remaining(x.now), why
	x.serveStored()
}

func (x *exchange) serveStored() {
	x.serveObject(&x.stored.entry.Record, x.stored.entry.CacheKey(), hold{body: x.stored.body})
	x.stored = stored{}
	x.addAge()
}

// serveObject makes the response that of a cached object, and takes over the hold.
func (x *exchange) serveObject(r *store.Record, key string, body hold) {
	x.content = content{record: r, key: key, hold: body, length: r.Length, whole: true}
	x.response.Status = r.Status
	x.response.Header.Share(r.Fields)
	x.keepRedirectUnderPrefix()
}

func (x *exchange) addAge() {
	x.digits = strconv.AppendInt(x.digits[:0], int64(x.content.record.Freshness.Age(x.now)/time.Second), 10)
	x.response.Header.Add("Age", nocopy.String(x.digits))
}

// keepRedirectUnderPrefix lets an origin's redirect to a path of its own work for a viewer who came by 302.
func (x *exchange) keepRedirectUnderPrefix() {
	if x.prefix == "" || x.response.Status/100 != 3 {
		return
	}
	if location := x.response.Header.Get("Location"); strings.HasPrefix(location, "/") && !strings.HasPrefix(location, "//") {
		x.response.Header.Set("Location", x.prefix+location)
	}
}

// restoreRules puts in force what the origin's stages decided when the object was fetched.
func (x *exchange) restoreRules() {
	if r := x.content.record; r != nil && r.Rules != "" {
		if denial := x.run.Restore(r.Rules); denial != nil {
			x.synthesize(denial)
		}
	}
}

// headerOf returns a view of stored fields.
func headerOf(fields []message.Field) *message.Header {
	h := new(message.Header)
	h.Share(fields)
	return h
}
