package natstest

import (
	"net"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"fingerpost/internal/test/testkit"
)

// NarrowLink is a slow way to a server. All its connections share its rate, in each direction.
type NarrowLink struct {
	// URL stands for the server's.
	URL string
	// Connections counts those that were made, and Held those that [NarrowLink.HoldAfter] has stopped.
	Connections, Held atomic.Int64

	up, down lane
	hold     atomic.Pointer[hold]
}

// lane carries one packet at a time.
type lane struct {
	mu             sync.Mutex
	bytesPerSecond int
	freeAt         time.Time
}

type hold struct {
	after    int
	released chan struct{}
}

// NewNarrowLink lays a link to a server. A rate of 0 is unlimited.
func NewNarrowLink(t testing.TB, server *Server, bytesPerSecond int) *NarrowLink {
	t.Helper()
	listener, err := net.Listen("tcp", testkit.FreeAddr(t))
	testkit.Must(t, err)
	t.Cleanup(func() { listener.Close() })
	l := &NarrowLink{URL: "nats://" + listener.Addr().String()}
	l.up.bytesPerSecond, l.down.bytesPerSecond = bytesPerSecond, bytesPerSecond
	go func() {
		for {
			near, err := listener.Accept()
			if err != nil {
				return
			}
			far, err := net.Dial("tcp", server.Addr)
			if err != nil {
				near.Close()
				continue
			}
			l.Connections.Add(1)
			go l.carry(near, far, &l.up)
			go l.carry(far, near, &l.down)
		}
	}()
	return l
}

// HoldAfter stops any connection once it has carried so many bytes in one direction, until release is called.
func (l *NarrowLink) HoldAfter(bytes int) (release func()) {
	h := &hold{bytes, make(chan struct{})}
	l.hold.Store(h)
	return sync.OnceFunc(func() {
		l.hold.Store(nil)
		close(h.released)
	})
}

func (l *NarrowLink) carry(from, to net.Conn, lane *lane) {
	defer to.Close()
	packet, carried := make([]byte, 4<<10), 0
	for {
		n, err := from.Read(packet)
		if err != nil {
			return
		}
		carried += n
		if h := l.hold.Load(); h != nil && carried > h.after {
			l.Held.Add(1)
			<-h.released
		}
		lane.pass(n)
		if _, err := to.Write(packet[:n]); err != nil {
			return
		}
	}
}

func (l *lane) pass(bytes int) {
	if l.bytesPerSecond == 0 {
		return
	}
	l.mu.Lock()
	if now := time.Now(); l.freeAt.Before(now) {
		l.freeAt = now
	}
	l.freeAt = l.freeAt.Add(time.Duration(bytes) * time.Second / time.Duration(l.bytesPerSecond))
	done := l.freeAt
	l.mu.Unlock()
	time.Sleep(time.Until(done))
}
