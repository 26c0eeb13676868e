// Package udp carries DNS messages over UDP. Each socket has one worker, which answers what it has read
// before it reads more: there is no queue but the kernel's, so overload costs packets and never memory.
package udp

import (
	"net"
	"net/netip"
	"sync/atomic"
	"time"
)

const (
	// MaxResponse is the largest response that is safe from fragmentation (RFC 9715).
	MaxResponse = 1400
	// MaxBatch is the most queries that are read at once. A batch of this size means that more are waiting.
	MaxBatch = 64
	// maxQuery is what is read of a packet. A longer one is cut, and so malformed.
	maxQuery = 1472
	// socketBuffer rides out bursts and pauses. The system may grant less.
	socketBuffer = 4 << 20
)

// Exchange is a query and its response.
type Exchange struct {
	Client netip.Addr
	Query  []byte
	// Response starts empty, with room for MaxResponse bytes. If it is left empty, nothing is sent.
	Response []byte
}

// Handler fills in the responses to the queries that arrived together.
type Handler func(batch []Exchange, now time.Time)

// Worker serves one socket.
type Worker struct {
	transport transport
	stopping  atomic.Bool
	unsent    atomic.Uint64
	truncated atomic.Uint64
	done      chan struct{}
}

// transport is a way to move packets.
type transport interface {
	// serve runs until the worker is stopping and interrupt has been called.
	serve(w *Worker, handle Handler)
	interrupt()
	overflows() uint64
	close()
}

// Serve answers queries in the background. It takes conn over, and closes it, even on an error.
func Serve(conn *net.UDPConn, handle Handler) (*Worker, error) {
	return serve(conn, handle, newTransport)
}

func serve(conn *net.UDPConn, handle Handler, open func(*net.UDPConn) (transport, error)) (*Worker, error) {
	// Smaller buffers only make drops more likely, and those are counted.
	_, _ = conn.SetReadBuffer(socketBuffer), conn.SetWriteBuffer(socketBuffer)
	t, err := open(conn)
	if err != nil {
		conn.Close()
		return nil, err
	}
	w := &Worker{transport: t, done: make(chan struct{})}
	go func() {
		defer close(w.done)
		t.serve(w, handle)
	}()
	return w, nil
}

// Stop returns once all that was read has been answered. What is still queued stays in the socket, for
// any other process that holds it.
func (w *Worker) Stop() {
	if w.stopping.Swap(true) {
		return
	}
	w.transport.interrupt()
	<-w.done
	w.transport.close()
}

// Dropped counts the queries that the kernel had no room for, and the responses that it would not take.
func (w *Worker) Dropped() (queries, responses uint64) {
	return w.transport.overflows(), w.unsent.Load()
}

// Truncated counts the responses that were cut because they were larger than the interface's MTU.
func (w *Worker) Truncated() uint64 { return w.truncated.Load() }

// onWildcard reports whether conn has no address of its own, so that each response must name its source.
func onWildcard(conn *net.UDPConn) bool {
	local, ok := conn.LocalAddr().(*net.UDPAddr)
	return ok && local.IP.IsUnspecified()
}
