package httpserve

import (
	"bytes"
	"errors"
	"io"
	"net/http"
	"runtime/debug"
	"sync/atomic"

	"github.com/valyala/fasthttp"
	"golang.org/x/net/http/httpguts"

	"fingerpost/internal/base/nocopy"
)

// handle runs the handler on a request of either protocol.
func (s *Server) handle(ctx *fasthttp.RequestCtx, w *Writer) {
	defer func() {
		if cause := recover(); cause != nil {
			s.log.Error("a request handler panicked", "cause", cause, "stack", string(debug.Stack()))
			if w.sent > 0 {
				w.Abort()
			} else {
				Error(ctx, http.StatusInternalServerError, "internal error")
			}
		}
	}()
	switch {
	case ctx.IsConnect(), !toOriginForm(&ctx.Request.Header):
		Error(ctx, http.StatusBadRequest, "malformed request target")
	case w.body.length > s.limits.MaxBodySize:
		Error(ctx, http.StatusRequestEntityTooLarge, ErrBodyTooLarge.Error())
	default:
		s.handler(ctx)
	}
}

// toOriginForm rewrites http://host/path as /path with that Host (RFC 9112 3.2.2), and reports whether the target is valid.
func toOriginForm(header *fasthttp.RequestHeader) bool {
	target := header.RequestURI()
	if target[0] == '/' {
		return true
	}
	scheme, rest, ok := bytes.Cut(target, []byte("://"))
	if !ok {
		return string(target) == "*" && header.IsOptions()
	}
	end := bytes.IndexAny(rest, "/?")
	if end < 0 {
		end = len(rest)
	}
	header.SetHostBytes(rest[:end])
	valid := end > 0 && validHost(rest[:end]) &&
		(bytes.EqualFold(scheme, []byte("http")) || bytes.EqualFold(scheme, []byte("https")))
	header.SetRequestURI("/" + string(bytes.TrimPrefix(rest[end:], []byte("/"))))
	return valid
}

func validHost(host []byte) bool { return httpguts.ValidHostHeader(nocopy.String(host)) }

// IsPathAndQuery reports whether uri begins with a slash and holds no space, control character or "#".
// Some origins end the path at a "#" and others do not, so no rule could say what such a target asks for.
func IsPathAndQuery(uri string) bool {
	for i := range len(uri) {
		if uri[i] <= ' ' || uri[i] == 0x7f || uri[i] == '#' {
			return false
		}
	}
	return uri != "" && uri[0] == '/'
}

// ErrBodyTooLarge is the error of a request body that goes on past Limits.MaxBodySize.
var ErrBodyTooLarge = errors.New("request body too large")

type requestBody struct {
	source  io.Reader
	length  int64
	allowed int64
	read    int64
	ended   atomic.Bool // a handler may read in one goroutine and answer in another
}

func (b *requestBody) Read(p []byte) (int, error) {
	n, err := b.source.Read(p)
	b.read += int64(n)
	if b.read > b.allowed {
		return 0, ErrBodyTooLarge
	}
	// fasthttp reports a viewer who leaves before the declared length as the end of the body.
	if errors.Is(err, io.EOF) && b.read < b.length {
		return n, io.ErrUnexpectedEOF
	}
	if errors.Is(err, io.EOF) || b.read == b.length {
		b.ended.Store(true)
	}
	return n, err
}

func (b *requestBody) unread() bool { return b.source != nil && !b.ended.Load() }

// Body returns the request's body as it arrives, and its length or -1. It is nil if there is none,
// and must not be read once the handler has returned.
func Body(ctx *fasthttp.RequestCtx) (body io.Reader, length int64) {
	if w := writerOf(ctx); w.body.source != nil {
		return &w.body, w.body.length
	}
	return nil, 0
}
