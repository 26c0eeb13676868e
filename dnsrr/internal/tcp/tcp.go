// Package tcp carries DNS messages over TCP as RFC 7766 asks: with pipelining, an idle timeout and a cap on
// connections.
package tcp

import (
	"bufio"
	"container/list"
	"context"
	"encoding/binary"
	"errors"
	"io"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"fingerpost/internal/base/descriptors"
)

const (
	// maxQuery is far above any real query. It bounds what a connection can make the server hold.
	maxQuery = 4096
	// drainGrace is how long, at shutdown, a query that is already on its way may take to arrive.
	drainGrace = time.Second
)

// descriptorShare bounds the connections whatever Limits says.
var descriptorShare = sync.OnceValue(descriptors.DNS.Count)

// Handler answers the queries of one connection. It returns the response, in buf if that has room, or nil
// to end the connection.
type Handler func(buf, query []byte, client netip.Addr, now time.Time) []byte

// Limits bounds what clients can hold.
type Limits struct {
	// IdleTimeout is the time allowed for each whole query to arrive, and for each response to be taken.
	IdleTimeout    time.Duration
	MaxConnections int
}

// Server serves any number of listeners, with one cap for all.
type Server struct {
	// NewHandler is called for each connection. Limits is called often, so that they can change.
	NewHandler func() Handler
	Limits     func() Limits

	// Evicted counts connections closed to make room, and TimedOut those closed for slowness.
	Evicted, TimedOut atomic.Uint64

	mu        sync.Mutex
	listeners []net.Listener
	conns     list.List // of net.Conn, the longest idle first
	drainBy   time.Time
	running   sync.WaitGroup
}

// Serve accepts connections in the background until Shutdown, which closes the listener.
func (s *Server) Serve(listener net.Listener) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.listeners = append(s.listeners, listener)
	s.running.Go(func() {
		for {
			conn, err := listener.Accept()
			if errors.Is(err, net.ErrClosed) {
				return
			}
			if err != nil {
				time.Sleep(10 * time.Millisecond) // out of descriptors, most likely; others will close
				continue
			}
			place := s.admit(conn)
			s.running.Go(func() { s.converse(conn, place) })
		}
	})
}

// Open counts the connections.
func (s *Server) Open() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.conns.Len()
}

// admit makes room by closing the longest idle, so that holding connections open shuts nobody out.
func (s *Server) admit(conn net.Conn) *list.Element {
	s.mu.Lock()
	defer s.mu.Unlock()
	for s.conns.Len() >= max(min(s.Limits().MaxConnections, descriptorShare()), 1) {
		s.Evicted.Add(1)
		s.conns.Remove(s.conns.Front()).(net.Conn).Close()
	}
	return s.conns.PushBack(conn)
}

// await starts the time for the next query. It holds the lock so that it cannot undo Shutdown's deadline.
func (s *Server) await(conn net.Conn, place *list.Element, hasAsked bool) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if hasAsked {
		s.conns.MoveToBack(place)
	}
	if !s.drainBy.IsZero() {
		return conn.SetReadDeadline(s.drainBy)
	}
	return conn.SetReadDeadline(time.Now().Add(s.Limits().IdleTimeout))
}

func (s *Server) converse(conn net.Conn, place *list.Element) {
	err := s.answerAll(conn, place)
	s.mu.Lock()
	s.conns.Remove(place)
	if timeout, ok := errors.AsType[net.Error](err); ok && timeout.Timeout() && s.drainBy.IsZero() {
		s.TimedOut.Add(1)
	}
	s.mu.Unlock()
	conn.Close()
}

func (s *Server) answerAll(conn net.Conn, place *list.Element) error {
	var client netip.Addr
	if remote, ok := conn.RemoteAddr().(*net.TCPAddr); ok {
		client = remote.AddrPort().Addr().Unmap().WithZone("")
	}
	handle := s.NewHandler()
	in, out := bufio.NewReaderSize(conn, 2+maxQuery), bufio.NewWriter(timedWriter{conn, s})
	defer out.Flush()
	buf := make([]byte, 0, 1024)
	for hasAsked := false; ; hasAsked = true {
		// Responses to pipelined queries leave together, but never wait for a query that is still to come.
		if !holdsQuery(in) {
			if err := errors.Join(out.Flush(), s.await(conn, place, hasAsked)); err != nil {
				return err
			}
		}
		query, err := nextQuery(in)
		if err != nil {
			return err
		}
		response := handle(buf, query, client, time.Now())
		if response == nil {
			return nil
		}
		framed := append(binary.BigEndian.AppendUint16(out.AvailableBuffer(), uint16(len(response))), response...)
		if _, err := out.Write(framed); err != nil {
			return err
		}
	}
}

func holdsQuery(in *bufio.Reader) bool {
	buffered, _ := in.Peek(in.Buffered())
	return len(buffered) >= 2 && len(buffered) >= 2+int(binary.BigEndian.Uint16(buffered))
}

// nextQuery returns a query that is valid until the next read.
func nextQuery(in *bufio.Reader) ([]byte, error) {
	prefix, err := in.Peek(2)
	if err != nil {
		return nil, err
	}
	size := int(binary.BigEndian.Uint16(prefix))
	if size > maxQuery {
		return nil, io.ErrShortBuffer
	}
	framed, err := in.Peek(2 + size)
	if err != nil {
		return nil, err
	}
	_, err = in.Discard(len(framed))
	return framed[2:], err
}

type timedWriter struct {
	conn   net.Conn
	server *Server
}

func (w timedWriter) Write(p []byte) (int, error) {
	if err := w.conn.SetWriteDeadline(time.Now().Add(w.server.Limits().IdleTimeout)); err != nil {
		return 0, err
	}
	return w.conn.Write(p)
}

// Shutdown stops accepting, answers the queries that have arrived, and closes every connection. If ctx ends
// first it closes them at once.
func (s *Server) Shutdown(ctx context.Context) error {
	s.mu.Lock()
	s.drainBy = time.Now().Add(drainGrace)
	listeners := s.listeners
	s.mu.Unlock()
	for _, listener := range listeners {
		listener.Close()
	}
	s.each(func(conn net.Conn) { _ = conn.SetReadDeadline(s.drainBy) }) // fails only if already closed
	spared := context.AfterFunc(ctx, func() { s.each(func(conn net.Conn) { conn.Close() }) })
	s.running.Wait()
	if !spared() {
		return ctx.Err()
	}
	return nil
}

func (s *Server) each(do func(net.Conn)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for place := s.conns.Front(); place != nil; place = place.Next() {
		do(place.Value.(net.Conn))
	}
}
