package natstest

import (
	"net"
	"sync/atomic"
	"testing"

	"fingerpost/internal/test/testkit"
)

// Cables are one member's ways to the servers, which a test can cut. A cut is silent, as in
// a real network: nothing passes, and neither end is told.
type Cables struct {
	// URLs stand for the servers'.
	URLs []string
	cut  atomic.Bool
}

// NewCables lays a cable to each server.
func NewCables(t testing.TB, servers Servers) *Cables {
	t.Helper()
	c := &Cables{}
	for _, server := range servers {
		listener, err := net.Listen("tcp", testkit.FreeAddr(t))
		testkit.Must(t, err)
		t.Cleanup(func() { listener.Close() })
		c.URLs = append(c.URLs, "nats://"+listener.Addr().String())
		go c.connect(listener, server.Addr)
	}
	return c
}

func (c *Cables) connect(listener net.Listener, server string) {
	for {
		near, err := listener.Accept()
		if err != nil {
			return
		}
		far, err := net.Dial("tcp", server)
		if err != nil {
			near.Close()
			continue
		}
		go c.carry(near, far)
		go c.carry(far, near)
	}
}

// SetCut cuts the cables, or mends them. A connection that lost bytes meanwhile is then reset.
func (c *Cables) SetCut(cut bool) { c.cut.Store(cut) }

func (c *Cables) carry(from, to net.Conn) {
	defer to.Close()
	buffer, lost := make([]byte, 32<<10), false
	for {
		n, err := from.Read(buffer)
		switch {
		case err != nil:
			return
		case c.cut.Load():
			lost = true
		case lost:
			return
		default:
			if _, err := to.Write(buffer[:n]); err != nil {
				return
			}
		}
	}
}
