// Package message holds a request and a response as the cache node's pipeline
// sees and changes them, apart from the libraries that carry them.
package message

import (
	"net/netip"
	"strings"

	"github.com/valyala/fasthttp"

	"fingerpost/internal/base/nocopy"
)

// Request is a viewer's request. After Load its strings point into fasthttp's
// buffers and die when the handler returns: whatever outlives the handler needs
// Detach or strings.Clone.
type Request struct {
	Method string
	// Host is the uCDN's host. Header holds no Host field.
	Host string
	// URI is the path and query, still percent-encoded, without the node's prefix.
	URI    string
	HTTPS  bool
	Client netip.AddrPort
	Header Header
}

// Response is the head of a response.
type Response struct {
	Status int
	Header Header
}

// Load resets r to the request that h describes, without copying its text.
func (r *Request) Load(h *fasthttp.RequestHeader) {
	r.Method, r.Host, r.URI = nocopy.String(h.Method()), nocopy.String(h.Host()), nocopy.String(h.RequestURI())
	r.HTTPS, r.Client = false, netip.AddrPort{}
	r.Header.Reset()
	// fasthttp's own iterator reorders fields and rewrites cookies, so it serves
	// only for requests that never were HTTP/1 text.
	if raw := h.RawHeaders(); len(raw) > 0 {
		r.loadLines(nocopy.String(raw))
		r.joinCookies()
		return
	}
	for name, value := range h.All() {
		r.addField(nocopy.String(name), nocopy.String(value))
	}
}

// loadLines splits a header block that fasthttp has already validated.
func (r *Request) loadLines(block string) {
	for block != "" {
		var line string
		line, block = cutLine(block)
		if continues(block) {
			line, block = unfold(line, block)
		}
		if colon := strings.IndexByte(line, ':'); colon > 0 {
			r.addField(line[:colon], TrimSpace(line[colon+1:]))
		}
	}
}

// joinCookies makes one line of several, as HTTP/2 does. Origins differ on which of two lines they read.
func (r *Request) joinCookies() {
	h := &r.Header
	first := h.index("Cookie")
	if first < 0 || h.next("Cookie", first) < 0 {
		return
	}
	var lines []string
	for i := first; i >= 0; i = h.next("Cookie", i) {
		lines = append(lines, h.fields[i].Value)
	}
	h.Set("Cookie", strings.Join(lines, "; "))
}

func (r *Request) addField(name, value string) {
	// fasthttp admits a space inside a name, which no origin may be sent.
	if !EqualName(name, "Host") && strings.IndexByte(name, ' ') < 0 {
		r.Header.Add(name, value)
	}
}

func cutLine(block string) (line, rest string) {
	line, rest = cutAt(block, '\n')
	if last := len(line) - 1; last >= 0 && line[last] == '\r' {
		line = line[:last]
	}
	return line, rest
}

// cutAt is strings.Cut for one byte, without its search for a longer separator.
func cutAt(s string, separator byte) (before, after string) {
	if i := strings.IndexByte(s, separator); i >= 0 {
		return s[:i], s[i+1:]
	}
	return s, ""
}

func continues(block string) bool { return block != "" && (block[0] == ' ' || block[0] == '\t') }

// unfold joins the obsolete continuation lines at the start of block to line.
func unfold(line, block string) (joined, rest string) {
	parts := []string{TrimSpace(line)}
	for continues(block) {
		line, block = cutLine(block)
		parts = append(parts, TrimSpace(line))
	}
	return strings.Join(parts, " "), block
}

// Scheme returns "http" or "https".
func (r *Request) Scheme() string {
	if r.HTTPS {
		return "https"
	}
	return "http"
}

// Path returns the URI up to its query.
func (r *Request) Path() string {
	path, _ := cutAt(r.URI, '?')
	return path
}

// Query returns what follows the first "?" of the URI.
func (r *Request) Query() string {
	_, query := cutAt(r.URI, '?')
	return query
}

// Detach returns a copy that shares no memory with r or with its connection.
func (r *Request) Detach() *Request {
	detached := &Request{
		Method: strings.Clone(r.Method),
		Host:   strings.Clone(r.Host),
		URI:    strings.Clone(r.URI),
		HTTPS:  r.HTTPS,
		Client: r.Client,
	}
	detached.Header.Share(r.Header.Clone())
	return detached
}
