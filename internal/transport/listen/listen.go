// Package listen opens the process's sockets, taking over those of a predecessor where there is one.
package listen

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"runtime"
	"strconv"
	"syscall"

	"github.com/cloudflare/tableflip"
	"golang.org/x/sys/unix"
)

// Sockets opens sockets. The zero value keeps none for a successor.
type Sockets struct {
	// Handover, if set, is asked for each socket first, and keeps a copy of it.
	Handover *tableflip.Fds
}

// endpoint gives net's names for an address. With no IP it stands for both families;
// otherwise for one, so that 0.0.0.0 and [::] can be listed side by side.
func endpoint(protocol string, at netip.AddrPort) (network, address string) {
	switch {
	case !at.Addr().IsValid():
		return protocol, ":" + strconv.Itoa(int(at.Port()))
	case at.Addr().Is4():
		return protocol + "4", at.String()
	}
	return protocol + "6", at.String()
}

// TCP listens for connections.
func (s Sockets) TCP(at netip.AddrPort) (net.Listener, error) {
	network, address := endpoint("tcp", at)
	// Multipath TCP, which is net's default, costs every connection and has no use here.
	var config net.ListenConfig
	config.SetMultipathTCP(false)
	// Sockets are handed over by address, and port 0 does not tell one from another.
	if s.Handover == nil || at.Port() == 0 {
		return config.Listen(context.Background(), network, address)
	}
	listener, err := s.Handover.Listener(network, address)
	if listener == nil && err == nil {
		if listener, err = config.Listen(context.Background(), network, address); err == nil {
			err = s.Handover.AddListener(network, address, listener.(*net.TCPListener))
		}
	}
	return listener, err
}

// UDP opens one socket for each core; the kernel spreads clients over them.
func (s Sockets) UDP(at netip.AddrPort) ([]*net.UDPConn, error) {
	network, address := endpoint("udp", at)
	var config net.ListenConfig
	count := 1
	if runtime.GOOS == "linux" {
		config.Control, count = sharePort, runtime.GOMAXPROCS(0)
	}
	var conns []*net.UDPConn
	for i := 0; ; i++ {
		// All of a predecessor's sockets are taken over, even beyond count: closing one would lose its queue.
		name := address + "#" + strconv.Itoa(i)
		conn, err := s.inherited(network, name)
		if conn == nil && err == nil {
			if i >= count {
				return conns, nil
			}
			conn, err = config.ListenPacket(context.Background(), network, address)
		}
		if err == nil {
			conns = append(conns, conn.(*net.UDPConn))
			err = s.keep(network, name, conns[i])
		}
		if err != nil {
			for _, opened := range conns {
				opened.Close()
			}
			return nil, err
		}
	}
}

// keep gives Handover a copy of conn. Go polls any copy that is non-blocking when it is made, and the kernel then
// does that work for every packet, so on Linux the socket blocks for a moment. The name server's own calls there work either way.
func (s Sockets) keep(network, name string, conn *net.UDPConn) error {
	if s.Handover == nil {
		return nil
	}
	raw, err := conn.SyscallConn()
	if err != nil {
		return err
	}
	var keepErr error
	err = raw.Control(func(fd uintptr) {
		keepErr = errors.Join(
			unix.SetNonblock(int(fd), runtime.GOOS != "linux"),
			s.Handover.AddPacketConn(network, name, conn),
			unix.SetNonblock(int(fd), true),
		)
	})
	return errors.Join(err, keepErr)
}

func (s Sockets) inherited(network, name string) (net.PacketConn, error) {
	if s.Handover == nil {
		return nil, nil
	}
	return s.Handover.PacketConn(network, name)
}

func sharePort(_, _ string, raw syscall.RawConn) error {
	var optionErr error
	err := raw.Control(func(fd uintptr) { optionErr = unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_REUSEPORT, 1) })
	return errors.Join(err, optionErr)
}
