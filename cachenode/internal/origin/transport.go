package origin

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"net/http"
	"net/netip"
	"syscall"
	"time"

	"fingerpost/cachenode/internal/message"
)

const (
	idlePerEndpoint = 256
	idleTimeout     = 60 * time.Second
	maxHeaderBytes  = 256 << 10
	readBufferBytes = 16 << 10

	// These apply to a source without timeout-ms.
	defaultConnectTimeout = 5 * time.Second
	defaultReadTimeout    = 30 * time.Second
)

// outgoing is a request as it goes to one address.
type outgoing struct {
	method, scheme, address, host, uri string
	header                             message.Header
	// body is nil if there is none, and length -1 if that is unknown.
	body   io.Reader
	length int64
	// timeout is the source's, or 0.
	timeout time.Duration
}

func (o *outgoing) connectTimeout() time.Duration { return cmp.Or(o.timeout, defaultConnectTimeout) }
func (o *outgoing) readTimeout() time.Duration    { return cmp.Or(o.timeout, defaultReadTimeout) }

// transport carries requests over connections that may replace each other.
type transport struct {
	// ctx ends every request.
	ctx context.Context
	// judge, if set, may refuse an address that is about to be dialled.
	judge   func(network, address string, c syscall.RawConn) error
	idle    idleConns
	general *http.Transport
}

// connectTimeoutKey carries the timeout to the dialer, which net/http detaches
// from the request's cancellation.
type connectTimeoutKey struct{}

func newTransport(ctx context.Context, config *tls.Config) *transport {
	var protocols http.Protocols
	protocols.SetHTTP1(true)
	t := &transport{ctx: ctx}
	t.general = &http.Transport{
		Protocols: &protocols,
		DialContext: func(ctx context.Context, _, address string) (net.Conn, error) {
			timeout, _ := ctx.Value(connectTimeoutKey{}).(time.Duration)
			return t.dial(ctx, address, timeout)
		},
		TLSClientConfig:        config,
		TLSHandshakeTimeout:    defaultReadTimeout,
		DisableCompression:     true,
		MaxIdleConnsPerHost:    idlePerEndpoint,
		IdleConnTimeout:        idleTimeout,
		MaxResponseHeaderBytes: maxHeaderBytes,
		ReadBufferSize:         readBufferBytes,
	}
	return t
}

// ask sends a request. Even with an error, the peer is valid if a connection was made.
// net/http takes those over TLS, and those with a body, which may be answered early.
func (t *transport) ask(out *outgoing) (resp Response, peer netip.Addr, err error) {
	if out.isPlain() {
		return t.askDirectly(out)
	}
	return t.askThroughNetHTTP(out)
}

func (t *transport) dial(ctx context.Context, address string, timeout time.Duration) (net.Conn, error) {
	dialer := net.Dialer{Timeout: timeout, Control: t.judge}
	return dialer.DialContext(ctx, "tcp", address)
}

func (t *transport) closeIdle() {
	t.idle.close(0)
	t.general.CloseIdleConnections()
}

func peerOf(conn net.Conn) netip.Addr {
	peer, _ := conn.RemoteAddr().(*net.TCPAddr)
	return peer.AddrPort().Addr()
}

// explain makes every kind of timeout, ours or the dialer's, an ErrTimeout.
func explain(ctx context.Context, err error) error {
	if cause := context.Cause(ctx); cause != nil {
		return cause
	}
	if netErr, ok := errors.AsType[net.Error](err); ok && netErr.Timeout() {
		return ErrTimeout
	}
	return err
}
