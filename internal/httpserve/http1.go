package httpserve

import (
	"bytes"
	"errors"
	"io"
	"net"
	"net/http"
	"time"

	"github.com/valyala/fasthttp"
)

func (s *Server) newHTTP1() *fasthttp.Server {
	return &fasthttp.Server{
		Handler:        s.handleHTTP1,
		ErrorHandler:   refuseUnreadable,
		Logger:         silent{},
		Concurrency:    s.limits.MaxConnections + 1,
		ReadBufferSize: s.limits.MaxHeaderSize,
		// Only placeholders and refusals pass through this buffer.
		WriteBufferSize: 512,
		ReadTimeout:     s.limits.HeaderTimeout,
		IdleTimeout:     s.limits.IdleTimeout,
		// With streaming on, this is how much of a body is read ahead of the handler.
		MaxRequestBodySize:           1,
		StreamRequestBody:            true,
		DisablePreParseMultipartForm: true,
		LazyRequestTime:              true,
		NoDefaultServerHeader:        true,
		NoDefaultContentType:         true,
		NoDefaultDate:                true,
		SecureErrorLogMessage:        true,
		ConnState: func(c net.Conn, state fasthttp.ConnState) {
			c.(*http1Conn).socket.idle.Store(state != fasthttp.StateActive)
		},
	}
}

// silent drops fasthttp's remarks on viewers' connections, which anyone could fill a log with.
type silent struct{}

func (silent) Printf(string, ...any) {}

// http1Conn is the connection as fasthttp sees it. Responses are sent by the Writer, because fasthttp
// cannot pass on an origin's Date or send a file at an offset. fasthttp still writes an empty
// response of its own for each request; Write drops those placeholders.
type http1Conn struct {
	net.Conn
	socket       *socket
	writer       Writer
	placeholders int
	lineEnds     int // consecutive line-end bytes seen of the placeholder being dropped
	unreadInput  bool
}

func newHTTP1Conn(sock *socket, transport net.Conn, secure bool) *http1Conn {
	c := &http1Conn{Conn: transport, socket: sock}
	c.writer = Writer{server: sock.server, peer: sock.peer, secure: secure, http1: c, memberships: &sock.memberships}
	return c
}

func (c *http1Conn) Write(p []byte) (int, error) {
	dropped := 0
	for ; c.placeholders > 0 && dropped < len(p); dropped++ {
		if b := p[dropped]; b != '\r' && b != '\n' {
			c.lineEnds = 0
		} else if c.lineEnds++; c.lineEnds == len("\r\n\r\n") {
			c.lineEnds = 0
			c.placeholders--
		}
	}
	if dropped == len(p) {
		return dropped, nil
	}
	n, err := c.Conn.Write(p[dropped:])
	return dropped + n, err
}

// Close first lets a viewer that is still sending read its answer: closing with unread input resets the connection.
func (c *http1Conn) Close() error {
	if tcp, ok := c.socket.Conn.(*net.TCPConn); ok && c.unreadInput && tcp.CloseWrite() == nil {
		_ = tcp.SetReadDeadline(time.Now().Add(time.Second))
		_, _ = io.CopyN(io.Discard, tcp, 1<<20)
	}
	return c.Conn.Close()
}

func (s *Server) handleHTTP1(ctx *fasthttp.RequestCtx) {
	c := ctx.Conn().(*http1Conn)
	header := &ctx.Request.Header
	w := c.writer.reset(ctx)
	w.closing = header.ConnectionClose()
	if length := header.ContentLength(); length > 0 || length == -1 {
		c.socket.inBody = true
		w.body = requestBody{source: ctx.RequestBodyStream(), length: int64(length), allowed: s.limits.MaxBodySize}
	}
	// fasthttp marks a request with both kinds of framing for closing, so others are spared the search.
	if w.closing && hasConflictingFraming(header.RawHeaders()) {
		Error(ctx, http.StatusBadRequest, "both Content-Length and Transfer-Encoding")
	} else {
		s.handle(ctx, w)
	}
	w.finish()
	c.placeholders++
	if c.unreadInput = w.body.unread(); w.closing || c.unreadInput {
		ctx.SetConnectionClose()
	}
}

func hasConflictingFraming(fields []byte) bool {
	var length, encoding bool
	for line := range bytes.Lines(fields) {
		name, _, _ := bytes.Cut(line, []byte(":"))
		length = length || bytes.EqualFold(name, []byte("Content-Length"))
		encoding = encoding || bytes.EqualFold(name, []byte("Transfer-Encoding"))
	}
	return length && encoding
}

// refuseUnreadable answers a request that fasthttp could not read.
func refuseUnreadable(ctx *fasthttp.RequestCtx, err error) {
	status := http.StatusBadRequest
	if _, ok := errors.AsType[*fasthttp.ErrSmallBuffer](err); ok {
		status = http.StatusRequestHeaderFieldsTooLarge
	} else if netErr, ok := errors.AsType[net.Error](err); ok && netErr.Timeout() {
		status = http.StatusRequestTimeout
	}
	c := ctx.Conn().(*http1Conn)
	c.writer.reset(ctx).closing = true
	Error(ctx, status, http.StatusText(status))
	c.placeholders++
	c.unreadInput = status != http.StatusRequestTimeout
}
