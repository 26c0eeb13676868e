// Package httptestkit serves a handler on loopback for the length of a test.
package httptestkit

import (
	"context"
	"crypto/tls"
	"log/slog"
	"net"
	"testing"

	"github.com/valyala/fasthttp"

	"fingerpost/internal/test/testkit"
	"fingerpost/internal/transport/httpserve"
)

// Serve serves plain HTTP/1.1 and returns the address.
func Serve(t testing.TB, handler fasthttp.RequestHandler) string {
	server, listener := Prepare(t, handler, httpserve.Limits{})
	server.Serve(listener)
	return listener.Addr().String()
}

// ServeTLS serves HTTPS, with HTTP/2 by ALPN. It returns the address and a client configuration that trusts it.
func ServeTLS(t testing.TB, handler fasthttp.RequestHandler) (string, *tls.Config) {
	server, listener := Prepare(t, handler, httpserve.Limits{})
	certificate := testkit.NewCertificate(t, "127.0.0.1")
	server.Update(httpserve.Settings{TLS: &tls.Config{Certificates: []tls.Certificate{certificate.TLS}}})
	server.ServeTLS(listener)
	return listener.Addr().String(), &tls.Config{RootCAs: certificate.Pool, ServerName: "127.0.0.1"}
}

// Prepare returns a server and a listener that the test joins itself.
func Prepare(t testing.TB, handler fasthttp.RequestHandler, limits httpserve.Limits) (*httpserve.Server, net.Listener) {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	testkit.Must(t, err)
	server := httpserve.New(handler, limits, slog.Default())
	t.Cleanup(func() {
		now, cancel := context.WithCancel(context.Background())
		cancel()
		server.Shutdown(now)
	})
	return server, listener
}
