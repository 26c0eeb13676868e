package cachenode

import (
	"slices"

	"fingerpost/cachenode/internal/message"
)

// Origins build links and redirects from forwarding fields, and what they build is stored for
// everyone. So a viewer's forwarding fields are dropped. Of a trusted proxy's, the origin gets
// those that name the viewer, the scheme, and X-Forwarded-Host, which is then part of the cache key.

// dropViewersClaims removes the forwarding fields of a peer that is no trusted proxy.
func (x *exchange) dropViewersClaims() {
	x.request.Header.DelFunc(func(f message.Field) bool { return message.ClaimOf(f) != message.NoClaim })
}

// noteProxysClaims remembers which of a trusted proxy's fields must not reach the origin.
// They stay in the request until client-request has run, since its rules may read them.
func (x *exchange) noteProxysClaims() {
	h := &x.request.Header
	if h.Has("X-Forwarded-Proto") {
		h.Set("X-Forwarded-Proto", x.request.Scheme())
	}
	if host := h.Get("X-Forwarded-Host"); !message.EqualName(host, x.request.Host) {
		x.forwardedHost = host
	}
	for _, f := range h.Fields() {
		passes := message.EqualName(f.Name, "X-Forwarded-Proto") || x.forwardedHost != "" && message.EqualName(f.Name, "X-Forwarded-Host")
		if !passes && message.ClaimOf(f) == message.ClaimsSite {
			x.proxysClaims = append(x.proxysClaims, f)
		}
	}
}

// dropProxysClaims removes the noted fields. What a rule has written in their place stays.
func (x *exchange) dropProxysClaims() {
	if len(x.proxysClaims) > 0 {
		x.request.Header.DelFunc(func(f message.Field) bool { return slices.Contains(x.proxysClaims, f) })
	}
}
