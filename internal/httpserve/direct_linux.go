//go:build !race

package httpserve

import (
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
	conn             syscall.RawConn
	receiving        func(fd uintptr) (done bool)
	sending          func(fd uintptr) (done bool)
	in               []byte
	out              [3][]byte
	received, sent   int
	readErr, sendErr error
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
	d.receiving, d.sending = d.receive, d.send
	return d
}

func (d *direct) Read(p []byte) (int, error) {
	if len(p) == 0 {
		return 0, nil
	}
	d.in, d.received, d.readErr = p, 0, nil
	err := d.conn.Read(d.receiving)
	if d.in = nil; err != nil {
		return 0, err
	}
	return d.received, d.readErr
}

func (d *direct) receive(fd uintptr) (done bool) {
	n, _, errno := unix.RawSyscall6(unix.SYS_RECVFROM, fd, uintptr(unsafe.Pointer(&d.in[0])), uintptr(len(d.in)), 0, 0, 0)
	switch {
	case errno == unix.EAGAIN:
		return false
	case errno != 0:
		d.readErr = os.NewSyscallError("recvfrom", errno)
	case n == 0:
		d.readErr = io.EOF
	default:
		d.received = int(n)
	}
	return true
}

func (d *direct) writeParts(parts [3][]byte) (int, error) {
	d.out, d.sent, d.sendErr = parts, 0, nil
	err := d.conn.Write(d.sending)
	if clear(d.out[:]); err != nil {
		return d.sent, err
	}
	return d.sent, d.sendErr
}

func (d *direct) send(fd uintptr) (done bool) {
	for {
		var vector [3]unix.Iovec
		count := 0
		for _, part := range d.out {
			if len(part) > 0 {
				vector[count].Base = &part[0]
				vector[count].SetLen(len(part))
				count++
			}
		}
		var n uintptr
		var errno syscall.Errno
		switch count {
		case 0:
			return true
		case 1:
			n, _, errno = unix.RawSyscall6(unix.SYS_SENDTO, fd, uintptr(unsafe.Pointer(vector[0].Base)), uintptr(vector[0].Len), unix.MSG_NOSIGNAL, 0, 0)
		default:
			message := unix.Msghdr{Iov: &vector[0]}
			message.SetIovlen(count)
			n, _, errno = unix.RawSyscall(unix.SYS_SENDMSG, fd, uintptr(unsafe.Pointer(&message)), unix.MSG_NOSIGNAL)
		}
		if errno == unix.EAGAIN {
			return false
		} else if errno != 0 {
			d.sendErr = os.NewSyscallError("send", errno)
			return true
		}
		d.sent += int(n)
		skip(&d.out, int(n))
	}
}
