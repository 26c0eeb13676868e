// Package peer makes the HTTP clients through which this process talks to another CDN.
package peer

import (
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"strings"
	"time"

	"fingerpost/internal/base/hostname"
)

const maxRedirects = 5

// Options describe one peer.
type Options struct {
	// URLs are what the operator configured. Credentials go only to their schemes, hosts and ports,
	// never to another that a document or a redirect names.
	URLs  []string
	Token string
	// TLS holds the authorities to trust and the client certificate. It may be nil.
	TLS *tls.Config
	// Insecure allows plain http off loopback.
	Insecure bool
}

// NewClient returns a client that keeps to the options. Callers bound each request with its context.
func NewClient(o Options) *http.Client {
	g := &guard{token: o.Token, insecure: o.Insecure, origins: map[string]bool{}, known: newTransport(o.TLS), other: newTransport(o.TLS)}
	if g.other.TLSClientConfig != nil {
		g.other.TLSClientConfig.Certificates = nil
	}
	for _, text := range o.URLs {
		if u, err := url.Parse(text); err == nil && text != "" {
			g.origins[origin(u)] = true
			g.remote = g.remote || !IsLoopback(u.Hostname())
		}
	}
	return &http.Client{Transport: g, CheckRedirect: func(_ *http.Request, via []*http.Request) error {
		if len(via) > maxRedirects {
			return errors.New("too many redirects")
		}
		return nil
	}}
}

func newTransport(config *tls.Config) *http.Transport {
	return &http.Transport{
		DialContext:            (&net.Dialer{Timeout: 5 * time.Second}).DialContext,
		TLSClientConfig:        config.Clone(),
		TLSHandshakeTimeout:    5 * time.Second,
		IdleConnTimeout:        30 * time.Second,
		MaxResponseHeaderBytes: 64 << 10,
	}
}

type guard struct {
	token        string
	insecure     bool
	remote       bool
	origins      map[string]bool
	known, other *http.Transport
}

func (g *guard) RoundTrip(request *http.Request) (*http.Response, error) {
	configured := g.origins[origin(request.URL)]
	if err := g.allow(request.URL, configured); err != nil {
		if request.Body != nil {
			request.Body.Close()
		}
		return nil, err
	}
	request = request.Clone(request.Context())
	request.Header.Set("User-Agent", "fingerpost")
	request.Header.Del("Referer")
	if !configured {
		return g.other.RoundTrip(request)
	}
	if g.token != "" {
		request.Header.Set("Authorization", "Bearer "+g.token)
	}
	return g.known.RoundTrip(request)
}

func (g *guard) allow(u *url.URL, configured bool) error {
	switch local := IsLoopback(u.Hostname()); {
	case local && g.remote && !configured:
		return fmt.Errorf("a remote peer may not lead to %s, which is loopback", u.Host)
	case !local && u.Scheme != "https" && !g.insecure:
		return fmt.Errorf("plain http to %s, which is not loopback, needs insecure: true", u.Host)
	}
	return nil
}

func (g *guard) CloseIdleConnections() {
	g.known.CloseIdleConnections()
	g.other.CloseIdleConnections()
}

func origin(u *url.URL) string {
	return u.Scheme + "://" + net.JoinHostPort(strings.ToLower(hostname.EncodeLabels(u.Hostname())), cmp.Or(u.Port(), map[string]string{"http": "80", "https": "443"}[u.Scheme]))
}

// IsLoopback reports whether host, a name or an address, is this machine's loopback.
func IsLoopback(host string) bool {
	if addr, err := netip.ParseAddr(host); err == nil {
		return addr.IsLoopback()
	}
	return strings.EqualFold(strings.TrimSuffix(host, "."), "localhost")
}
