package origin

import (
	"context"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"net/netip"
	"os"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// watchAfter is how long a request waits for its head before it starts to watch its context.
// Watching costs allocations, which a quick origin should not pay for.
const watchAfter = 25 * time.Millisecond

// conn is a connection to one address of an origin.
type conn struct {
	socket socket
	// stream is the socket, or TLS over it.
	stream io.ReadWriter
	input  input
	peer   netip.Addr
	// config is nil without TLS.
	config *tls.Config
	// detach stops the end of the transport's context from closing the connection.
	detach func() bool

	request   []byte
	idleSince time.Time
}

// newConn makes the TLS handshake, if there is a config, within ctx. The connection closes when life ends.
func newConn(ctx, life context.Context, tcp *net.TCPConn, peer netip.Addr, config *tls.Config) (*conn, error) {
	c := &conn{peer: peer, config: config}
	c.socket.init(tcp)
	c.stream = &c.socket
	if config != nil {
		secured := tls.Client(&c.socket, config)
		if err := secured.HandshakeContext(ctx); err != nil {
			tcp.Close()
			return nil, err
		}
		c.stream = secured
	}
	c.input.init(c.stream)
	c.detach = context.AfterFunc(life, func() { tcp.Close() })
	return c, nil
}

// close never waits, and so sends no TLS alert.
func (c *conn) close() {
	c.detach()
	c.socket.Close()
}

// hasAnswered reports whether any byte has arrived since the last request.
func (c *conn) hasAnswered() bool { return c.input.left < maxHeaderBytes }

// fitForReuse reports whether the origin has neither closed the connection nor sent what nobody asked for.
func (c *conn) fitForReuse() bool {
	c.socket.polling = true
	n, err := c.stream.Read(c.request[:1])
	c.socket.polling = false
	return n == 0 && errors.Is(err, os.ErrDeadlineExceeded)
}

// socket is a TCP connection that can be read without waiting, and whose wait for a head can be abandoned.
// Both are done below TLS, which would not survive a deadline in the middle of a write or a renegotiation.
type socket struct {
	net.Conn
	// polling makes Read fail with os.ErrDeadlineExceeded where it would wait.
	polling bool

	// unwatched is the request's context until watchAfter has passed. deadline applies from then on.
	unwatched context.Context
	deadline  time.Time
	unwatch   func() bool

	// The rest spares readArrived a closure.
	raw       syscall.RawConn
	receive   func(fd uintptr)
	into      []byte
	received  int
	nothingIn bool
}

func (s *socket) init(tcp *net.TCPConn) {
	s.Conn = tcp
	s.raw, _ = tcp.SyscallConn() // It fails only for a nil connection.
	s.receive = func(fd uintptr) {
		n, err := unix.Read(int(fd), s.into)
		s.received, s.nothingIn = max(n, 0), errors.Is(err, unix.EAGAIN)
	}
}

// allow starts the time that the origin has. If that fails the connection is closed, and so says the next call.
func (s *socket) allow(timeout time.Duration) { _ = s.SetDeadline(time.Now().Add(timeout)) }

// awaitHead is allow, and also closes the socket if wanted ends before endWait is called.
// It may be lazy about that only while one goroutine uses the socket.
func (s *socket) awaitHead(wanted context.Context, timeout time.Duration, lazily bool) {
	now := time.Now()
	s.unwatched, s.deadline = wanted, now.Add(timeout)
	switch {
	case wanted == nil:
		_ = s.SetDeadline(s.deadline)
	case lazily && timeout > watchAfter:
		_ = s.SetDeadline(now.Add(watchAfter))
	default:
		s.watch()
	}
}

func (s *socket) watch() {
	s.unwatch = context.AfterFunc(s.unwatched, func() { s.Close() })
	s.unwatched = nil
	_ = s.SetDeadline(s.deadline)
}

// endWait reports false if the wait for the head was abandoned, so that the socket is closed.
func (s *socket) endWait() bool {
	// With an upload it is nil already, and is still read by that goroutine.
	if s.unwatched != nil {
		s.unwatched = nil
	}
	unwatch := s.unwatch
	s.unwatch = nil
	return unwatch == nil || unwatch()
}

// isTimeToWatch reports whether err is only the end of watchAfter.
func (s *socket) isTimeToWatch(err error) bool {
	return err != nil && s.unwatched != nil && errors.Is(err, os.ErrDeadlineExceeded)
}

func (s *socket) Read(p []byte) (int, error) {
	if s.polling {
		return s.readArrived(p)
	}
	n, err := s.Conn.Read(p)
	if s.isTimeToWatch(err) {
		s.watch()
		return s.Conn.Read(p)
	}
	return n, err
}

func (s *socket) Write(p []byte) (int, error) {
	n, err := s.Conn.Write(p)
	if s.isTimeToWatch(err) {
		s.watch()
		more, err := s.Conn.Write(p[n:])
		return n + more, err
	}
	return n, err
}

// readArrived reads without waiting.
func (s *socket) readArrived(p []byte) (int, error) {
	s.into, s.received, s.nothingIn = p, 0, false
	_ = s.raw.Control(s.receive)
	s.into = nil
	switch {
	case s.nothingIn:
		return 0, os.ErrDeadlineExceeded
	case s.received == 0:
		return 0, io.EOF
	}
	return s.received, nil
}
