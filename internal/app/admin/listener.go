package admin

import (
	"bytes"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"time"
)

// listener hands net/http connections that have their framing checked and, if settings is not nil, speak TLS.
type listener struct {
	net.Listener
	settings *tls.Config
}

func (l listener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	switch {
	case err != nil:
		return nil, err
	case l.settings == nil:
		return &framedConn{Conn: conn}, nil
	}
	secure := tls.Server(conn, l.settings)
	return secureConn{&framedConn{Conn: secure}, secure}, nil
}

// secureConn does the handshake that net/http does only for a bare *tls.Conn.
type secureConn struct {
	net.Conn
	tls *tls.Conn
}

// ConnectionState is called once, before the first read. That read fails if the handshake has.
func (c secureConn) ConnectionState() tls.ConnectionState {
	_ = c.SetDeadline(time.Now().Add(headerTimeout))
	if plain, ok := errors.AsType[tls.RecordHeaderError](c.tls.Handshake()); ok && plain.Conn != nil {
		_, _ = io.WriteString(plain.Conn, "HTTP/1.0 400 Bad Request\r\n\r\nThis listener speaks HTTPS.\n")
		plain.Conn.Close()
	}
	_ = c.SetDeadline(time.Time{})
	return c.tls.ConnectionState()
}

const lengthField, encodingField = "content-length:", "transfer-encoding:"

var errTwoFramings = errors.New("the request has both Content-Length and Transfer-Encoding")

// framedConn breaks off a request that has both Content-Length and Transfer-Encoding, which net/http then
// answers with 400. Left alone it would drop the length unseen, where a proxy in front may have gone by it.
// Bodies need not be told from heads: no line of JSON starts like those fields.
type framedConn struct {
	net.Conn
	// start is the first bytes of the current line.
	start []byte
	// length and encoding say which fields have come since the last empty line.
	length, encoding bool
}

func (c *framedConn) Read(p []byte) (int, error) {
	if c.length && c.encoding {
		return 0, errTwoFramings
	}
	n, err := c.Conn.Read(p)
	passed := 0
	for piece := range bytes.Lines(p[:n]) {
		passed += len(piece)
		c.start = append(c.start, piece[:min(len(piece), len(encodingField)-len(c.start))]...)
		if piece[len(piece)-1] == '\n' {
			if c.endLine(); c.length && c.encoding {
				return passed, nil
			}
		}
	}
	return n, err
}

func (c *framedConn) endLine() {
	starts := func(text string) bool { return bytes.EqualFold(c.start[:min(len(c.start), len(text))], []byte(text)) }
	switch {
	case starts("\r\n"), starts("\n"):
		c.length, c.encoding = false, false
	case starts(lengthField):
		c.length = true
	case starts(encodingField):
		c.encoding = true
	}
	c.start = c.start[:0]
}
