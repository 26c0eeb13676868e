package udp

import (
	"errors"
	"os"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// alarm lets Go's poller wait for a socket without watching it directly. The kernel calls on every
// watcher of a socket for each packet that it sends, which a busy worker spares itself by disarming.
type alarm struct {
	// File is an epoll instance, which is readable when the socket is and the alarm is armed.
	*os.File
	raw    syscall.RawConn
	fd     int
	socket int
	armed  bool
}

func newAlarm(socket int) (*alarm, error) {
	fd, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	if err != nil {
		return nil, err
	}
	err = unix.SetNonblock(fd, true)
	a := &alarm{File: os.NewFile(uintptr(fd), "epoll"), fd: fd, socket: socket}
	if err == nil {
		a.raw, err = a.SyscallConn()
	}
	if err == nil && !a.set(true) {
		err = errors.New("cannot watch it")
	}
	if err != nil {
		a.Close()
		return nil, err
	}
	return a, nil
}

// await reports whether the poller will tell of the next query. It tells only of those that arrive,
// or are there when the alarm is armed, so for any that were left unread it is armed afresh.
func (a *alarm) await(leftUnread bool) bool { return (!leftUnread || a.set(false)) && a.set(true) }

// set arms or disarms, and reports whether that worked.
func (a *alarm) set(armed bool) bool {
	if a.armed == armed {
		return true
	}
	operation, event := uintptr(unix.EPOLL_CTL_DEL), unix.EpollEvent{Events: unix.EPOLLIN}
	if armed {
		operation = unix.EPOLL_CTL_ADD
	}
	_, _, errno := unix.RawSyscall6(unix.SYS_EPOLL_CTL, uintptr(a.fd), operation, uintptr(a.socket), uintptr(unsafe.Pointer(&event)), 0, 0)
	if errno == 0 {
		a.armed = armed
	}
	return errno == 0
}
