package httpserve

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"net"
	"net/http"
	"os"
	"time"

	"github.com/valyala/fasthttp"
)

// http1Conn serves one HTTP/1.1 connection. fasthttp parses its requests and frames their bodies.
// The loop around that is ours, because fasthttp's cannot pass on an origin's Date or send a file
// from an offset, and decodes every URL, which a proxy has no use for.
type http1Conn struct {
	net.Conn // the socket, or TLS over it
	socket   *socket
	secure   bool
	// exchange is nil while the connection waits in answerArrived.
	exchange *http1Exchange
	file     *fileSender

	answered    int
	headRead    bool // of a request that is still to be answered
	ended       bool
	unreadInput bool
	reset       bool
}

// http1Exchange is the memory that a request needs. Idle connections hold none, so busy
// ones share a few that stay in the processor's cache.
type http1Exchange struct {
	net.Conn
	ctx    fasthttp.RequestCtx
	reader *bufio.Reader
	writer Writer
}

func (s *Server) newExchange() *http1Exchange {
	x := &http1Exchange{reader: bufio.NewReaderSize(nil, s.limits.MaxHeaderSize), writer: Writer{server: s}}
	x.ctx.Init2(x, nil, false)
	x.ctx.Request.Header.SetNoDefaultContentType(true)
	return x
}

func (c *http1Conn) borrow() *http1Exchange {
	if c.exchange == nil {
		x := c.socket.server.exchanges.Get().(*http1Exchange)
		x.Conn, c.exchange = c.Conn, x
		x.reader.Reset(c.Conn)
		x.writer.http1, x.writer.peer, x.writer.secure, x.writer.memberships = c, c.socket.peer, c.secure, &c.socket.memberships
	}
	return c.exchange
}

func (c *http1Conn) giveBack() {
	// A body that was left unread may still have a reader, in a goroutine that the handler gave up on.
	if x := c.exchange; x != nil && !c.unreadInput {
		c.socket.server.exchanges.Put(x)
	}
	c.exchange = nil
}

func (c *http1Conn) serve() {
	defer c.close()
	answerArrived := c.answerArrived
	for !c.ended {
		if !c.secure && c.socket.onInput(answerArrived) != nil || c.ended {
			return
		}
		c.answerNext()
	}
}

// answerArrived answers the requests that need no waiting for input, which are nearly all.
// It reports whether that was all of them.
func (c *http1Conn) answerArrived() (waits bool) {
	r := c.borrow().reader
	// The end of the stream may hide behind a short read. Clients that send it early do so with
	// their first requests, so only then is it looked for. Any other meets the idle timeout.
	first := c.answered == 0
	for arrived := false; r.Buffered() > 0 || !arrived || first || !c.socket.drained(); arrived = true {
		if _, err := r.Peek(1); err != nil {
			c.ended = !errors.Is(err, errNoInput)
			if c.ended {
				return false
			}
			break
		}
		if buffered, _ := r.Peek(r.Buffered()); buffered[0] <= ' ' || !bytes.HasSuffix(buffered, headEnd) {
			return false
		}
		c.readHead()
		if c.ended || c.hasBody() {
			return false
		}
		c.answer()
		if c.ended {
			return false
		}
	}
	c.giveBack()
	c.socket.armRead()
	return true
}

var headEnd = []byte("\r\n\r\n")

// answerNext waits for the next request, or for the rest of it, and answers it.
func (c *http1Conn) answerNext() {
	if !c.headRead {
		if c.awaitRequest() != nil {
			c.ended = true
			return
		}
		if c.answered > 0 {
			c.socket.allowReading(c.socket.server.limits.HeaderTimeout)
		}
		c.readHead()
	}
	if !c.ended {
		c.answer()
	}
}

// awaitRequest skips the blank lines that some clients send after a request. They begin no other.
func (c *http1Conn) awaitRequest() error {
	for r := c.borrow().reader; ; {
		if next, err := r.Peek(1); err != nil || next[0] != '\r' && next[0] != '\n' {
			return err
		}
		_, _ = r.Discard(1)
		c.socket.idle.Store(r.Buffered() == 0)
	}
}

func (c *http1Conn) readHead() {
	c.socket.idle.Store(false)
	x := c.exchange
	err := readRequestHead(x.reader, &x.ctx.Request.Header)
	c.headRead = err == nil
	if err == nil {
		return
	}
	c.ended = true
	if errors.Is(err, io.EOF) || errors.Is(err, net.ErrClosed) {
		return
	}
	status, why := http.StatusBadRequest, "malformed request"
	switch {
	case errors.Is(err, errLongHead):
		status, why = http.StatusRequestHeaderFieldsTooLarge, err.Error()
	case errors.Is(err, errLongLine):
		status, why = http.StatusRequestURITooLong, err.Error()
	case errors.Is(err, os.ErrDeadlineExceeded):
		status, why = http.StatusRequestTimeout, "the request took too long to arrive"
	case errors.Is(err, errBareLineFeed), errors.Is(err, errNoRequestLine):
		why = err.Error()
	}
	x.writer.reset(&x.ctx).closing = true
	Error(&x.ctx, status, why)
	c.unreadInput = status != http.StatusRequestTimeout
}

func (c *http1Conn) hasBody() bool {
	length := c.exchange.ctx.Request.Header.ContentLength()
	return length > 0 || length == chunkedLength
}

// chunkedLength is what fasthttp gives as the length of a chunked body.
const chunkedLength = -1

func (c *http1Conn) answer() {
	if !c.socket.beginRequest() {
		c.ended = true
		return
	}
	server, ctx := c.socket.server, &c.exchange.ctx
	header, w := &ctx.Request.Header, c.exchange.writer.reset(ctx)
	w.closing = header.ConnectionClose()
	switch {
	case !header.IsHTTP11() && !bytes.HasPrefix(header.Protocol(), []byte("HTTP/1.")):
		c.refuse(http.StatusHTTPVersionNotSupported, "this connection speaks HTTP/1.1")
	// fasthttp marks a request with both kinds of framing for closing, so a plain GET is spared the search.
	case (w.closing || !header.IsGet()) && hasDoubtfulFraming(header):
		c.refuse(http.StatusBadRequest, "Transfer-Encoding must be chunked, and without Content-Length")
	case !validHost(header.Host()):
		c.refuse(http.StatusBadRequest, "malformed Host")
	case c.hasBody() && c.openBody() != nil:
		c.refuse(http.StatusBadRequest, "unreadable body")
	default:
		server.handle(ctx, w)
	}
	w.finish()
	c.unreadInput = c.unreadInput || w.body.unread()
	if w.body.source != nil && !c.unreadInput {
		ctx.Request.ResetBody()
	}
	c.socket.seat.End()
	c.answered++
	c.headRead, c.ended = false, w.closing || c.unreadInput
	if !c.ended {
		c.socket.allowReading(server.limits.IdleTimeout)
		c.socket.idle.Store(c.exchange.reader.Buffered() == 0)
	}
}

func (c *http1Conn) refuse(status int, why string) {
	c.exchange.writer.closing, c.unreadInput = true, true
	Error(&c.exchange.ctx, status, why)
}

func (c *http1Conn) openBody() error {
	x := c.exchange
	request, w := &x.ctx.Request, &x.writer
	w.body = requestBody{source: http.NoBody, length: int64(request.Header.ContentLength()), allowed: w.server.limits.MaxBodySize}
	if w.body.length > w.body.allowed {
		return nil // It is refused unread.
	}
	if request.MayContinue() {
		if _, err := io.WriteString(c.Conn, "HTTP/1.1 100 Continue\r\n\r\n"); err != nil {
			return err
		}
	}
	c.socket.inBody = true
	const readAhead = 1
	if err := request.ContinueReadBodyStream(x.reader, readAhead, false); err != nil {
		return err
	}
	w.body.source = request.BodyStream()
	return nil
}

func hasDoubtfulFraming(header *fasthttp.RequestHeader) bool {
	var length, encoding bool
	for line := range bytes.Lines(header.RawHeaders()) {
		name, _, _ := bytes.Cut(line, []byte(":"))
		length = length || bytes.EqualFold(name, []byte("Content-Length"))
		encoding = encoding || bytes.EqualFold(name, []byte("Transfer-Encoding"))
	}
	return encoding && (length || header.ContentLength() != chunkedLength)
}

func (c *http1Conn) close() {
	c.giveBack()
	tcp, isTCP := c.socket.Conn.(*net.TCPConn)
	switch {
	case isTCP && c.reset:
		_ = tcp.SetLinger(0)
		tcp.Close()
	// Closing with unread input resets the connection, so a viewer that is still sending first gets time to read its answer.
	case isTCP && c.unreadInput && tcp.CloseWrite() == nil:
		_ = tcp.SetReadDeadline(time.Now().Add(time.Second))
		_, _ = io.CopyN(io.Discard, tcp, 1<<20)
	}
	c.Close()
}
