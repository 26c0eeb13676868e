package httpserve

import (
	"errors"
	"net"
	"net/netip"
	"os"
	"sync/atomic"
	"time"

	"fingerpost/internal/transport/listen"
)

// socket is a viewer's connection beneath any TLS. It keeps the deadlines, and moves the runtime's
// timers only when they are off by a sixteenth or more: moving them for every request is costly.
type socket struct {
	net.Conn
	carrier carrier
	server  *Server
	peer    netip.AddrPort
	unread  []byte      // what arrived together with a PROXY header
	idle    atomic.Bool // between HTTP/1.1 requests

	memberships memberships
	seat        listen.Seat
	used        atomic.Bool // a request has come

	exact  bool // HTTP/2 reads and sets deadlines from several goroutines, so nothing is deferred
	inBody bool // reads are bounded by the stall timeout instead of wantDeadline
	// These are times by the clock below.
	wantDeadline, readDeadline, writeRenewal time.Duration
}

var started = time.Now()

// clock reads only the monotonic time, which costs half as much as time.Now.
func clock() time.Duration { return time.Since(started) }

func newSocket(server *Server, c net.Conn) *socket {
	s := &socket{Conn: c, carrier: newCarrier(c), server: server}
	s.setPeer(c.RemoteAddr())
	s.idle.Store(true)
	return s
}

func (s *socket) setPeer(addr net.Addr) {
	if tcp, ok := addr.(*net.TCPAddr); ok {
		s.peer = netip.AddrPortFrom(tcp.AddrPort().Addr().Unmap().WithZone(""), tcp.AddrPort().Port())
	}
}

// multiplexed hands the read deadline, and the knowledge of when the connection is idle, to HTTP/2.
func (s *socket) multiplexed() {
	s.exact = true
	s.idle.Store(false)
	_ = s.SetReadDeadline(time.Time{})
}

func (s *socket) RemoteAddr() net.Addr { return net.TCPAddrFromAddrPort(s.peer) }

// allowReading bounds all reads from now until it is called again.
func (s *socket) allowReading(d time.Duration) { s.wantDeadline, s.inBody = clock()+d, false }

// SetWriteDeadline does nothing: every write is bounded by the stall timeout.
func (s *socket) SetWriteDeadline(time.Time) error { return nil }

func (s *socket) SetDeadline(t time.Time) error { return s.SetReadDeadline(t) }

func (s *socket) Read(p []byte) (int, error) {
	if len(s.unread) > 0 {
		n := copy(p, s.unread)
		s.unread = s.unread[n:]
		return n, nil
	}
	if !s.exact {
		s.armRead()
	}
	return s.carrier.Read(p)
}

// onInput calls step now and whenever more input arrives, until it returns false. See carrier.onInput.
func (s *socket) onInput(step func() (waits bool)) error {
	s.armRead()
	return s.carrier.onInput(step)
}

func (s *socket) drained() bool { return len(s.unread) == 0 && s.carrier.drained() }

func (s *socket) armRead() {
	want := s.wantDeadline
	if s.inBody {
		want = clock() + s.server.limits.StallTimeout
	}
	if (want - s.readDeadline).Abs() > min(s.server.limits.HeaderTimeout, s.server.limits.IdleTimeout)/16 {
		s.readDeadline = want
		_ = s.SetReadDeadline(started.Add(want))
	}
}

func (s *socket) armWrite() {
	if now, stall := clock(), s.server.limits.StallTimeout; now >= s.writeRenewal {
		s.writeRenewal = now + stall/16
		_ = s.Conn.SetWriteDeadline(started.Add(now + stall))
	}
}

// slowButMoving reports whether a write ran into its deadline while the viewer was still reading.
func slowButMoving(written int64, err error) bool {
	return err != nil && written > 0 && errors.Is(err, os.ErrDeadlineExceeded)
}

func (s *socket) Write(p []byte) (int, error) { return s.writeParts([3][]byte{p}) }

func (s *socket) writeParts(parts [3][]byte) (total int, err error) {
	total = s.carrier.offer(parts)
	skip(&parts, total)
	if len(parts[0])+len(parts[1])+len(parts[2]) == 0 {
		return total, nil
	}
	for {
		s.armWrite()
		n, err := s.carrier.writeParts(parts)
		total += n
		if !slowButMoving(int64(n), err) {
			return total, err
		}
		skip(&parts, n)
	}
}

// cut ends the connection for both sides. Close would wait for a handler that runs inside onInput.
func (s *socket) cut() {
	if tcp, ok := s.Conn.(*net.TCPConn); ok {
		_, _ = tcp.CloseRead(), tcp.CloseWrite()
	} else {
		s.Conn.Close()
	}
}

func (s *socket) Close() error {
	s.server.forget(s)
	s.memberships.close()
	defer s.seat.Leave()
	return s.Conn.Close()
}

// beginRequest keeps the connection from giving way to a new one, until seat.End. It reports false if it is too late.
func (s *socket) beginRequest() bool {
	if !s.used.Load() {
		s.used.Store(true)
	}
	return s.seat.Begin()
}
