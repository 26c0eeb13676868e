package origin

import (
	"cmp"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strings"

	"fingerpost/cachenode/internal/message"
)

const maxRedirects = 5

// portableHeaders are all that goes to another host. Any other field may be a credential:
// the viewer's, the source's, or one that a processing stage added.
var portableHeaders = []string{
	"Accept", "Accept-Encoding", "Accept-Language", "Cache-Control", "Cdn-Loop", "If-Match", "If-Modified-Since",
	"If-None-Match", "If-Range", "If-Unmodified-Since", "Origin", "Range", "User-Agent", "Via",
}

// trail is where a chain of redirects has got to.
type trail struct {
	from candidate
	req  *Request
	// at is the URL that was asked for last.
	at *url.URL
	// left says that another host has had a say. Nothing that it names gets the credentials.
	left       bool
	publicOnly bool
	// mirror is the last URL that the source itself has named.
	mirror string
}

// follow follows the redirects that begin with resp, which peer gave for uri, if the source allows that.
// The URLs in the last response are then translated for the viewer. req is a copy, so that only a redirect moves it to the heap.
func (c *Client) follow(from candidate, req Request, uri string, resp Response, peer netip.Addr) (Response, error) {
	path, query, _ := strings.Cut(uri, "?")
	from.pin, from.failed = addressID(peer), netip.Addr{}
	t := trail{from: from, req: &req}
	t.at = &url.URL{Scheme: from.scheme(), Host: hostHeader(from.source, t.req), Path: unescape(path), RawPath: path, RawQuery: query}
	var hops []Hop
	for t.mayFollow(resp.redirection()) {
		discard(resp)
		next, err := nextURL(t.at, t.inSourcesScheme(resp.redirection()), len(hops))
		if err != nil {
			return Response{}, err
		}
		next = t.keepToMirror(next, len(hops))
		if !t.left {
			t.mirror = next.String()
		}
		hops = append(hops, Hop{resp.Status, resp.Fields})
		t.publicOnly = t.publicOnly || c.transport.public(peer)
		var reached contact
		resp, reached, err = c.askNext(&t, next)
		if err != nil {
			return Response{}, fmt.Errorf("after a redirect to %s: %w", next.Host, err)
		}
		t.at, peer = next, reached.peer
	}
	t.translateLocations(&resp)
	if len(hops) > 0 {
		resp.Hops, resp.Path, resp.Mirror = hops, "/"+strings.TrimPrefix(t.at.EscapedPath(), "/"), t.mirror
	}
	return resp, nil
}

func (t *trail) mayFollow(location string) bool {
	return location != "" && t.from.source.FollowRedirects && t.req.isRead() && !t.req.hasBody() && !t.isForTheViewer(location) &&
		!t.mayLeadPastARule(location)
}

// mayLeadPastARule finds the redirect from /paid to /paid/, which file servers make by themselves. To follow it would
// serve the index of /paid/ under the rules for /paid. The viewer must follow it, and be judged again.
func (t *trail) mayLeadPastARule(location string) bool {
	if !t.req.GuardsPaths || t.left {
		return false
	}
	path, _, _ := strings.Cut(location, "?")
	return strings.HasSuffix(path, "/")
}

// keepToMirror returns the request's Mirror in place of the first redirect's URL.
func (t *trail) keepToMirror(next *url.URL, hops int) *url.URL {
	if t.req.Mirror == "" || hops > 0 {
		return next
	}
	mirror, err := nextURL(t.at, t.req.Mirror, hops)
	if err != nil {
		return next
	}
	return mirror
}

// askNext asks for the target of a redirect, with credentials only where they belong.
func (c *Client) askNext(t *trail, next *url.URL) (Response, contact, error) {
	source := t.from.source
	if !t.left && t.from.isNamedBy(next, hostHeader(source, t.req)) {
		return c.ask(t.from, t.req, requestURI(next))
	}
	out := t.req.outgoing(source, next.Scheme, urlAddress(next), next.Host, requestURI(next))
	out.choice = addressChoice{draw: t.from.draw, publicOnly: t.publicOnly}
	if regional := t.regionalSource(next); regional != nil {
		// The operation stays the one that was screened, whatever the Location says.
		next.RawQuery = t.at.RawQuery
		out.uri = requestURI(next)
		return c.askAs(regional, t.req, &out)
	}
	t.left = true
	for _, f := range t.req.Fields {
		if isOneOf(f.Name, portableHeaders) {
			out.header.Add(f.Name, f.Value)
		}
	}
	return c.transport.ask(&out)
}

// redirection returns the Location of a redirect, and otherwise "".
func (r *Response) redirection() string {
	switch r.Status {
	case http.StatusMovedPermanently, http.StatusFound, http.StatusSeeOther, http.StatusTemporaryRedirect, http.StatusPermanentRedirect:
		for _, f := range r.Fields {
			if message.EqualName(f.Name, "Location") {
				return f.Value
			}
		}
	}
	return ""
}

// nextURL resolves a Location. Its errors leave the URL out, since that may hold a signature.
func nextURL(at *url.URL, location string, hops int) (*url.URL, error) {
	next, err := at.Parse(strings.ReplaceAll(location, " ", "%20"))
	switch {
	case hops == maxRedirects:
		return nil, fmt.Errorf("%w: more than %d in a row", ErrRedirect, maxRedirects)
	case err != nil || next.Hostname() == "" || next.Scheme != "http" && next.Scheme != "https":
		return nil, fmt.Errorf("%w: its Location is not an http or https URL", ErrRedirect)
	case at.Scheme == "https" && next.Scheme == "http":
		return nil, fmt.Errorf("%w: it leads from https to http", ErrRedirect)
	}
	return next, nil
}

func requestURI(u *url.URL) string {
	return (&url.URL{Path: u.Path, RawPath: u.RawPath, RawQuery: u.RawQuery, ForceQuery: u.ForceQuery}).RequestURI()
}

func urlAddress(u *url.URL) string {
	return net.JoinHostPort(u.Hostname(), cmp.Or(u.Port(), defaultPort(u.Scheme == "https")))
}

// isNamedBy reports whether u is this endpoint, by its address or by the Host that it was sent.
func (c candidate) isNamedBy(u *url.URL, host string) bool {
	asked := &url.URL{Scheme: c.scheme(), Host: host}
	_, port, _ := net.SplitHostPort(c.address)
	names := []string{c.address, urlAddress(asked), net.JoinHostPort(asked.Hostname(), port)}
	return u.Scheme == c.scheme() && slices.ContainsFunc(names, func(name string) bool { return strings.EqualFold(name, urlAddress(u)) })
}

var (
	// internalRanges are not public, beyond those that net/netip knows.
	internalRanges = []netip.Prefix{
		netip.MustParsePrefix("0.0.0.0/8"),
		netip.MustParsePrefix("100.64.0.0/10"), // carrier-grade NAT
		netip.MustParsePrefix("192.0.0.0/24"),
		netip.MustParsePrefix("198.18.0.0/15"),
		netip.MustParsePrefix("240.0.0.0/4"),
		netip.MustParsePrefix("::/96"),
		netip.MustParsePrefix("64:ff9b:1::/48"), // local NAT64
		netip.MustParsePrefix("fec0::/10"),
	}
	nat64     = netip.MustParsePrefix("64:ff9b::/96")
	sixToFour = netip.MustParsePrefix("2002::/16")
)

// isPublic reports whether addr is on the Internet at large. An IPv4 address is judged as itself in any IPv6 dress.
func isPublic(addr netip.Addr) bool {
	addr = addr.Unmap().WithZone("")
	switch bytes := addr.As16(); {
	case nat64.Contains(addr):
		addr = netip.AddrFrom4([4]byte(bytes[12:]))
	case sixToFour.Contains(addr):
		addr = netip.AddrFrom4([4]byte(bytes[2:6]))
	}
	return addr.IsGlobalUnicast() && !addr.IsPrivate() &&
		!slices.ContainsFunc(internalRanges, func(p netip.Prefix) bool { return p.Contains(addr) })
}
