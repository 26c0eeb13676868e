package udp

import (
	"errors"
	"fmt"
	"net"
	"syscall"
	"time"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
)

// portable moves one packet at a time, on any system.
type portable struct{ conn *net.UDPConn }

func newPortable(conn *net.UDPConn) (transport, error) {
	if onWildcard(conn) {
		// A socket takes the option of its own family; a dual-stack one may take both.
		err4 := ipv4.NewPacketConn(conn).SetControlMessage(ipv4.FlagDst, true)
		err6 := ipv6.NewPacketConn(conn).SetControlMessage(ipv6.FlagDst, true)
		if err4 != nil && err6 != nil {
			return nil, fmt.Errorf("asking for each query's destination: %w", errors.Join(err4, err6))
		}
	}
	return portable{conn}, nil
}

func (p portable) serve(w *Worker, handle Handler) {
	query, buf, control := make([]byte, maxQuery), make([]byte, 0, MaxResponse), make([]byte, 128)
	batch := make([]Exchange, 1)
	for !w.stopping.Load() {
		size, controlSize, _, client, err := p.conn.ReadMsgUDPAddrPort(query, control)
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil {
			continue
		}
		batch[0] = Exchange{Client: client.Addr().Unmap().WithZone(""), Query: query[:size], Response: buf}
		handle(batch, time.Now())
		if len(batch[0].Response) == 0 {
			continue
		}
		source := sourceControl(control[:controlSize])
		_, _, err = p.conn.WriteMsgUDPAddrPort(batch[0].Response, source, client)
		if errors.Is(err, syscall.EMSGSIZE) {
			if shorter := truncate(batch[0].Response); shorter != nil {
				w.truncated.Add(1)
				_, _, err = p.conn.WriteMsgUDPAddrPort(shorter, source, client)
			}
		}
		if err != nil {
			w.unsent.Add(1)
		}
	}
}

// sourceControl turns a query's destination into the source of its response.
func sourceControl(received []byte) []byte {
	var v4 ipv4.ControlMessage
	var v6 ipv6.ControlMessage
	switch {
	case v4.Parse(received) == nil && v4.Dst != nil:
		return (&ipv4.ControlMessage{Src: v4.Dst}).Marshal()
	case v6.Parse(received) != nil || v6.Dst == nil:
		return nil
	case v6.Dst.To4() != nil:
		return (&ipv4.ControlMessage{Src: v6.Dst}).Marshal()
	default:
		return (&ipv6.ControlMessage{Src: v6.Dst}).Marshal()
	}
}

func (p portable) interrupt() { _ = p.conn.SetReadDeadline(time.Now()) } // fails only if already closed

func (portable) overflows() uint64 { return 0 }

func (p portable) close() { p.conn.Close() }
