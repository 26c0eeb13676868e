package origin

import (
	"bufio"
	"context"
	"errors"
	"io"
	"math"
	"net"
	"net/http"
	"net/http/httptrace"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

var errHeadTooLarge = errors.New("the response's head is too large")

// directTransport makes a plain GET or HEAD in the caller's goroutine, with net/http's codec.
// http.Transport passes each request between three goroutines, which is a tenth of the cost of a miss.
// It takes all other requests: those with a body, which may be answered early, and those over TLS.
type directTransport struct {
	*http.Transport

	mu sync.Mutex
	// idle holds each address's connections, the one used last at the end.
	idle    map[string][]*directConn
	expirer *time.Timer
}

type directConn struct {
	*net.TCPConn
	raw     syscall.RawConn
	address string
	limit   io.LimitedReader
	reader  *bufio.Reader
	writer  *bufio.Writer
	used    time.Time
}

func (t *directTransport) RoundTrip(req *http.Request) (*http.Response, error) {
	if req.URL.Scheme != "http" || req.Body != nil || req.Method != http.MethodGet && req.Method != http.MethodHead {
		return t.Transport.RoundTrip(req)
	}
	address := req.URL.Host
	if req.URL.Port() == "" {
		address = net.JoinHostPort(req.URL.Hostname(), "80")
	}
	if c := t.takeIdle(address); c != nil {
		// The origin may close a kept connection just as the request leaves.
		if resp, err := t.exchange(c, req); err == nil || c.limit.N < maxHeaderBytes || req.Context().Err() != nil {
			return resp, err
		}
	}
	c, err := t.dial(req.Context(), address)
	if err != nil {
		return nil, err
	}
	return t.exchange(c, req)
}

func (t *directTransport) dial(ctx context.Context, address string) (*directConn, error) {
	conn, err := t.DialContext(ctx, "tcp", address)
	if err != nil {
		return nil, err
	}
	c := &directConn{TCPConn: conn.(*net.TCPConn), address: address, writer: bufio.NewWriter(conn)}
	c.limit.R, c.reader = conn, bufio.NewReader(&c.limit)
	c.raw, err = c.SyscallConn()
	return c, err
}

func (t *directTransport) exchange(c *directConn, req *http.Request) (*http.Response, error) {
	if trace := httptrace.ContextClientTrace(req.Context()); trace != nil {
		trace.GotConn(httptrace.GotConnInfo{Conn: c})
	}
	body := &directBody{transport: t, conn: c, detach: context.AfterFunc(req.Context(), func() { c.Close() })}
	resp, err := c.ask(req)
	if err != nil {
		body.end(false)
		return nil, err
	}
	body.reusable = !resp.Close && resp.StatusCode >= http.StatusOK
	if resp.Body == http.NoBody {
		body.end(body.reusable)
	} else {
		body.source, resp.Body = resp.Body, body
	}
	return resp, nil
}

func (c *directConn) ask(req *http.Request) (*http.Response, error) {
	c.limit.N = maxHeaderBytes
	if err := errors.Join(req.Write(c.writer), c.writer.Flush()); err != nil {
		return nil, err
	}
	for {
		resp, err := http.ReadResponse(c.reader, req)
		switch {
		case err != nil && c.limit.N == 0:
			return nil, errHeadTooLarge
		case err != nil:
			return nil, err
		case resp.StatusCode/100 != 1 || resp.StatusCode == http.StatusSwitchingProtocols:
			c.limit.N = math.MaxInt64
			return resp, nil
		}
	}
}

// silent reports whether the origin has neither closed the connection nor sent what nobody asked for.
func (c *directConn) silent() (silent bool) {
	_ = c.raw.Control(func(fd uintptr) {
		_, err := unix.Read(int(fd), c.writer.AvailableBuffer()[:1])
		silent = errors.Is(err, unix.EAGAIN)
	})
	return silent
}

// directBody gives its connection back once it has been read to its end.
type directBody struct {
	transport *directTransport
	conn      *directConn
	source    io.Reader
	detach    func() bool
	reusable  bool
	ended     atomic.Bool
	err       error
}

func (b *directBody) Read(p []byte) (n int, err error) {
	if b.err == nil {
		if n, b.err = b.source.Read(p); b.err != nil {
			b.end(b.reusable && errors.Is(b.err, io.EOF))
		}
	}
	return n, b.err
}

func (b *directBody) Close() error {
	b.end(false)
	return nil
}

func (b *directBody) end(reuse bool) {
	switch {
	case b.ended.Swap(true):
	case b.detach() && reuse && b.conn.reader.Buffered() == 0:
		b.transport.keep(b.conn)
	default:
		b.conn.Close()
	}
}

func (t *directTransport) takeIdle(address string) *directConn {
	for {
		t.mu.Lock()
		kept := t.idle[address]
		if len(kept) == 0 {
			t.mu.Unlock()
			return nil
		}
		c := kept[len(kept)-1]
		t.idle[address] = slices.Delete(kept, len(kept)-1, len(kept))
		t.mu.Unlock()
		if c.silent() {
			return c
		}
		c.Close()
	}
}

func (t *directTransport) keep(c *directConn) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if len(t.idle[c.address]) >= idlePerEndpoint {
		c.Close()
		return
	}
	c.used, t.idle[c.address] = time.Now(), append(t.idle[c.address], c)
	if t.expirer == nil {
		t.expirer = time.AfterFunc(idleTimeout/2, func() { t.closeIdle(idleTimeout / 2) })
	}
}

// closeIdle closes the connections that have not been used for that long.
func (t *directTransport) closeIdle(unused time.Duration) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for address, kept := range t.idle {
		for len(kept) > 0 && time.Since(kept[0].used) >= unused {
			kept[0].Close()
			kept = kept[1:]
		}
		if t.idle[address] = slices.Clone(kept); len(kept) == 0 {
			delete(t.idle, address)
		}
	}
	if len(t.idle) > 0 {
		t.expirer.Reset(idleTimeout / 2)
	} else if t.expirer != nil {
		t.expirer.Stop()
		t.expirer = nil
	}
}

func (t *directTransport) CloseIdleConnections() {
	t.closeIdle(0)
	t.Transport.CloseIdleConnections()
}
