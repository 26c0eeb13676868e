package httpserve

import (
	"errors"
	"net"
)

var errNoInput = errors.New("no input has arrived")

// carrier moves a connection's bytes. One read and one write may be under way at a time.
type carrier interface {
	Read(p []byte) (int, error)
	// writeParts sends the parts in as few system calls as it can.
	writeParts(parts [3][]byte) (int, error)

	// onInput calls step now and whenever more input arrives, until step returns false or the read
	// deadline passes. Inside step, Read gives errNoInput instead of waiting. A carrier that cannot
	// work so returns at once.
	onInput(step func() (waits bool)) error
	// drained reports whether the last read took all that there was, so that no other is needed before waiting.
	drained() bool
	// offer sends as much as it can with no waiting and no locks.
	offer(parts [3][]byte) int
}

// portable is the carrier that works everywhere.
type portable struct {
	net.Conn
	parts  [3][]byte
	vector net.Buffers
}

func (p *portable) writeParts(parts [3][]byte) (int, error) {
	if len(parts[1])+len(parts[2]) == 0 {
		return p.Write(parts[0])
	}
	p.parts = parts
	p.vector = p.parts[:]
	n, err := p.vector.WriteTo(p.Conn)
	clear(p.parts[:])
	return int(n), err
}

func (*portable) onInput(func() bool) error { return nil }
func (*portable) drained() bool             { return false }
func (*portable) offer([3][]byte) int       { return 0 }

// skip drops the first n bytes of parts.
func skip(parts *[3][]byte, n int) {
	for i, part := range parts {
		dropped := min(n, len(part))
		parts[i], n = part[dropped:], n-dropped
	}
}
