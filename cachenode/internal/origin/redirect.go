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

// follow follows the redirects that begin with resp, which peer gave for uri.
func (c *Client) follow(from candidate, req *Request, uri string, resp Response, peer netip.Addr) (Response, error) {
	if resp.redirection() == "" {
		return resp, nil
	}
	host := hostHeader(from.source, req)
	path, query, _ := strings.Cut(uri, "?")
	at := &url.URL{Scheme: from.scheme(), Host: host, Path: unescape(path), RawPath: path, RawQuery: query}
	left, publicOnly := false, false
	var hops []Hop
	for resp.redirection() != "" {
		discard(resp)
		next, err := nextURL(at, resp.redirection(), len(hops))
		if err != nil {
			return Response{}, err
		}
		at, hops = next, append(hops, Hop{resp.Status, resp.Fields})
		// Once another host has had a say, nothing that it names gets the credentials.
		left = left || !from.isNamedBy(at, host)
		publicOnly = publicOnly || c.pools.public(peer)
		if left {
			resp, peer, err = c.askElsewhere(from, req, at, publicOnly)
		} else {
			resp, peer, err = c.ask(from, req, requestURI(at))
		}
		if err != nil {
			return Response{}, fmt.Errorf("after a redirect to %s: %w", at.Host, err)
		}
	}
	resp.Hops = hops
	return resp, nil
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

func (c *Client) askElsewhere(from candidate, req *Request, at *url.URL, publicOnly bool) (Response, netip.Addr, error) {
	out := outgoing{method: req.Method, scheme: at.Scheme, address: urlAddress(at), host: at.Host, uri: requestURI(at), timeout: from.source.Timeout}
	for _, f := range req.Fields {
		if slices.ContainsFunc(portableHeaders, func(name string) bool { return message.EqualName(name, f.Name) }) {
			out.header.Add(f.Name, f.Value)
		}
	}
	return c.pools.get(poolKey{publicOnly: publicOnly}, c.now()).ask(&out)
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
