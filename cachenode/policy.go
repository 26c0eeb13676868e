package cachenode

import (
	"net/http"
	"strconv"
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
	if external.Mode == cdni.AsIs && ceiling.External.Mode == cdni.AsIs || x.made || !x.isRead() || x.run.Wrote("Cache-Control") {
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
		return message.EqualName(f.Name, "Expires") || message.EqualName(f.Name, "Pragma") ||
			external.Force && message.EqualName(f.Name, "CDN-Cache-Control")
	})
	h.Set("Cache-Control", directive(external))
	if noTransform {
		h.AddToken("Cache-Control", "no-transform")
	}
	// An object that this node keeps for longer than viewers may would reach them stale.
	if r := x.content.Record; external.Mode == cdni.MaxAge && r != nil && r.Freshness.Age(x.now) >= max(external.TTL, time.Second) {
		h.Set("Age", "0")
		h.Set("Date", x.now.UTC().Format(http.TimeFormat))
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
