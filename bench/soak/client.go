package main

import (
	"context"
	"crypto/tls"
	"net"
	"net/http"
)

// protocol is how a viewer speaks HTTP.
type protocol struct {
	scheme string
	major  int
}

var (
	plain = protocol{"http", 1}
	// protocols has plain twice, so that half of the viewers use it.
	protocols = []protocol{plain, plain, {"https", 1}, {"https", 2}}
)

func (n *network) newClient(p protocol) *http.Client {
	transport := &http.Transport{DisableCompression: true, Protocols: new(http.Protocols)}
	transport.Protocols.SetHTTP1(p.major == 1)
	transport.Protocols.SetHTTP2(p.major == 2)
	if p != plain {
		transport.DialContext, transport.TLSClientConfig = n.dialSecure, &tls.Config{RootCAs: n.certificate.Pool}
	}
	return &http.Client{
		Transport:     transport,
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
		Timeout:       patience,
	}
}

// dialSecure dials a process's HTTPS port when the URL names its plain one. A real target has no port, and the scheme
// picks it; here a target must have one.
func (n *network) dialSecure(ctx context.Context, transport, addr string) (net.Conn, error) {
	for _, p := range n.processes() {
		if addr == p.listen {
			addr = p.secure
		}
	}
	return new(net.Dialer).DialContext(ctx, transport, addr)
}

func get(client *http.Client, url, host string, header http.Header) (*http.Response, error) {
	request, err := http.NewRequest(http.MethodGet, url, nil)
	if err != nil {
		return nil, err
	}
	request.Host, request.Header = host, header
	return client.Do(request)
}

// countProtocol notes how a response really came.
func (t *tally) countProtocol(response *http.Response) {
	if response.ProtoMajor == 2 {
		t.note(overHTTP2, nil)
	} else if response.TLS != nil {
		t.note(overHTTPS1, nil)
	}
}
