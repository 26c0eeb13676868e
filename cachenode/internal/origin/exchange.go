package origin

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptrace"
	"net/netip"
	"sync"
	"time"
)

// These apply to a source without timeout-ms.
const (
	defaultConnectTimeout = 5 * time.Second
	defaultReadTimeout    = 30 * time.Second
)

// exchange is one request on one connection. Its watchdog runs only while we wait for
// the origin, never while we wait for a viewer. It fires by cancelling the request,
// which makes net/http close the connection: a stalled one is never reused.
type exchange struct {
	ctx         context.Context
	cancel      context.CancelCauseFunc
	watchdog    *time.Timer
	readTimeout time.Duration
	upload      *upload
	body        io.ReadCloser

	mu       sync.Mutex
	peer     netip.Addr // valid once connected
	answered bool
}

// roundTrip sends req. The exchange that it returns, even with an error, says how far it got.
func roundTrip(ctx context.Context, via http.RoundTripper, req *http.Request, timeout time.Duration) (*http.Response, *exchange, error) {
	x := &exchange{readTimeout: defaultReadTimeout}
	connectTimeout := defaultConnectTimeout
	if timeout > 0 {
		connectTimeout, x.readTimeout = timeout, timeout
	}
	x.ctx, x.cancel = context.WithCancelCause(context.WithValue(ctx, connectTimeoutKey{}, connectTimeout))
	x.watchdog = time.AfterFunc(connectTimeout, func() { x.cancel(ErrTimeout) })
	if req.Body != nil {
		x.upload = &upload{from: req.Body, exchange: x}
		req.Body = x.upload
	}
	resp, err := via.RoundTrip(req.WithContext(httptrace.WithClientTrace(x.ctx, &httptrace.ClientTrace{GotConn: x.gotConn})))
	x.mu.Lock()
	x.answered = true
	x.watchdog.Stop()
	x.mu.Unlock()
	if err != nil {
		err = x.explain(err)
		x.end()
		if x.upload != nil && x.upload.err != nil {
			err = fmt.Errorf("%w: %w", ErrUpload, x.upload.err)
		}
		return nil, x, err
	}
	x.body, resp.Body = resp.Body, x
	if resp.StatusCode < http.StatusOK {
		_ = x.Close()
		return nil, x, fmt.Errorf("unexpected status %d", resp.StatusCode)
	}
	return resp, x, nil
}

func (x *exchange) gotConn(info httptrace.GotConnInfo) {
	x.mu.Lock()
	if peer, ok := info.Conn.RemoteAddr().(*net.TCPAddr); ok {
		x.peer = peer.AddrPort().Addr()
	}
	x.mu.Unlock()
	x.awaitOrigin(true)
}

// awaitOrigin starts or stops the watchdog until the headers arrive; after that Read owns it.
func (x *exchange) awaitOrigin(waiting bool) {
	x.mu.Lock()
	defer x.mu.Unlock()
	switch {
	case x.answered:
	case waiting:
		x.watchdog.Reset(x.readTimeout)
	default:
		x.watchdog.Stop()
	}
}

func (x *exchange) peerAddr() netip.Addr {
	x.mu.Lock()
	defer x.mu.Unlock()
	return x.peer
}

// explain makes every kind of timeout, ours or the dialer's, an ErrTimeout.
func (x *exchange) explain(err error) error {
	if cause := context.Cause(x.ctx); cause != nil {
		return cause
	}
	if netErr, ok := errors.AsType[net.Error](err); ok && netErr.Timeout() {
		return ErrTimeout
	}
	return err
}

// Read reads the response body.
func (x *exchange) Read(p []byte) (int, error) {
	x.watchdog.Reset(x.readTimeout)
	n, err := x.body.Read(p)
	x.watchdog.Stop()
	if err != nil && !errors.Is(err, io.EOF) {
		err = x.explain(err)
	}
	return n, err
}

// Close ends the exchange. The connection is kept only if the body was read to its end.
func (x *exchange) Close() error {
	err := x.body.Close()
	x.end()
	return err
}

func (x *exchange) end() {
	x.cancel(context.Canceled)
	if x.upload != nil {
		_ = x.upload.Close()
	}
}

// upload lends the viewer's request body to net/http, which may go on reading in the
// background. After Close it no longer touches the body, whose buffers the server reuses.
type upload struct {
	from     io.Reader
	exchange *exchange

	mu      sync.Mutex
	touched bool
	closed  bool
	err     error
}

func (u *upload) Read(p []byte) (int, error) {
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.closed {
		return 0, http.ErrBodyReadAfterClose
	}
	u.touched = true
	u.exchange.awaitOrigin(false)
	n, err := u.from.Read(p)
	u.exchange.awaitOrigin(true)
	if err != nil && !errors.Is(err, io.EOF) {
		u.err = err
	}
	return n, err
}

func (u *upload) Close() error {
	u.mu.Lock()
	defer u.mu.Unlock()
	u.closed = true
	return nil
}
