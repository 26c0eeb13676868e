package httpserve

import (
	"errors"
	"math/bits"
	"os"
	"runtime"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

const canSendFile = true

// fileSender is one sendfile transfer. It lives with its connection, so that a transfer allocates nothing.
type fileSender struct {
	conn        syscall.RawConn
	step        func(socket uintptr) (done bool)
	head        []byte
	file        int
	offset, end int64
	resident    bool
	writer      *Writer
	err         error
}

func (w *Writer) sendFile(f *os.File, offset, n int64, resident bool) error {
	sock := w.http1.socket
	if w.http1.file == nil {
		conn, err := sock.Conn.(syscall.Conn).SyscallConn()
		if err != nil {
			return err
		}
		w.http1.file = &fileSender{conn: conn}
		w.http1.file.step = w.http1.file.send
	}
	s := w.http1.file
	s.writer = w
	s.head, s.file, s.offset, s.end, s.err = w.head, int(f.Fd()), offset, offset+n, nil
	s.resident, w.head = resident, w.head[:0]
	for {
		before := w.sent
		sock.armWrite()
		err := s.conn.Write(s.step)
		runtime.KeepAlive(f)
		if !slowButMoving(w.sent-before, err) {
			return errors.Join(err, s.err)
		}
	}
}

func (s *fileSender) send(socket uintptr) (done bool) {
	for s.offset < s.end {
		var n int
		var err error
		if len(s.head) > 0 {
			n, err = s.sendHead(socket)
			s.head = s.head[max(n, 0):]
		} else {
			n, err = s.sendBody(socket)
		}
		switch {
		case errors.Is(err, unix.EAGAIN):
			return false
		case errors.Is(err, unix.EINTR):
		case err != nil:
			s.err = os.NewSyscallError("sendfile", err)
			return true
		case n == 0:
			s.err = shortFile{writer: s.writer, unsent: s.end - s.offset, booked: true}
			return true
		default:
			s.writer.count(n)
		}
	}
	return true
}

func (s *fileSender) sendHead(socket uintptr) (int, error) {
	// MSG_MORE lets the head share a packet with the start of the file. That saves a short
	// transfer a good part of its cost; a long one measures cheaper with the head sent ahead.
	flags := unix.MSG_NOSIGNAL
	if s.end-s.offset <= 256<<10 {
		flags |= unix.MSG_MORE
	}
	if !directCalls {
		return unix.SendmsgN(int(socket), s.head, nil, nil, flags)
	}
	return outcome(unix.RawSyscall6(unix.SYS_SENDTO, socket, uintptr(unsafe.Pointer(&s.head[0])), uintptr(len(s.head)), uintptr(flags), 0, 0))
}

func (s *fileSender) sendBody(socket uintptr) (int, error) {
	n := min(s.end-s.offset, 1<<30)
	// The call takes the offset in a machine word.
	if !directCalls || !s.resident || bits.UintSize < 64 {
		return unix.Sendfile(int(socket), s.file, &s.offset, int(n))
	}
	return outcome(unix.RawSyscall6(unix.SYS_SENDFILE, socket, uintptr(s.file), uintptr(unsafe.Pointer(&s.offset)), uintptr(n), 0, 0))
}

func outcome(n, _ uintptr, errno syscall.Errno) (int, error) {
	if errno != 0 {
		return 0, errno
	}
	return int(n), nil
}
