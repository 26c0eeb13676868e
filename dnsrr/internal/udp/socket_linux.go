package udp

import (
	"errors"
	"fmt"
	"net"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// longestTurn is how long a worker may be busy before it makes sure that other goroutines get to run.
const longestTurn = 5 * time.Millisecond

// batched moves many packets with each system call.
type batched struct {
	conn     *net.UDPConn
	raw      syscall.RawConn
	wildcard bool
}

func newTransport(conn *net.UDPConn) (transport, error) {
	raw, err := conn.SyscallConn()
	if err != nil {
		return nil, err
	}
	t := &batched{conn: conn, raw: raw, wildcard: onWildcard(conn)}
	var optionErr error
	err = raw.Control(func(fd uintptr) { optionErr = setOptions(int(fd), t.wildcard) })
	if err = errors.Join(err, optionErr); err != nil {
		return nil, fmt.Errorf("setting up the socket on %s: %w", conn.LocalAddr(), err)
	}
	return t, nil
}

func setOptions(fd int, wildcard bool) error {
	family, err := unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_DOMAIN)
	if err != nil {
		return err
	}
	// Never fragment, and believe no report of a smaller path: forged ones are a way to poison caches.
	// It is hardening only, so a sandbox that lacks the options is no reason to stop.
	_ = unix.SetsockoptInt(fd, unix.IPPROTO_IP, unix.IP_MTU_DISCOVER, unix.IP_PMTUDISC_PROBE)
	_ = unix.SetsockoptInt(fd, unix.IPPROTO_IPV6, unix.IPV6_MTU_DISCOVER, unix.IPV6_PMTUDISC_PROBE)
	switch {
	case !wildcard:
		return nil
	case family == unix.AF_INET:
		return unix.SetsockoptInt(fd, unix.IPPROTO_IP, unix.IP_PKTINFO, 1)
	default:
		return unix.SetsockoptInt(fd, unix.IPPROTO_IPV6, unix.IPV6_RECVPKTINFO, 1)
	}
}

// serve waits in Go's poller and makes raw system calls. Blocking in recvmmsg instead would have the scheduler
// take the processor away and hand it back at every pause, which costs more than the poller does.
func (t *batched) serve(w *Worker, handle Handler) {
	b := newBatch(t.wildcard)
	_ = t.raw.Read(func(fd uintptr) (stop bool) {
		var busySince time.Time
		for !w.stopping.Load() {
			n := b.receive(fd)
			if n == 0 {
				return false
			}
			now := time.Now()
			if unsent := b.send(fd, b.answer(n, handle, now)); unsent > 0 {
				w.unsent.Add(uint64(unsent))
			}
			switch {
			case n == 1:
				// Traffic is light, so another look would find nothing. The queue was emptied, and so the
				// poller reports whatever has come since.
				return false
			case busySince.IsZero():
				busySince = now
			case now.Sub(busySince) > longestTurn:
				wakeMonitor()
				busySince = now
			}
		}
		return true
	})
}

// wakeMonitor makes an ordinary system call. The runtime's monitor thread sleeps while the process is idle, and
// raw calls do not wake it. Without it a worker that is never out of queries would never be preempted.
func wakeMonitor() { _, _, _ = unix.Syscall(unix.SYS_GETPID, 0, 0, 0) }

func (t *batched) interrupt() { _ = t.conn.SetReadDeadline(time.Now()) } // fails only if already closed

// overflows asks the kernel, so that counting costs the worker nothing.
func (t *batched) overflows() uint64 {
	var info [unix.SK_MEMINFO_VARS]uint32
	size := uint32(unsafe.Sizeof(info))
	_ = t.raw.Control(func(fd uintptr) { // a closed socket reports none
		_, _, _ = unix.Syscall6(unix.SYS_GETSOCKOPT, fd, unix.SOL_SOCKET, unix.SO_MEMINFO, uintptr(unsafe.Pointer(&info)), uintptr(unsafe.Pointer(&size)), 0)
	})
	return uint64(info[unix.SK_MEMINFO_DROPS])
}

func (t *batched) close() { t.conn.Close() }
