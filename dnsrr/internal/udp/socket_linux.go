package udp

import (
	"errors"
	"fmt"
	"net"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	// longestTurn is how long a worker may be busy before it makes sure that other goroutines get to run.
	longestTurn = 5 * time.Millisecond
	// busyBatch is the size from which disarming the alarm saves more than it costs.
	busyBatch = 12
)

// batched moves many packets with each system call.
type batched struct {
	// fd is a copy of the socket that Go's poller does not know. It is valid while alarm is open.
	fd       int
	alarm    *alarm
	wildcard bool
}

func newTransport(conn *net.UDPConn) (transport, error) {
	raw, err := conn.SyscallConn()
	if err != nil {
		return nil, err
	}
	t := &batched{wildcard: onWildcard(conn)}
	var openErr error
	err = raw.Control(func(fd uintptr) { openErr = t.open(fd) })
	if err = errors.Join(err, openErr); err != nil {
		return nil, fmt.Errorf("setting up the socket on %s: %w", conn.LocalAddr(), err)
	}
	return t, conn.Close()
}

func (t *batched) open(fd uintptr) (err error) {
	if err = setOptions(int(fd), t.wildcard); err != nil {
		return err
	}
	if t.fd, err = unix.FcntlInt(fd, unix.F_DUPFD_CLOEXEC, 0); err != nil {
		return err
	}
	if t.alarm, err = newAlarm(t.fd); err != nil {
		unix.Close(t.fd)
	}
	return err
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
	b, fd := newBatch(t.wildcard), uintptr(t.fd)
	_ = t.alarm.raw.Read(func(uintptr) (stop bool) {
		var busySince time.Time
		for !w.stopping.Load() {
			n := b.receive(fd)
			if n == 0 && t.alarm.set(true) {
				return false
			} else if n >= busyBatch {
				t.alarm.set(false)
			}
			now := time.Now()
			if unsent := b.send(fd, b.answer(n, handle, now)); unsent > 0 {
				w.unsent.Add(uint64(unsent))
			}
			switch {
			case n == 1 && t.alarm.set(true):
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

func (t *batched) interrupt() { _ = t.alarm.SetReadDeadline(time.Now()) } // fails only if already closed

// overflows asks the kernel, so that counting costs the worker nothing.
func (t *batched) overflows() uint64 {
	var info [unix.SK_MEMINFO_VARS]uint32
	size := uint32(unsafe.Sizeof(info))
	_ = t.alarm.raw.Control(func(uintptr) { // a closed socket reports none
		_, _, _ = unix.Syscall6(unix.SYS_GETSOCKOPT, uintptr(t.fd), unix.SOL_SOCKET, unix.SO_MEMINFO, uintptr(unsafe.Pointer(&info)), uintptr(unsafe.Pointer(&size)), 0)
	})
	return uint64(info[unix.SK_MEMINFO_DROPS])
}

func (t *batched) close() {
	if t.alarm.Close() == nil {
		unix.Close(t.fd)
	}
}
