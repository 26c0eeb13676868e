package daemon

import (
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/netip"
	"strings"
	"syscall"

	"fingerpost/internal/base/diag"
	"fingerpost/internal/control/config"
	"fingerpost/internal/transport/listen"
)

// binder opens sockets and collects what goes wrong.
type binder struct {
	sockets  listen.Sockets
	problems diag.List
	open     []io.Closer
	opened   []slog.Attr
}

func (b *binder) tcp(name string, section *config.Place, key string, addresses []config.Address) (listeners []net.Listener) {
	var names []string
	for _, address := range addresses {
		listener, err := b.sockets.TCP(address.AddrPort)
		if b.failed(section, key, address, err) {
			continue
		}
		listeners, b.open = append(listeners, listener), append(b.open, listener)
		names = append(names, boundTo(address, listener).String())
	}
	if len(names) > 0 {
		b.opened = append(b.opened, slog.String(name, strings.Join(names, ",")))
	}
	return listeners
}

// boundTo is address with the port that the system chose, if it was left to.
func boundTo(address config.Address, listener net.Listener) config.Address {
	return config.Address{AddrPort: netip.AddrPortFrom(address.Addr(), listener.Addr().(*net.TCPAddr).AddrPort().Port())}
}

// udp opens the same ports as the TCP listeners, of which there is one for each address.
func (b *binder) udp(section *config.Place, addresses []config.Address, listeners []net.Listener) (all []*net.UDPConn) {
	for i, address := range addresses {
		address = boundTo(address, listeners[i])
		conns, err := b.sockets.UDP(address.AddrPort)
		b.failed(section, "listen", address, err)
		for _, conn := range conns {
			all, b.open = append(all, conn), append(b.open, conn)
		}
	}
	return all
}

func (b *binder) failed(section *config.Place, key string, address config.Address, err error) bool {
	if errno, ok := errors.AsType[syscall.Errno](err); ok {
		err = errno
	}
	if errors.Is(err, syscall.EACCES) {
		err = fmt.Errorf("%w (a port below 1024 needs root or CAP_NET_BIND_SERVICE)", err)
	}
	if err != nil {
		section.Errorf(&b.problems, key, "cannot listen on %s: %v", address, err)
	}
	return err != nil
}

func (b *binder) closeAll() {
	for _, socket := range b.open {
		socket.Close()
	}
}
