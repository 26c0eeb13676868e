package httpserve

import (
	"bytes"
	"net/netip"
	"slices"

	"github.com/valyala/fasthttp"

	"fingerpost/internal/base/nocopy"
)

// Trust lists the proxies whose word on the viewer counts. The zero value trusts nobody.
type Trust []netip.Prefix

func (t Trust) contains(addr netip.Addr) bool {
	for _, prefix := range t {
		if prefix.Contains(addr) {
			return true
		}
	}
	return false
}

// Viewer is who sent a request.
type Viewer struct {
	// Addr is never IPv4-mapped.
	Addr netip.Addr
	// Port is 0 if a proxy did not pass it on.
	Port  uint16
	HTTPS bool
	// Proxied says that a trusted proxy sent the request, so its forwarding fields count.
	Proxied bool
}

// Viewer returns the peer or, behind trusted proxies, the right-most untrusted address of X-Forwarded-For.
func (t Trust) Viewer(ctx *fasthttp.RequestCtx) Viewer {
	w := writerOf(ctx)
	viewer := Viewer{Addr: w.peer.Addr(), Port: w.peer.Port(), HTTPS: w.secure}
	if !t.contains(viewer.Addr) {
		return viewer
	}
	viewer.Proxied = true
	// The nearest proxy has the last word: anything before it may be the viewer's own.
	if lines := ctx.Request.Header.PeekAll("X-Forwarded-Proto"); len(lines) > 0 {
		if _, scheme := cutLast(lines[len(lines)-1]); len(scheme) > 0 {
			viewer.HTTPS = bytes.EqualFold(scheme, []byte("https"))
		}
	}
	lines := ctx.Request.Header.PeekAll("X-Forwarded-For")
	for _, line := range slices.Backward(lines) {
		for rest := line; len(rest) > 0; {
			var hop []byte
			if rest, hop = cutLast(rest); len(hop) == 0 {
				continue
			}
			from, ok := parseHop(hop)
			if !ok {
				return viewer
			}
			viewer.Addr, viewer.Port = from.Addr().Unmap(), from.Port()
			if !t.contains(viewer.Addr) {
				return viewer
			}
		}
	}
	return viewer
}

func cutLast(list []byte) (rest, last []byte) {
	comma := bytes.LastIndexByte(list, ',')
	return list[:max(comma, 0)], bytes.TrimSpace(list[comma+1:])
}

// parseHop reads an address as proxies write it: bare, in brackets, or with a port.
func parseHop(hop []byte) (netip.AddrPort, bool) {
	if bytes.IndexByte(hop, '%') >= 0 {
		return netip.AddrPort{}, false
	}
	if hop[0] == '[' && hop[len(hop)-1] == ']' {
		hop = hop[1 : len(hop)-1]
	}
	text := nocopy.String(hop)
	if len(hop) > 0 && hop[0] == '[' || bytes.Count(hop, []byte(":")) == 1 {
		from, err := netip.ParseAddrPort(text)
		return from, err == nil
	}
	addr, err := netip.ParseAddr(text)
	return netip.AddrPortFrom(addr, 0), err == nil
}
