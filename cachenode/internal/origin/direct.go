package origin

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"net"
	"net/http"
	"net/netip"
	"sync/atomic"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

var errHeadTooLarge = errors.New("the response's head is too large")

// askDirectly makes a plain request in the caller's goroutine. http.Transport passes each between
// three goroutines and keeps its fields in maps, which together are a good part of the cost of a miss.
func (t *transport) askDirectly(out *outgoing) (Response, netip.Addr, error) {
	if c := t.idle.take(out.address); c != nil {
		// The origin may close a kept connection just as the request leaves.
		if resp, err := c.ask(out); err == nil || c.limit.N < maxHeaderBytes || errors.Is(err, ErrTimeout) {
			return resp, c.peer, err
		}
	}
	c, err := t.connect(out)
	if err != nil {
		return Response{}, netip.Addr{}, explain(t.ctx, err)
	}
	resp, err := c.ask(out)
	return resp, c.peer, err
}

type directConn struct {
	*net.TCPConn
	transport *transport
	address   string
	peer      netip.Addr
	// detach stops the end of the transport's context from closing the connection.
	detach func() bool
	// limit bounds a head.
	limit   io.LimitedReader
	reader  *bufio.Reader
	request []byte
	used    time.Time

	// The rest spares readArrived a closure.
	raw       syscall.RawConn
	receive   func(fd uintptr)
	into      []byte
	received  int
	nothingIn bool
}

func (t *transport) connect(out *outgoing) (*directConn, error) {
	conn, err := t.dial(t.ctx, out.address, out.connectTimeout())
	if err != nil {
		return nil, err
	}
	c := &directConn{TCPConn: conn.(*net.TCPConn), transport: t, address: out.address, peer: peerOf(conn)}
	c.detach = context.AfterFunc(t.ctx, func() { conn.Close() })
	c.limit.R, c.reader = conn, bufio.NewReader(&c.limit)
	c.receive = func(fd uintptr) {
		n, err := unix.Read(int(fd), c.into)
		c.received, c.nothingIn = max(n, 0), errors.Is(err, unix.EAGAIN)
	}
	c.raw, _ = c.SyscallConn() // It fails only for a nil connection.
	return c, nil
}

func (c *directConn) close() {
	c.detach()
	c.Close()
}

// readArrived reads without waiting. It reports whether the connection is open and had nothing.
func (c *directConn) readArrived(p []byte) (n int, silent bool) {
	c.into, c.received, c.nothingIn = p, 0, false
	_ = c.raw.Control(c.receive)
	c.into = nil
	return c.received, c.nothingIn
}

// fitForReuse reports whether the origin has neither closed the connection nor sent what nobody asked for.
func (c *directConn) fitForReuse() bool {
	_, silent := c.readArrived(c.request[:1])
	return silent
}

// allow starts the time that the origin has to answer. If that fails the connection is closed, and so says the next call.
func (c *directConn) allow(timeout time.Duration) { _ = c.SetDeadline(time.Now().Add(timeout)) }

func (c *directConn) ask(out *outgoing) (Response, error) {
	body := &directBody{conn: c, timeout: out.readTimeout()}
	c.allow(body.timeout)
	c.request, c.limit.N = out.appendHead(c.request[:0]), maxHeaderBytes
	var resp Response
	_, err := c.Write(c.request)
	if err == nil {
		resp, err = c.readHead(out.method, body)
	}
	if err != nil {
		c.close()
		return Response{}, explain(c.transport.ctx, err)
	}
	c.limit.N, resp.Body = math.MaxInt64, body
	if body.framed == nil && body.left == 0 {
		body.stop(io.EOF)
	}
	return resp, nil
}

// readHead also tells body where it ends.
func (c *directConn) readHead(method string, body *directBody) (Response, error) {
	if _, err := c.reader.Peek(1); errors.Is(err, io.EOF) {
		return Response{}, io.ErrUnexpectedEOF
	} else if err != nil {
		return Response{}, err
	}
	arrived, _ := c.reader.Peek(c.reader.Buffered())
	if resp, size := readOrdinaryHead(arrived); size > 0 && method == http.MethodGet {
		body.left, body.reusable = resp.Length, true
		_, err := c.reader.Discard(size)
		return resp, err
	}
	for {
		resp, err := http.ReadResponse(c.reader, &http.Request{Method: method}) //nolint:bodyclose // Closing would read it to its end.
		switch {
		case err != nil && c.limit.N == 0:
			return Response{}, errHeadTooLarge
		case err != nil:
			return Response{}, err
		case resp.StatusCode < http.StatusContinue || resp.StatusCode == http.StatusSwitchingProtocols:
			return Response{}, fmt.Errorf("unexpected status %d", resp.StatusCode)
		case resp.StatusCode >= http.StatusOK:
			if body.reusable = !resp.Close; resp.Body != http.NoBody {
				body.framed = resp.Body
			}
			return responseOf(resp), nil
		}
	}
}

// directBody gives its connection back once it has been read to its end.
type directBody struct {
	conn    *directConn
	timeout time.Duration
	// framed is net/http's reader. Without one, the body is the next left bytes.
	framed   io.Reader
	left     int64
	reusable bool
	released atomic.Bool
	err      error
}

func (b *directBody) Read(p []byte) (n int, err error) {
	switch {
	case b.err != nil:
		return 0, b.err
	case b.framed != nil:
		b.conn.allow(b.timeout)
		n, err = b.framed.Read(p)
	default:
		n, err = b.readCounted(p[:min(int64(len(p)), b.left)])
	}
	if err != nil {
		b.stop(err)
	}
	return n, b.err
}

func (b *directBody) readCounted(p []byte) (n int, err error) {
	if c := b.conn; c.reader.Buffered() == 0 {
		c.allow(b.timeout)
		n, err = c.Read(p)
	} else if n, _ = c.reader.Read(p); n < len(p) {
		// What came with the head joins what has come since, so that a file is written in one piece.
		more, _ := c.readArrived(p[n:])
		n += more
	}
	if b.left -= int64(n); b.left == 0 {
		return n, io.EOF
	} else if errors.Is(err, io.EOF) {
		return n, io.ErrUnexpectedEOF
	}
	return n, err
}

func (b *directBody) stop(err error) {
	c, whole := b.conn, errors.Is(err, io.EOF)
	if b.err = err; !whole {
		b.err = explain(c.transport.ctx, err)
	}
	switch {
	case b.released.Swap(true):
	case whole && b.reusable && c.reader.Buffered() == 0:
		c.transport.idle.keep(c)
	default:
		c.close()
	}
}

func (b *directBody) Close() error {
	if !b.released.Swap(true) {
		b.conn.close()
	}
	return nil
}
