package admin

import (
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"net/http"
	"time"

	"fingerpost/internal/base/descriptors"
	"fingerpost/internal/transport/listen"
)

const maxConnections = 4096

func newRoom() *listen.Room { return listen.NewRoom(min(maxConnections, descriptors.Admin.Count())) }

// listener hands net/http connections that have a seat in room, have their framing checked and,
// if settings is not nil, speak TLS.
type listener struct {
	net.Listener
	room     *listen.Room
	settings *tls.Config
}

func (l listener) Accept() (net.Conn, error) {
	conn, err := l.acceptSeated()
	switch {
	case err != nil:
		return nil, err
	case l.settings == nil:
		return &framedConn{Conn: conn, seat: &conn.seat}, nil
	}
	secure := tls.Server(conn, l.settings)
	return secureConn{&framedConn{Conn: secure, seat: &conn.seat}, secure}, nil
}

func (l listener) acceptSeated() (*seatedConn, error) {
	for {
		accepted, err := l.Listener.Accept()
		if err != nil {
			return nil, err
		}
		conn := &seatedConn{Conn: accepted}
		if seated, _ := l.room.Admit(&conn.seat, conn); seated {
			return conn, nil
		}
		conn.Close()
	}
}

// seatedConn gives way to a new connection whenever it waits for its client: for a request or its body, or to take an answer.
type seatedConn struct {
	net.Conn
	seat listen.Seat
}

func (c *seatedConn) Write(p []byte) (int, error) {
	c.seat.End()
	defer c.seat.Begin()
	return c.Conn.Write(p)
}

func (c *seatedConn) Close() error {
	defer c.seat.Leave()
	return c.Conn.Close()
}

type seatKey struct{}

// withSeat is the ConnContext that lets keepingSeat find a connection's seat.
func withSeat(ctx context.Context, conn net.Conn) context.Context {
	if secure, ok := conn.(secureConn); ok {
		conn = secure.Conn
	}
	return context.WithValue(ctx, seatKey{}, conn.(*framedConn).seat)
}

// keepingSeat keeps a connection open for as long as next works on its request.
func keepingSeat(next http.HandlerFunc) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		seat := r.Context().Value(seatKey{}).(*listen.Seat)
		if !seat.Begin() {
			panic(http.ErrAbortHandler)
		}
		defer seat.End()
		if r.Body != http.NoBody {
			// net/http goes by the type of the body that it made, so the change is made in a copy.
			r = r.WithContext(r.Context())
			r.Body = yieldingBody{r.Body, seat}
		}
		next(w, r)
	}
}

// yieldingBody lets its connection give way while the client is slow to send it.
type yieldingBody struct {
	io.ReadCloser
	seat *listen.Seat
}

func (b yieldingBody) Read(p []byte) (int, error) {
	b.seat.End()
	n, err := b.ReadCloser.Read(p)
	if !b.seat.Begin() {
		return 0, net.ErrClosed
	}
	return n, err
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
	seat *listen.Seat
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
			c.endLine()
			if c.length && c.encoding {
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
