package cachenode

import (
	"strconv"

	"fingerpost/cachenode/internal/fetch"
	"fingerpost/internal/base/nocopy"
)

// makeKey computes the request's cache key. internal/fetch/keys.go lists the forms of keys.
func (x *exchange) makeKey() error {
	computed, err := x.run.CacheKey()
	if computed != "" {
		x.keys = fetch.AppendComputedKey(x.keys[:0], x.host.Authority, computed)
	} else {
		x.keys = append(x.keys[:0], x.host.Authority...)
		x.keys = x.run.Policy().Cache.AppendKey(x.keys, x.request.Path(), x.request.Query())
		if start := len(x.host.Authority); x.keys[start] != '/' {
			x.keys = append(x.keys[:start+1], x.keys[start:]...)
			x.keys[start] = '/'
		}
		// A rule that changes Host asks the origin for another resource.
		if x.request.Host != x.host.Authority {
			x.keys = strconv.AppendQuote(append(x.keys, '\t'), x.request.Host)
		}
	}
	if x.forwardedHost != "" {
		x.keys = strconv.AppendQuote(append(x.keys, '\r'), x.forwardedHost)
	}
	x.keys = x.run.AppendKeyInputs(x.keys)
	x.key = nocopy.String(x.keys)
	return err
}
