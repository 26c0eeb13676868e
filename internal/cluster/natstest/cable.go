package natstest

import (
	"net"
	"sync/atomic"
	"testing"

	"fingerpost/internal/testkit"
)

// Cable is a way to one server that a test can cut. A cut is silent, as in a real network: nothing
// passes, and neither end is told.
type Cable struct {
	// URL stands for the server's.
	URL string
	cut atomic.Bool
}

// NewCable lays a cable to a server.
func NewCable(t testing.TB, to *Server) *Cable {
	t.Helper()
	listener, err := net.Listen("tcp", testkit.FreeAddr(t))
	testkit.Must(t, err)
	t.Cleanup(func() { listener.Close() })
	c := &Cable{URL: "nats://" + listener.Addr().String()}
	go func() {
		for {
			near, err := listener.Accept()
			if err != nil {
				return
			}
			far, err := net.Dial("tcp", to.Addr)
			if err != nil {
				near.Close()
				continue
			}
			go c.carry(near, far)
			go c.carry(far, near)
		}
	}()
	return c
}

// SetCut cuts the cable, or mends it. A connection that lost bytes meanwhile is then reset.
func (c *Cable) SetCut(cut bool) { c.cut.Store(cut) }

func (c *Cable) carry(from, to net.Conn) {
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
