package httpserve

import "net"

// carrier moves a connection's bytes. One read and one write may be under way at a time.
type carrier interface {
	Read(p []byte) (int, error)
	// writeParts sends the parts in as few system calls as it can.
	writeParts(parts [3][]byte) (int, error)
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

// skip drops the first n bytes of parts.
func skip(parts *[3][]byte, n int) {
	for i, part := range parts {
		dropped := min(n, len(part))
		parts[i], n = part[dropped:], n-dropped
	}
}
