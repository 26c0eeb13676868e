package httpcache

import (
	"net/http"
	"strconv"
	"strings"
	"time"

	"fingerpost/cachenode/internal/message"
	"fingerpost/internal/model/cdni"
)

// PolicyFor returns the cache policy that m sets for a response of that status. A lifetime that was
// chosen before the response was seen, as early was, is not meant for errors: those need an
// MI.NegativeCachePolicy, or a rule of a later stage. If it is forced, it is still their ceiling.
func PolicyFor(m *cdni.Metadata, early *cdni.CachePolicy, status int) (policy, ceiling cdni.CachePolicy) {
	if m.NegativePolicy != nil && m.NegativePolicy.Statuses.Has(status) {
		return m.NegativePolicy.Policy, ceiling
	}
	if m.CachePolicy == nil {
		return policy, ceiling
	}
	policy = *m.CachePolicy
	if status >= http.StatusBadRequest && m.CachePolicy == early {
		policy.Internal, ceiling.Internal = forError(policy.Internal)
		policy.External, ceiling.External = forError(policy.External)
	}
	return policy, ceiling
}

func forError(l cdni.Lifetime) (lifetime, ceiling cdni.Lifetime) {
	switch {
	case l.Mode != cdni.MaxAge:
		return l, ceiling
	case l.Force:
		return lifetime, l
	}
	return lifetime, ceiling
}

// Shorter returns the lower of two ceilings. One whose mode is not MaxAge bounds nothing.
func Shorter(a, b cdni.Lifetime) cdni.Lifetime {
	if a.Mode != cdni.MaxAge || b.Mode == cdni.MaxAge && b.TTL < a.TTL {
		return b
	}
	return a
}

// ShortenForClients lowers to limit any longer lifetime that a response gives viewers' caches.
func ShortenForClients(h *message.Header, limit time.Duration, now time.Time) {
	d := readCacheControl(h)
	if !d.hasLifetime(h) || max(lifetime(h, &d, now), d.maxAge.value) <= limit {
		return
	}
	seconds := func(d time.Duration) string { return strconv.FormatInt(int64(min(d, limit)/time.Second), 10) }
	var members []string
	if !d.maxAge.present {
		members = append(members, "max-age="+seconds(lifetime(h, &directives{}, now)))
	}
	for member := range h.Tokens("Cache-Control") {
		switch name, _, _ := strings.Cut(member, "="); {
		case message.EqualName(name, "max-age"):
			member = "max-age=" + seconds(d.maxAge.value)
		case message.EqualName(name, "s-maxage"):
			member = "s-maxage=" + seconds(d.sharedMaxAge.value)
		}
		members = append(members, member)
	}
	h.Set("Cache-Control", strings.Join(members, ", "))
	h.Del("Expires")
}

// InheritFromRedirect makes a response no more cacheable than a redirect that was followed to get it,
// since it is stored under the redirect's URL. It returns the redirect's lifetime, as a ceiling.
// A redirect that says nothing about caching restricts nothing.
func InheritFromRedirect(final *message.Header, redirect Fetch) (ceiling cdni.Lifetime) {
	h := &redirect.Response.Header
	for name := range h.Tokens("Vary") {
		final.AddToken("Vary", name)
	}
	d := readDirectives(h)
	private := d.private || redirect.Authorized && !d.allowsAuthorized()
	if d.noStore || private {
		final.Del("CDN-Cache-Control")
		final.Del("Surrogate-Control")
		final.Del("Expires")
		if d.noStore || final.HasToken("Cache-Control", "no-store") {
			final.Set("Cache-Control", "no-store")
		} else {
			final.Set("Cache-Control", "private, no-cache")
		}
		return ceiling
	}
	if !d.noCache && !d.hasLifetime(h) {
		return ceiling
	}
	ceiling.Mode = cdni.MaxAge
	if !d.noCache {
		ceiling.TTL = max(0, lifetime(h, &d, redirect.Received)-initialAge(redirect).Truncate(time.Second))
	}
	redirect.Response = new(message.Response)
	redirect.Response.Header.Share(final.Fields())
	age := initialAge(redirect)
	ShortenForClients(final, age.Truncate(time.Second)+ceiling.TTL, redirect.Received)
	return ceiling
}
