package origin

import (
	"cmp"
	"net"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"fingerpost/cachenode/internal/message"
	"fingerpost/internal/model/cdni"
)

// An origin speaks of itself by its inner name and with its webroot, neither of which a viewer can use.
// This file translates such URLs.

func isLocation(f message.Field) bool {
	return message.EqualName(f.Name, "Location") || message.EqualName(f.Name, "Content-Location")
}

func (r *Response) namesLocation() bool { return slices.ContainsFunc(r.Fields, isLocation) }

// reference is a URL cut in two, with its bytes as they were. A root-relative one has only rest.
type reference struct {
	// site has the scheme and the host.
	site *url.URL
	// rest begins with a slash.
	rest string
}

// parseReference reports false for what is neither root-relative nor an http or https URL.
func parseReference(text, baseScheme string) (reference, bool) {
	before, after, found := strings.Cut(text, "//")
	scheme := strings.ToLower(before)
	switch {
	case found && before == "":
		scheme = baseScheme + ":"
	case strings.HasPrefix(text, "/"):
		return reference{rest: text}, true
	case !found || scheme != "http:" && scheme != "https:":
		return reference{}, false
	}
	end := strings.IndexAny(after+"/", "/?#")
	site, err := url.Parse(scheme + "//" + after[:end])
	return reference{site, "/" + strings.TrimPrefix(after[end:], "/")}, err == nil && site.User == nil
}

func (t *trail) translateLocations(resp *Response) {
	// After other redirects of a POST, the viewer goes on with a GET.
	keepsMethod := t.req.isRead() || resp.Status == http.StatusTemporaryRedirect || resp.Status == http.StatusPermanentRedirect
	for i, f := range resp.Fields {
		if isLocation(f) {
			resends := keepsMethod && resp.redirection() != "" && message.EqualName(f.Name, "Location")
			resp.Fields[i].Value = cmp.Or(t.translate(f.Value, resends), f.Value)
		}
	}
}

// translate returns a URL as the viewer must see it, or "" if it is to be left as it is.
// resends says that the viewer will send its request again, to that URL.
func (t *trail) translate(location string, resends bool) string {
	ref, ok := parseReference(location, t.at.Scheme)
	if !ok || ref.site == nil && t.left || ref.site != nil && !t.isOwn(ref.site) {
		return ""
	}
	rest, inside := withoutWebroot(t.from.source.Webroot, ref.rest)
	repeats := resends && t.isSameResource(ref.rest)
	switch {
	case !inside:
		// No URL of the viewer's leads there.
		return ""
	case ref.site == nil:
	case t.movesViewer(ref.site, repeats):
		// A port that goes with the viewer's present scheme cannot go with the other.
		public := url.URL{Host: t.publicHost()}
		return ref.site.Scheme + "://" + strings.TrimSuffix(public.Host, ":"+public.Port()) + rest
	case ref.site.Scheme != t.from.scheme() && repeats:
		// The origin wants the node to use another scheme. A viewer that came back here would loop.
		return ""
	case t.isPublicName(ref.site) && rest == ref.rest && ref.site.Scheme == t.viewerScheme():
		return ""
	}
	if rest != ref.rest || ref.site != nil {
		// A browser would read "//name" and "/\name" as another host.
		if second := strings.TrimLeft(rest[1:], "\t"); strings.HasPrefix(second, "/") || strings.HasPrefix(second, `\`) {
			return "/." + rest
		}
	}
	return rest
}

// isForTheViewer reports whether a redirect only asks the viewer to change its scheme. Following it would
// loop, since the origin would be told the same scheme again, or would lead back to the CDN.
func (t *trail) isForTheViewer(location string) bool {
	ref, ok := parseReference(location, t.at.Scheme)
	if !ok || ref.site == nil || t.left || t.toldScheme() == "" || ref.site.Scheme == t.toldScheme() {
		return false
	}
	return t.isOwn(ref.site) && t.isSameResource(ref.rest)
}

// inSourcesScheme undoes the effect of X-Forwarded-Proto on a redirect that the node will follow. An origin that
// honours that field spells its own URLs in the viewer's scheme, in which the node may have no way to reach it.
func (t *trail) inSourcesScheme(location string) string {
	ref, ok := parseReference(location, t.at.Scheme)
	if !ok || ref.site == nil || t.left || ref.site.Scheme != t.toldScheme() || ref.site.Scheme == t.from.scheme() {
		return location
	}
	if !t.isInner(ref.site) || t.isSameResource(ref.rest) {
		return location
	}
	return t.from.scheme() + "://" + hostHeader(t.from.source, t.req) + ref.rest
}

// movesViewer reports whether a URL's scheme is meant for the viewer, and is not just the one by which the node reaches the origin.
// repeats says that nothing but the scheme would differ in the viewer's next request.
func (t *trail) movesViewer(site *url.URL, repeats bool) bool {
	scheme := site.Scheme
	if scheme == t.viewerScheme() {
		return false
	}
	return scheme != t.from.scheme() || repeats || scheme == "https" && t.isPublicName(site)
}

// toldScheme is the viewer's scheme as the origin was told it, or "".
func (t *trail) toldScheme() string {
	var h message.Header
	h.Share(t.req.Fields)
	return strings.ToLower(h.Get("X-Forwarded-Proto"))
}

func (t *trail) viewerScheme() string { return cmp.Or(t.toldScheme(), t.from.scheme()) }

// isSameResource reports whether rest is what was asked for last, with or without the webroot.
func (t *trail) isSameResource(rest string) bool {
	rest, _, _ = strings.Cut(rest, "#")
	asked := requestURI(t.at)
	bare, _ := withoutWebroot(t.from.source.Webroot, asked)
	return unescape(rest) == unescape(asked) || unescape(rest) == unescape(bare)
}

func (t *trail) isOwn(site *url.URL) bool { return t.isInner(site) || t.isPublicName(site) }

// isPublicName reports whether site is the uCDN's host, as a viewer would name it.
func (t *trail) isPublicName(site *url.URL) bool {
	return strings.EqualFold(urlAddress(site), urlAddress(&url.URL{Scheme: site.Scheme, Host: t.publicHost()}))
}

func (t *trail) publicHost() string { return cmp.Or(t.req.ViewerHost, t.req.Host) }

// isInner reports whether site is the source, by the Host that it is sent or by one of its endpoints.
// An origin may join the name that it is sent to the port on which it listens, as nginx does.
func (t *trail) isInner(site *url.URL) bool {
	source, name := t.from.source, hostName(site.Host)
	sent := &url.URL{Host: hostHeader(source, t.req)}
	_, port, _ := net.SplitHostPort(urlAddress(site))
	isDefault := port == defaultPort(site.Scheme == "https")
	if name == hostName(sent.Host) && (isDefault || port == sent.Port()) {
		return true
	}
	return slices.ContainsFunc(source.Endpoints, func(endpoint cdni.Endpoint) bool {
		endpointName, endpointPort, _ := net.SplitHostPort(addressOf(endpoint, source.TLS))
		named := name == hostName(sent.Host) || strings.EqualFold(name, strings.TrimSuffix(endpointName, "."))
		return named && (port == endpointPort || isDefault && endpointPort == defaultPort(source.TLS))
	})
}

// withoutWebroot reports false, and returns rest whole, if it does not lie below the webroot.
func withoutWebroot(webroot, rest string) (string, bool) {
	after := rest
	for segment := range strings.FieldsFuncSeq(webroot, func(r rune) bool { return r == '/' }) {
		if !strings.HasPrefix(after, "/") {
			return rest, false
		}
		end := 1 + strings.IndexAny(after[1:]+"/", "/?#")
		if unescape(after[1:end]) != unescape(segment) {
			return rest, false
		}
		after = after[end:]
	}
	return "/" + strings.TrimPrefix(after, "/"), true
}
