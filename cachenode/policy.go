package cachenode

import (
	"net/http"
	"strconv"
	"time"

	"fingerpost/cachenode/internal/httpcache"
	"fingerpost/cachenode/internal/message"
	"fingerpost/internal/model/cdni"
)

// policyFor returns the cache policy that m sets for a response of that status. A lifetime that
// was chosen before the response was seen, as early was, is not meant for errors: those need an
// MI.NegativeCachePolicy, or a rule of a later stage.
func policyFor(m *cdni.Metadata, early *cdni.CachePolicy, status int) cdni.CachePolicy {
	if m.NegativePolicy != nil && m.NegativePolicy.Statuses.Has(status) {
		return m.NegativePolicy.Policy
	}
	if m.CachePolicy == nil {
		return cdni.CachePolicy{}
	}
	policy := *m.CachePolicy
	if status >= http.StatusBadRequest && m.CachePolicy == early {
		for _, side := range [...]*cdni.Lifetime{&policy.Internal, &policy.External} {
			if side.Mode == cdni.MaxAge {
				*side = cdni.Lifetime{}
			}
		}
	}
	return policy
}

// expressCachePolicy tells the viewer's caches the external side of the policy.
// Force overrides the origin, and not a rule that has spoken for this viewer.
func (x *exchange) expressCachePolicy() {
	external, h := policyFor(x.run.Policy(), x.requestPolicy, x.response.Status).External, &x.response.Header
	if x.made || !x.isRead() || external.Mode == cdni.AsIs || !external.Force && httpcache.HasClientPolicy(h) ||
		x.run.Wrote("Cache-Control") {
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
	if r := x.content.record; external.Mode == cdni.MaxAge && r != nil && r.Freshness.Age(x.now) >= max(external.TTL, time.Second) {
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
