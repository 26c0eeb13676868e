package cachenode

import (
	"net/http"
	"net/url"
	"slices"
	"strings"

	"fingerpost/cachenode/internal/keyscope"
	"fingerpost/cachenode/internal/message"
	"fingerpost/cachenode/internal/store"
	"fingerpost/internal/base/hostname"
	"fingerpost/internal/model/cdni"
)

// Purge selects objects to delete or to invalidate. Its URLs and patterns have no scheme.
type Purge = store.Purge

// Pattern selects URLs by the wildcards of RFC 8007.
type Pattern = store.Pattern

// Purge covers every variant and slice of what p selects, in both tiers and in flight. Once it
// has returned nil, p is in force and holds after a crash. A URL also selects all that share its cache key.
// Where that key depends on the viewer, it selects what was fetched under its path with other queries too.
func (n *Node) Purge(p Purge) error { return n.ucdn.purge(p) }

// MayMiss returns those URLs and patterns of p, in their order, from which a computed cache key or a
// rewritten URL can hide objects. After Purge, they may still be answered with what was fetched under another path.
func (n *Node) MayMiss(p Purge) Purge { return n.ucdn.mayMiss(p) }

func (u *ucdn) purge(p Purge) error {
	state := u.state.Load()
	scope := keyscope.New(state.config.Metadata)
	var names, paths []string
	for _, written := range p.URLs {
		names = append(names, u.namesOf(written)...)
		if host, path := state.locate(written); host != nil && scope.Under(host.Match(path)).Varies {
			paths = append(paths, host.Authority+path)
		}
	}
	p.URLs, p.Patterns = names, respellPatterns(p.Patterns)
	return u.engine.store.Purge(p, paths...)
}

func (u *ucdn) mayMiss(p Purge) (unsure Purge) {
	state := u.state.Load()
	scope := keyscope.New(state.config.Metadata)
	for _, written := range p.URLs {
		host, path := state.locate(written)
		if host == nil {
			continue
		}
		if key := scope.Under(host.Match(path)); key.Varies && key.Shared {
			unsure.URLs = append(unsure.URLs, written)
		}
	}
	for i, respelled := range respellPatterns(p.Patterns) {
		if scope.HidesFrom(respelled.Pattern) {
			unsure.Patterns = append(unsure.Patterns, p.Patterns[i])
		}
	}
	return unsure
}

// splitURL parts a URL without a scheme into its authority, spelt as in metadata, and its path and query.
func splitURL(url string) (authority, uri string) {
	url, _, _ = strings.Cut(url, "#")
	end := strings.IndexAny(url, "/?")
	if end < 0 {
		end = len(url)
	}
	return hostname.Canonical(url[:end]), "/" + strings.TrimPrefix(url[end:], "/")
}

func respellPatterns(patterns []Pattern) []Pattern {
	patterns = slices.Clone(patterns)
	for i, p := range patterns {
		if authority, rest, found := strings.Cut(p.Pattern, "/"); found {
			patterns[i].Pattern = hostname.Canonical(authority) + "/" + rest
		}
	}
	return patterns
}

// locate returns the host of a URL without a scheme, or nil, and its path.
func (s *State) locate(url string) (host *cdni.Host, path string) {
	if s.config.Metadata == nil {
		return nil, ""
	}
	authority, uri := splitURL(url)
	a, _ := s.byName(authority)
	path, _, _ = strings.Cut(uri, "?")
	return a.host, path
}

// namesOf returns what the objects of a URL are labelled with.
func (u *ucdn) namesOf(url string) []string {
	x := u.newExchange()
	defer x.release()
	if !x.impersonate(url, false) {
		// The metadata may have named its host earlier.
		authority, uri := splitURL(url)
		return []string{authority + uri}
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
	authority, uri := splitURL(url)
	x.uri = uri
	x.arrival, _ = x.state.byName(authority)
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
