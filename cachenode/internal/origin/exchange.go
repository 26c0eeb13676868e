package origin

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptrace"
	"net/netip"
	"slices"
	"sync"
	"time"

	"golang.org/x/net/http/httpguts"

	"fingerpost/cachenode/internal/message"
)

// exchange is one request through net/http. Its watchdog runs only while we wait for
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

func (t *transport) askThroughNetHTTP(out *outgoing) (Response, netip.Addr, error) {
	x := &exchange{readTimeout: out.readTimeout()}
	x.ctx, x.cancel = context.WithCancelCause(context.WithValue(t.ctx, connectTimeoutKey{}, out.connectTimeout()))
	x.watchdog = time.AfterFunc(out.connectTimeout(), func() { x.cancel(ErrTimeout) })
	req := &http.Request{Method: out.method, URL: verbatimURL(out.scheme, out.address, out.host, out.uri), Host: out.host, Header: out.header.HTTP()}
	if _, given := req.Header["User-Agent"]; !given {
		req.Header["User-Agent"] = []string{""} // or net/http sends its own
	}
	if out.body != nil {
		x.upload = &upload{from: out.body, exchange: x}
		req.Body, req.ContentLength = x.upload, out.length
	}
	resp, err := t.general.RoundTrip(req.WithContext(httptrace.WithClientTrace(x.ctx, &httptrace.ClientTrace{GotConn: x.gotConn}))) //nolint:bodyclose // x does.
	x.mu.Lock()
	peer := x.peer
	x.answered = true
	x.watchdog.Stop()
	x.mu.Unlock()
	if err != nil {
		err = explain(x.ctx, err)
		x.end()
		if x.upload != nil && x.upload.err != nil {
			err = fmt.Errorf("%w: %w", ErrUpload, x.upload.err)
		}
		return Response{}, peer, err
	}
	x.body, resp.Body = resp.Body, x
	if resp.StatusCode < http.StatusOK {
		_ = x.Close()
		return Response{}, peer, fmt.Errorf("unexpected status %d", resp.StatusCode)
	}
	return responseOf(resp), peer, nil
}

func responseOf(resp *http.Response) Response {
	// net/http lets a name with a space pass, which a viewer might read as another field.
	fields := slices.DeleteFunc(message.FromHTTP(resp.Header), func(f message.Field) bool { return !httpguts.ValidHeaderFieldName(f.Name) })
	return Response{Status: resp.StatusCode, Fields: fields, Length: resp.ContentLength, Body: resp.Body}
}

func (x *exchange) gotConn(info httptrace.GotConnInfo) {
	x.mu.Lock()
	x.peer = peerOf(info.Conn)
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

// Read reads the response body.
func (x *exchange) Read(p []byte) (int, error) {
	x.watchdog.Reset(x.readTimeout)
	n, err := x.body.Read(p)
	x.watchdog.Stop()
	if err != nil && !errors.Is(err, io.EOF) {
		err = explain(x.ctx, err)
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
