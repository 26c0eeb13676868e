//go:build !race

package httpserve

import (
	"errors"
	"io"
	"net"
	"os"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

const directCalls = true

// direct reads and writes a socket without telling the scheduler. The calls cannot block, and an
// announced one wakes the runtime's monitor thread, which then hands the processor to another thread.
// Race builds do without it, since the detector learns from package syscall that I/O orders events.
type direct struct {
	conn syscall.RawConn
	// fd is valid while held is set, which is inside onInput.
	fd          uintptr
	held, short bool

	// The rest spares each call a closure.
	receiving, sending, stepping func(fd uintptr) (done bool)
	step                         func() (waits bool)
	in                           []byte
	out                          [3][]byte
	received, sent               int
	readErr, sendErr             error
}

func newCarrier(c net.Conn) carrier {
	tcp, ok := c.(*net.TCPConn)
	if !ok {
		return &portable{Conn: c}
	}
	conn, err := tcp.SyscallConn()
	if err != nil {
		return &portable{Conn: c}
	}
	d := &direct{conn: conn}
	d.receiving = func(fd uintptr) bool {
		d.received, d.readErr = receive(fd, d.in)
		return !errors.Is(d.readErr, errNoInput)
	}
	d.sending = func(fd uintptr) bool {
		n, errno := send(fd, &d.out)
		d.sent += n
		if errno != 0 && errno != unix.EAGAIN {
			d.sendErr = os.NewSyscallError("send", errno)
		}
		return errno != unix.EAGAIN
	}
	d.stepping = func(fd uintptr) bool {
		d.fd, d.held = fd, true
		waits := d.step()
		d.held = false
		return !waits
	}
	return d
}

// onInput stays inside one read of the runtime's poller. Starting another would forget any input
// that arrived in between, and so would need a system call to look for it.
func (d *direct) onInput(step func() bool) error {
	d.step, d.short = step, false
	return d.conn.Read(d.stepping)
}

func (d *direct) drained() bool { return d.short }

func (d *direct) Read(p []byte) (n int, err error) {
	if len(p) == 0 {
		return 0, nil
	}
	if d.held {
		n, err = receive(d.fd, p)
		d.short = n < len(p)
		return n, err
	}
	d.in = p
	err = d.conn.Read(d.receiving)
	d.in = nil
	if err != nil {
		return 0, err
	}
	return d.received, d.readErr
}

func (d *direct) offer(parts [3][]byte) (n int) {
	if d.held {
		n, _ = send(d.fd, &parts)
	}
	return n
}

func (d *direct) writeParts(parts [3][]byte) (int, error) {
	d.out, d.sent, d.sendErr = parts, 0, nil
	err := d.conn.Write(d.sending)
	clear(d.out[:])
	if err != nil {
		return d.sent, err
	}
	return d.sent, d.sendErr
}

func receive(fd uintptr, p []byte) (int, error) {
	n, _, errno := unix.RawSyscall6(unix.SYS_RECVFROM, fd, uintptr(unsafe.Pointer(&p[0])), uintptr(len(p)), 0, 0, 0)
	switch {
	case errno == unix.EAGAIN:
		return 0, errNoInput
	case errno != 0:
		return 0, os.NewSyscallError("recvfrom", errno)
	case n == 0:
		return 0, io.EOF
	}
	return int(n), nil
}

// send goes on until parts are empty or a call fails.
func send(fd uintptr, parts *[3][]byte) (sent int, errno syscall.Errno) {
	for {
		var vector [3]unix.Iovec
		count := 0
		for _, part := range parts {
			if len(part) > 0 {
				vector[count].Base = &part[0]
				vector[count].SetLen(len(part))
				count++
			}
		}
		var n uintptr
		switch count {
		case 0:
			return sent, 0
		case 1:
			n, _, errno = unix.RawSyscall6(unix.SYS_SENDTO, fd, uintptr(unsafe.Pointer(vector[0].Base)), uintptr(vector[0].Len), unix.MSG_NOSIGNAL, 0, 0)
		default:
			message := unix.Msghdr{Iov: &vector[0]}
			message.SetIovlen(count)
			n, _, errno = unix.RawSyscall(unix.SYS_SENDMSG, fd, uintptr(unsafe.Pointer(&message)), unix.MSG_NOSIGNAL)
		}
		if errno != 0 {
			return sent, errno
		}
		sent += int(n)
		skip(parts, int(n))
	}
}
