package httpserve

import (
	"errors"
	"io"
	"net/http"
	"net/netip"
	"os"
	"strconv"
	"sync"
	"sync/atomic"

	"github.com/valyala/fasthttp"
)

// joinLimit is the size up to which copying a body behind its head is cheaper than a vectored write.
const joinLimit = 4 << 10

var (
	errBodyTooLong = errors.New("response body is longer than declared")
	errAborted     = errors.New("response aborted")
)

// Writer sends one response, over either protocol, without allocating. It adds no field of its own
// but those that frame the message. It is valid until the handler returns.
type Writer struct {
	server *Server
	peer   netip.AddrPort
	secure bool
	http1  *http1Conn
	http2  http.ResponseWriter

	memberships *memberships
	totals      []*atomic.Int64 // that count this response's bytes

	ctx  *fasthttp.RequestCtx
	body requestBody
	response

	head []byte // the status line and fields, until they are sent
}

// response is the part of a Writer that starts afresh with each request.
type response struct {
	status    int
	streaming bool  // the head is complete
	remaining int64 // body bytes still due, or -1
	chunked   bool
	closing   bool
	sent      int64
	err       error
}

func writerOf(ctx *fasthttp.RequestCtx) *Writer {
	if x, ok := ctx.Conn().(*http1Exchange); ok {
		return &x.writer
	}
	return &ctx.Conn().(*http2Stream).writer
}

func (w *Writer) reset(ctx *fasthttp.RequestCtx) *Writer {
	w.ctx, w.body, w.response, w.totals = ctx, requestBody{}, response{}, w.totals[:0]
	return w
}

// Begin starts the response. Until something has been sent it may be called again, to start over.
func Begin(ctx *fasthttp.RequestCtx, status int) *Writer {
	w := writerOf(ctx)
	if w.sent > 0 {
		w.Abort()
	}
	w.status, w.streaming, w.chunked = status, false, false
	w.head = w.head[:0]
	if w.http1 != nil {
		w.head = append(append(w.head, "HTTP/1.1 "...), byte('0'+status/100), byte('0'+status/10%10), byte('0'+status%10))
		w.head = append(append(append(w.head, ' '), http.StatusText(status)...), "\r\n"...)
	}
	return w
}

// Error answers with a line of plain text that no cache may keep.
func Error(ctx *fasthttp.RequestCtx, status int, text string) {
	w := Begin(ctx, status)
	w.Date()
	w.Fields([]byte("Content-Type: text/plain; charset=utf-8\r\nX-Content-Type-Options: nosniff\r\nCache-Control: no-store\r\n"))
	w.Fields([]byte(w.server.settings.Load().ErrorFields))
	_ = w.Send([]byte(text + "\n"))
}

// Field adds a field. The name is trusted; in the value, bytes that could end the line become spaces.
func (w *Writer) Field(name, value string) {
	head := append(append(append(append(w.head, name...), ": "...), value...), "\r\n"...)
	added := head[len(head)-len("\r\n")-len(value):][:len(value)]
	for i, b := range added {
		if b <= '\r' && b != '\t' {
			added[i] = ' '
		}
	}
	w.head = head
}

// Fields adds fields that are already valid "Name: value\r\n" lines.
func (w *Writer) Fields(lines []byte) { w.head = append(w.head, lines...) }

// Date adds the Date field with the present time.
func (w *Writer) Date() { w.Fields(dateLine()) }

// WantsBody reports whether this response can have a body. If not, writes to it send only the head.
func (w *Writer) WantsBody() bool { return !w.bodiless() && !w.ctx.IsHead() }

func (w *Writer) bodiless() bool {
	return w.status < http.StatusOK || w.status == http.StatusNoContent || w.status == http.StatusNotModified
}

// Sent counts the bytes sent so far, the head included.
func (w *Writer) Sent() int64 { return w.sent }

// Send ends the head and sends it with the whole body.
func (w *Writer) Send(body []byte) error {
	w.Stream(int64(len(body)))
	_, err := w.Write(body)
	return err
}

// Stream ends the head for a body of length bytes, or -1 if that is unknown.
// The head leaves with the first Write, SendFile or Flush.
func (w *Writer) Stream(length int64) {
	w.streaming, w.remaining = true, length
	if length >= 0 && !w.bodiless() {
		w.head = append(strconv.AppendInt(append(w.head, "Content-Length: "...), length, 10), "\r\n"...)
	}
	if !w.WantsBody() {
		w.remaining = 0
	}
	if w.http1 == nil {
		return
	}
	modern := w.ctx.Request.Header.IsHTTP11()
	w.chunked = w.remaining < 0 && modern
	if w.chunked {
		w.head = append(w.head, "Transfer-Encoding: chunked\r\n"...)
	}
	w.closing = w.closing || w.remaining < 0 && !modern || w.body.unread() || w.server.stopping.Load()
	if w.closing {
		w.head = append(w.head, "Connection: close\r\n"...)
	} else if !modern {
		w.head = append(w.head, "Connection: keep-alive\r\n"...)
	}
	w.head = append(w.head, "\r\n"...)
}

// Flush sends the head, if it has not left yet.
func (w *Writer) Flush() error {
	_, err := w.Write(nil)
	return err
}

// Write sends part of the body at once. It fails if the viewer has gone or has stalled.
func (w *Writer) Write(p []byte) (int, error) {
	n := len(p)
	if !w.streaming {
		w.Stream(-1)
	}
	if !w.WantsBody() {
		p = nil
	}
	if !w.spend(int64(len(p))) {
		return 0, w.err
	}
	if w.http1 != nil {
		w.err = w.writeHTTP1(p)
	} else {
		w.err = w.writeHTTP2(p)
	}
	w.head = w.head[:0]
	if w.err != nil {
		return 0, w.err
	}
	return n, nil
}

// spend books n bytes against the declared length, and reports whether they may be sent.
func (w *Writer) spend(n int64) bool {
	if w.err == nil && w.remaining >= 0 {
		w.remaining -= n
		if w.remaining < 0 {
			w.err = errBodyTooLong
		}
	}
	return w.err == nil
}

var lineEnd = []byte("\r\n")

func (w *Writer) writeHTTP1(p []byte) (err error) {
	var tail []byte
	if w.chunked && len(p) > 0 {
		w.head, tail = append(strconv.AppendInt(w.head, int64(len(p)), 16), lineEnd...), lineEnd
	}
	w.count(len(w.head) + len(p) + len(tail))
	if len(p) <= joinLimit {
		w.head = append(append(w.head, p...), tail...)
		if len(w.head) > 0 {
			_, err = w.http1.Write(w.head)
		}
		return err
	}
	parts := [3][]byte{w.head, p, tail}
	if !w.secure {
		_, err = w.http1.socket.writeParts(parts)
		return err
	}
	for _, part := range parts {
		if len(part) > 0 && err == nil {
			_, err = w.http1.Write(part)
		}
	}
	return err
}

var copyBuffers = sync.Pool{New: func() any { return new([64 << 10]byte) }}

// SendFile sends n bytes of f from offset. It does not move f's position, so viewers can share one descriptor.
// With resident the caller expects the bytes to be in memory, and the scheduler is not readied for a wait.
func (w *Writer) SendFile(f *os.File, offset, n int64, resident bool) error {
	if !w.streaming {
		w.Stream(-1)
	}
	if n == 0 || !w.WantsBody() {
		return w.Flush()
	}
	if canSendFile && w.http1 != nil && !w.secure && !w.chunked {
		if w.spend(n) {
			w.err = w.sendFile(f, offset, n, resident)
		}
		return w.err
	}
	buffer := copyBuffers.Get().(*[64 << 10]byte)
	defer copyBuffers.Put(buffer)
	for end := offset + n; offset < end && w.err == nil; offset += int64(len(buffer)) {
		part := buffer[:min(end-offset, int64(len(buffer)))]
		switch read, err := f.ReadAt(part, offset); {
		case read == len(part):
			_, _ = w.Write(part)
		case errors.Is(err, io.EOF):
			w.err = shortFile{writer: w, unsent: end - offset}
		default:
			w.err = err
		}
	}
	return w.err
}

// shortFile is the error of a SendFile whose file ended early. It breaks the transfer, unless Resume is called.
type shortFile struct {
	writer *Writer
	unsent int64
	// booked says that the unsent bytes have been taken off the declared length.
	booked bool
}

func (shortFile) Error() string { return "the file ended before all was sent" }
func (shortFile) Unwrap() error { return io.ErrUnexpectedEOF }

// Resume lets the response go on from another source, and returns how many of the file's bytes were not sent.
func (e shortFile) Resume() (unsent int64) {
	e.writer.err = nil
	if e.booked && e.writer.remaining >= 0 {
		e.writer.remaining += e.unsent
	}
	return e.unsent
}

// Abort breaks the transfer, so that the viewer cannot take what it has for the whole.
func (w *Writer) Abort() {
	if w.err == nil {
		w.err = errAborted
	}
}

// finish completes what the handler left. Afterwards err says whether the transfer is broken.
func (w *Writer) finish() {
	if w.status == 0 {
		Error(w.ctx, http.StatusInternalServerError, "no response")
	}
	if !w.streaming {
		w.Stream(0)
	}
	if w.sent == 0 {
		_ = w.Flush()
	}
	switch {
	case w.remaining > 0:
		w.Abort()
	case w.chunked && w.err == nil:
		_, w.err = w.http1.Write([]byte("0\r\n\r\n"))
	}
	if w.err == nil || w.http1 == nil {
		return
	}
	w.closing = true
	// Where only the end of the connection frames the body, a reset is the one way to say that it is broken.
	w.http1.reset = w.remaining < 0 && !w.chunked
}
