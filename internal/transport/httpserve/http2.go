package httpserve

import (
	"bufio"
	"bytes"
	"context"
	"crypto/tls"
	"io"
	"log"
	"net"
	"net/http"
	"strings"
	"sync"
	"time"

	"github.com/valyala/fasthttp"
	"golang.org/x/net/http/httpguts"
)

// socketKey finds the socket in the context of an HTTP/2 request.
type socketKey struct{}

func (s *Server) startHTTP2() {
	s.handoff = &handoff{conns: make(chan net.Conn), stopped: make(chan struct{})}
	s.http2 = &http.Server{
		Handler:                      http.HandlerFunc(s.handleHTTP2),
		ReadHeaderTimeout:            s.limits.HeaderTimeout,
		IdleTimeout:                  s.limits.IdleTimeout,
		MaxHeaderBytes:               s.limits.MaxHeaderSize,
		DisableGeneralOptionsHandler: true,
		ErrorLog:                     log.New(io.Discard, "", 0),
		ConnContext: func(ctx context.Context, c net.Conn) context.Context {
			return context.WithValue(ctx, socketKey{}, c.(*tls.Conn).NetConn())
		},
	}
	go func() { _ = s.http2.Serve(s.handoff) }()
}

// stopHTTP2 tells every HTTP/2 connection to go away once its streams have ended. It does not wait.
func (s *Server) stopHTTP2() {
	ended, cancel := context.WithCancel(context.Background())
	cancel()
	_ = s.http2.Shutdown(ended)
}

// handoff is the listener through which net/http gets the connections that negotiated HTTP/2.
type handoff struct {
	conns   chan net.Conn
	stopped chan struct{}
	once    sync.Once
}

func (h *handoff) give(c net.Conn) {
	select {
	case h.conns <- c:
	case <-h.stopped:
		c.Close()
	}
}

func (h *handoff) Accept() (net.Conn, error) {
	select {
	case c := <-h.conns:
		return c, nil
	case <-h.stopped:
		return nil, net.ErrClosed
	}
}

func (h *handoff) Close() error {
	h.once.Do(func() { close(h.stopped) })
	return nil
}

func (h *handoff) Addr() net.Addr { return &net.TCPAddr{} }

// http2Stream stands in for the connection of a fasthttp request that came over HTTP/2.
type http2Stream struct {
	net.Conn
	ctx    fasthttp.RequestCtx
	writer Writer
	// request is done once the stream has ended.
	request context.Context

	// head is the request as HTTP/1.1 text, which reader takes from source.
	head   []byte
	source bytes.Reader
	reader *bufio.Reader
}

func (s *http2Stream) RemoteAddr() net.Addr { return net.TCPAddrFromAddrPort(s.writer.peer) }

var http2Streams = sync.Pool{New: func() any { return new(http2Stream) }}

func (s *Server) handleHTTP2(out http.ResponseWriter, r *http.Request) {
	sock := r.Context().Value(socketKey{}).(*socket)
	if !sock.beginRequest() {
		panic(http.ErrAbortHandler)
	}
	defer sock.seat.End()
	stream := http2Streams.Get().(*http2Stream)
	ctx, w := &stream.ctx, &stream.writer
	defer func() {
		ctx.Request.Reset()
		ctx.ResetUserValues()
		w.reset(nil).http2 = nil
		stream.request = nil
		http2Streams.Put(stream)
	}()
	stream.request = r.Context()
	ctx.Init2(stream, nil, false)
	wellFormed := stream.readHead(r)

	w.reset(ctx)
	w.server, w.secure, w.http2 = s, true, out
	w.memberships = &sock.memberships
	w.peer = sock.peer
	if r.ContentLength != 0 {
		source := stallGuard{r.Body, http.NewResponseController(out), s.limits.StallTimeout}
		w.body = requestBody{source: source, length: r.ContentLength, allowed: s.limits.MaxBodySize}
	}
	if wellFormed {
		s.handle(ctx, w)
	} else {
		Error(ctx, http.StatusBadRequest, "malformed request")
	}
	w.finish()
	if w.err != nil {
		panic(http.ErrAbortHandler)
	}
}

// readHead writes the request as HTTP/1.1 would have carried it, and parses that. So handlers get the
// same request from both protocols: setting the fields one by one would have fasthttp rewrite cookies.
func (s *http2Stream) readHead(r *http.Request) (wellFormed bool) {
	// net/http has checked the fields, but not these.
	if !httpguts.ValidHeaderFieldName(r.Method) || strings.Contains(r.RequestURI, " ") || !httpguts.ValidHostHeader(r.Host) {
		return false
	}
	head := append(append(append(s.head[:0], r.Method...), ' '), r.RequestURI...)
	head = append(append(append(head, " HTTP/1.1\r\nHost: "...), r.Host...), lineEnd...)
	for name, values := range r.Header {
		if name == "Host" {
			// RFC 9113 8.3.1
			if len(values) > 1 || !strings.EqualFold(values[0], r.Host) {
				return false
			}
			continue
		}
		for _, value := range values {
			head = append(append(append(append(head, name...), ": "...), value...), lineEnd...)
		}
	}
	head = append(head, lineEnd...)
	s.head = head
	s.source.Reset(s.head)
	if s.reader == nil || s.reader.Size() < len(s.head) {
		s.reader = bufio.NewReaderSize(nil, cap(s.head))
	}
	s.reader.Reset(&s.source)
	s.ctx.Request.Header.SetNoDefaultContentType(true)
	return readRequestHead(s.reader, &s.ctx.Request.Header) == nil
}

// stallGuard ends a request body that makes no progress.
type stallGuard struct {
	body    io.Reader
	stream  *http.ResponseController
	timeout time.Duration
}

func (g stallGuard) Read(p []byte) (int, error) {
	_ = g.stream.SetReadDeadline(time.Now().Add(g.timeout))
	defer func() { _ = g.stream.SetReadDeadline(time.Time{}) }()
	return g.body.Read(p)
}

func (w *Writer) writeHTTP2(p []byte) error {
	if w.sent == 0 {
		header := w.http2.Header()
		// A key with no values keeps net/http from inventing the field.
		header["Content-Type"], header["Date"] = nil, nil
		for line := range bytes.Lines(w.head) {
			name, value, _ := bytes.Cut(line, []byte(":"))
			header.Add(string(name), string(bytes.TrimSpace(value)))
		}
		w.http2.WriteHeader(w.status)
		w.count(len(w.head) + len(":status"))
	}
	stream := http.NewResponseController(w.http2)
	// The deadline is lifted while the handler waits for more, which is no fault of the viewer's.
	defer func() { _ = stream.SetWriteDeadline(time.Time{}) }()
	for {
		part := p[:min(len(p), 64<<10)]
		_ = stream.SetWriteDeadline(time.Now().Add(w.server.limits.StallTimeout))
		if len(part) > 0 {
			n, err := w.http2.Write(part)
			w.count(n)
			if err != nil {
				return err
			}
		}
		if p = p[len(part):]; len(p) == 0 {
			return stream.Flush()
		}
	}
}
