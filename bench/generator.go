//go:build linux

package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"time"

	"golang.org/x/sys/unix"
)

// A workload is what the clients of one server ask, and what they accept.
type workload struct {
	// socketType is SOCK_DGRAM or SOCK_STREAM.
	socketType, sockets int
	converse            func() conversation
	// objects is the number of answers that it takes to fill the cache.
	objects int
	// missing says that each answer takes one request to the origin. Otherwise none does.
	missing bool
}

// A conversation runs on one socket, a question at a time.
type conversation interface {
	ask(dst []byte) []byte
	// hear checks the next bytes of the answer, and reports whether it is complete.
	hear(data []byte) (done bool, err error)
}

// A generator drives all its sockets from one thread, so that it costs less than the server that it loads.
type generator struct {
	epoll   int
	sockets []*socket
	idle    chan *socket
	buffer  []byte
}

type socket struct {
	conversation
	fd int
	// due is when the open question should have left.
	due time.Time
}

// patience is how long a server may be silent. A lost answer fails the row.
const patience = 10 * time.Second

func dial(addr netip.AddrPort, work workload) (g *generator, err error) {
	g = &generator{idle: make(chan *socket, work.sockets), buffer: make([]byte, 256<<10)}
	g.epoll, err = unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	if err != nil {
		return nil, err
	}
	for i := range work.sockets {
		fd, err := unix.Socket(unix.AF_INET, work.socketType|unix.SOCK_CLOEXEC, 0)
		if err == nil {
			g.sockets = append(g.sockets, &socket{conversation: work.converse(), fd: fd})
			g.idle <- g.sockets[i]
			err = cmp.Or(unix.Connect(fd, &unix.SockaddrInet4{Addr: addr.Addr().As4(), Port: int(addr.Port())}), unix.SetNonblock(fd, true),
				unix.EpollCtl(g.epoll, unix.EPOLL_CTL_ADD, fd, &unix.EpollEvent{Events: unix.EPOLLIN, Fd: int32(i)}))
		}
		if err != nil {
			g.close()
			return nil, err
		}
	}
	return g, nil
}

func (g *generator) close() {
	if g != nil {
		for _, s := range g.sockets {
			unix.Close(s.fd)
		}
		unix.Close(g.epoll)
	}
}

// A load ends after its duration or its number of answers, whichever is set.
type load struct {
	duration time.Duration
	answers  int
	// rate is in questions a second. At 0, each socket asks again as soon as it has its answer.
	rate float64
}

type outcome struct {
	answers int
	elapsed time.Duration
	// latencies, in microseconds, are kept under a rate. They count from when a question was due,
	// so a stall also shows in the questions that it held back.
	latencies []float64
}

// A burst is a load in progress.
type burst struct {
	*generator
	load
	outcome
	began time.Time
	asked int
	over  bool
}

func (g *generator) run(ctx context.Context, l load) (outcome, error) {
	b := burst{generator: g, load: l, began: time.Now()}
	events, timeout := make([]unix.EpollEvent, len(g.sockets)), int(patience.Milliseconds())
	if l.rate > 0 {
		timeout = 0 // Sleeping would be too coarse.
	}
	for heard := b.began; ; {
		if err := cmp.Or(b.askWhatIsDue(), ctx.Err()); err != nil || b.over && len(g.idle) == len(g.sockets) {
			b.elapsed = time.Since(b.began)
			return b.outcome, err
		}
		ready, err := unix.EpollWait(g.epoll, events, timeout)
		switch {
		case err != nil && !errors.Is(err, unix.EINTR):
			return outcome{}, err
		case ready > 0:
			heard = time.Now()
		case time.Since(heard) >= patience:
			return outcome{}, fmt.Errorf("%d questions have no answer after %s", b.asked-b.outcome.answers, patience)
		}
		for _, event := range events[:max(ready, 0)] {
			if err := cmp.Or(b.receive(g.sockets[event.Fd]), b.askWhatIsDue()); err != nil {
				return outcome{}, err
			}
		}
	}
}

func (b *burst) askWhatIsDue() error {
	for !b.over && len(b.idle) > 0 {
		now := time.Now()
		due := now
		if b.rate > 0 {
			due = b.began.Add(time.Duration(float64(b.asked) / b.rate * float64(time.Second)))
		}
		b.over = b.duration > 0 && due.Sub(b.began) >= b.duration || b.load.answers > 0 && b.asked == b.load.answers
		if b.over || due.After(now) {
			break
		}
		s := <-b.idle
		s.due = due
		b.asked++
		if _, err := unix.Write(s.fd, s.ask(b.buffer[:0])); err != nil {
			return err
		}
	}
	return nil
}

func (b *burst) receive(s *socket) error {
	n, err := unix.Read(s.fd, b.buffer)
	switch {
	case errors.Is(err, unix.EAGAIN):
		return nil
	case err != nil:
		return err
	case n == 0:
		return errors.New("the server closed a connection")
	case s.due.IsZero():
		return fmt.Errorf("an answer to no question: %.200q", b.buffer[:n])
	}
	done, err := s.hear(b.buffer[:n])
	if done && err == nil {
		b.outcome.answers++
		if b.rate > 0 {
			b.latencies = append(b.latencies, float64(time.Since(s.due))/float64(time.Microsecond))
		}
		s.due = time.Time{}
		b.idle <- s
	}
	return err
}
