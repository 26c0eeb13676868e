package udp

import (
	"errors"
	"fmt"
	"net"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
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
	t.fd, err = unix.FcntlInt(fd, unix.F_DUPFD_CLOEXEC, 0)
	if err != nil {
		return err
	}
	t.alarm, err = newAlarm(t.fd)
	if err != nil {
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

// serve makes raw system calls, since announced ones would have the scheduler take the processor away and hand
// it back at every pause. In light traffic it waits in Go's poller. In heavy traffic the next query is
// microseconds away, so it lets a few gather, and visits the poller once a turn.
func (t *batched) serve(w *Worker, handle Handler) {
	b, fd := newBatch(t.wildcard), uintptr(t.fd)
	var traffic pace
	_ = t.alarm.raw.Read(func(uintptr) (stop bool) {
		for !w.stopping.Load() {
			t.alarm.set(!traffic.heavy)
			n, next := b.receive(fd), poll
			if n > 0 {
				now := time.Now()
				b.send(w, fd, b.answer(n, handle, now))
				next = traffic.count(n, now)
			}
			if next == gather {
				letQueriesGather()
			} else if next == poll && t.alarm.await(n == MaxBatch) {
				return false
			}
		}
		return true
	})
}

// letQueriesGather asks for the shortest sleep, which the kernel's timer slack makes about 50 µs.
func letQueriesGather() {
	_, _, _ = unix.RawSyscall(unix.SYS_NANOSLEEP, uintptr(unsafe.Pointer(&unix.Timespec{Nsec: 1})), 0, 0)
}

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
