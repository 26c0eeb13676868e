package cachenode

import (
	"net/http"
	"net/url"
	"strings"

	"fingerpost/cachenode/internal/message"
	"fingerpost/cachenode/internal/store"
)

// Purge selects objects to delete or to invalidate. Its URLs and patterns have no scheme.
type Purge = store.Purge

// Pattern selects URLs by the wildcards of RFC 8007.
type Pattern = store.Pattern

// Purge covers every variant and slice of what p selects, in both tiers and in flight. Once it
// has returned nil, p is in force and holds after a crash. A URL also selects all that share its cache key.
func (n *Node) Purge(p Purge) error { return n.ucdn.purge(p) }

func (u *ucdn) purge(p Purge) error {
	urls := p.URLs
	p.URLs = make([]string, 0, len(urls))
	for _, written := range urls {
		p.URLs = append(p.URLs, u.namesOf(written)...)
	}
	return u.engine.store.Purge(p)
}

// namesOf returns what the objects of a URL are labelled with.
func (u *ucdn) namesOf(url string) []string {
	x := u.newExchange()
	defer x.release()
	if !x.impersonate(url, false) {
		// The metadata may have named its host earlier.
		return []string{url}
	}
	names := []string{x.host.Authority + x.uri}
	if x.clientRequestStage() == goOn && x.makeKey() == nil {
		if x.key != names[0] {
			names = append(names, strings.Clone(x.key))
		}
		if target := u.engine.aliasOf(x.key); target != "" {
			names = append(names, target)
		}
	}
	return names
}

// aliasOf returns the key under which a response stage has stored the response to key, or "".
func (e *engine) aliasOf(key string) string {
	entry := e.store.Get(key)
	if entry == nil {
		return ""
	}
	entry.Body.Release()
	if entry.Kind != store.Alias {
		return ""
	}
	return entry.Target
}

// impersonate makes x a plain GET of a URL without a scheme, from a viewer whom no access rule
// concerns. It reports whether the metadata knows the host.
func (x *exchange) impersonate(url string, https bool) bool {
	if x.state.config.Metadata == nil {
		return false
	}
	url, _, _ = strings.Cut(url, "#")
	end := strings.IndexAny(url, "/?")
	if end < 0 {
		end = len(url)
	}
	x.uri = "/" + strings.TrimPrefix(url[end:], "/")
	x.arrival, _ = x.state.byName(url[:end])
	if x.host == nil {
		return false
	}
	r := &x.request
	r.Header.Reset()
	r.Method, r.Host, r.URI, r.HTTPS, r.Client = http.MethodGet, x.host.Authority, x.uri, https, noClient
	x.run.Begin(x.host.Match(r.Path()), r, nil)
	return true
}

// changesContent reports whether the request is an unsafe one for something that may be cached.
func (x *exchange) changesContent() bool {
	return !x.isRead() && x.request.Method != http.MethodOptions && !x.run.Policy().Bypass.On()
}

// invalidateAfter drops what an unsafe request has changed, now that the origin has accepted it (RFC 9111 4.4).
func (x *exchange) invalidateAfter(response *message.Response) {
	x.engine.drop(x.key)
	base, err := url.Parse("http://" + x.host.Authority + x.uri)
	if err != nil {
		return
	}
	for _, name := range [...]string{"Location", "Content-Location"} {
		reference, present := response.Header.Lookup(name)
		// An origin speaks only for its own host.
		if other, err := base.Parse(reference); present && err == nil && x.state.config.Metadata.LookupString(other.Host) == x.host {
			for _, key := range x.ucdn.namesOf(x.host.Authority + other.RequestURI()) {
				x.engine.drop(key)
			}
		}
	}
}

// drop removes the object of a cache key, also where an origin stage has stored it under another.
func (e *engine) drop(key string) {
	if target := e.aliasOf(key); target != "" {
		e.fetcher.Drop(target)
	}
	e.fetcher.Drop(key)
}
