package cachenode

import (
	"net/http"
	"net/url"
	"strings"

	"fingerpost/cachenode/internal/store"
)

// Purge selects objects to delete or to invalidate. Its URLs and patterns have no scheme.
type Purge = store.Purge

// Pattern selects URLs by the wildcards of RFC 8007.
type Pattern = store.Pattern

// Purge covers every variant and slice of what p selects, in both tiers and in flight. Once it
// has returned nil, p is in force and holds after a crash. A URL also selects all that share its cache key.
func (n *Node) Purge(p Purge) error {
	urls := p.URLs
	p.URLs = make([]string, 0, len(urls))
	for _, written := range urls {
		p.URLs = append(p.URLs, n.namesOf(written)...)
	}
	return n.store.Purge(p)
}

// namesOf returns what the objects of a URL are labelled with.
func (n *Node) namesOf(url string) []string {
	x := n.newExchange()
	defer x.release()
	if !x.impersonate(url, false) {
		// The metadata may have named its host earlier.
		return []string{url}
	}
	names := []string{x.host.Authority + x.uri}
	if x.clientRequestStage() && x.makeKey() == nil {
		if x.key != names[0] {
			names = append(names, strings.Clone(x.key))
		}
		if target := n.aliasOf(x.key); target != "" {
			names = append(names, target)
		}
	}
	return names
}

// aliasOf returns the key under which a response stage has stored the response to key, or "".
func (n *Node) aliasOf(key string) string {
	e := n.store.Get(key)
	if e == nil {
		return ""
	}
	if e.Body.Release(); e.Kind != store.Alias {
		return ""
	}
	return e.Target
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
	if x.arrival, _ = x.state.byName(url[:end]); x.host == nil {
		return false
	}
	r := &x.request
	r.Header.Reset()
	r.Method, r.Host, r.URI, r.HTTPS, r.Client = http.MethodGet, x.host.Authority, x.uri, https, noClient
	x.run.Begin(x.host.Match(r.Path()), r, nil)
	return true
}

// invalidateAfter drops what an unsafe request has changed, if the origin accepted it (RFC 9111 4.4).
func (x *exchange) invalidateAfter(f *fetch) {
	switch x.request.Method {
	case http.MethodGet, http.MethodHead, http.MethodOptions, http.MethodTrace:
		return
	}
	if f.response.Status >= http.StatusBadRequest || x.run.Policy().Bypass.On() {
		return
	}
	x.node.drop(x.key)
	base, err := url.Parse("http://" + x.host.Authority + x.uri)
	if err != nil {
		return
	}
	for _, name := range [...]string{"Location", "Content-Location"} {
		reference, present := f.response.Header.Lookup(name)
		// An origin speaks only for its own host.
		if other, err := base.Parse(reference); present && err == nil && x.state.config.Metadata.LookupString(other.Host) == x.host {
			for _, key := range x.node.namesOf(x.host.Authority + other.RequestURI()) {
				x.node.drop(key)
			}
		}
	}
}

// drop removes the object of a cache key. Without their signpost, its variants cannot be found again.
func (n *Node) drop(key string) {
	for _, key := range [...]string{n.aliasOf(key), key} {
		if key != "" {
			n.flights.spoil(key)
			n.store.Remove(key)
		}
	}
}
