package cachenode

import (
	"net/http"
	"strconv"
	"strings"
	"time"

	"fingerpost/cachenode/internal/httpcache"
	"fingerpost/cachenode/internal/message"
	"fingerpost/internal/model/cdni"
)

// expressCachePolicy tells the viewer's caches the external side of the policy.
// Force overrides the origin, and not a rule that has spoken for this viewer.
func (x *exchange) expressCachePolicy() {
	policy, ceiling := httpcache.PolicyFor(x.run.Policy(), x.requestPolicy, x.response.Status)
	external, h := policy.External, &x.response.Header
	if external.Mode == cdni.AsIs && ceiling.External.Mode == cdni.AsIs || x.made || !x.isRead() ||
		x.run.Wrote("Cache-Control") || x.run.Overrode("Cache-Control") {
		return
	}
	if ceiling.External.Mode == cdni.MaxAge {
		httpcache.ShortenForClients(h, ceiling.External.TTL, x.now)
		return
	}
	if !external.Force && httpcache.HasClientPolicy(h) {
		return
	}
	noTransform := h.HasToken("Cache-Control", "no-transform")
	h.DelFunc(func(f message.Field) bool {
		return (message.EqualName(f.Name, "Expires") || message.EqualName(f.Name, "Pragma") ||
			external.Force && message.EqualName(f.Name, "CDN-Cache-Control")) && !x.run.Wrote(f.Name)
	})
	h.Set("Cache-Control", directive(external))
	if noTransform {
		h.AddToken("Cache-Control", "no-transform")
	}
	// A response that this node, or a cache behind it, has kept for longer than viewers may would reach them stale.
	if external.Mode == cdni.MaxAge && x.age() >= max(external.TTL, time.Second) {
		x.setUnlessOverridden("Age", "0")
		x.setUnlessOverridden("Date", x.now.UTC().Format(http.TimeFormat))
	}
}

// age returns how old a viewer's cache would take the response to be.
func (x *exchange) age() time.Duration {
	if r := x.content.Record; r != nil {
		return r.Freshness.Age(x.now)
	}
	h := &x.response.Header
	first, _, _ := strings.Cut(h.Get("Age"), ",")
	seconds, _ := strconv.ParseUint(strings.TrimSpace(first), 10, 31) // On overflow this gives the largest number.
	age := time.Duration(seconds) * time.Second
	if date, err := http.ParseTime(h.Get("Date")); err == nil {
		age = max(age, x.now.Sub(date))
	}
	return age
}

func (x *exchange) setUnlessOverridden(name, value string) {
	if !x.run.Overrode(name) {
		x.response.Header.Set(name, value)
	}
}

func directive(l cdni.Lifetime) string {
	switch l.Mode {
	case cdni.NoCache:
		return "no-cache"
	case cdni.NoStore:
		return "no-store"
	}
	return "max-age=" + strconv.FormatInt(int64(l.TTL/time.Second), 10)
}
