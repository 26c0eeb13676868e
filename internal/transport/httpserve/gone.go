package httpserve

import "github.com/valyala/fasthttp"

// Gone returns a channel that is closed once the viewer can no longer take the answer, because its HTTP/2 stream
// was reset or its connection ended. It is also closed when the handler returns.
//
// For HTTP/1.1 it is nil, and so never ready. Watching that connection would cost each miss a system call, and
// it holds only one request, which counts against the limit on connections until it is answered.
func Gone(ctx *fasthttp.RequestCtx) <-chan struct{} {
	if stream, ok := ctx.Conn().(*http2Stream); ok {
		return stream.request.Done()
	}
	return nil
}
