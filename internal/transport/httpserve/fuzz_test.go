package httpserve

import (
	"bufio"
	"bytes"
	"io"
	"log/slog"
	"maps"
	"net"
	"net/http"
	"net/textproto"
	"net/url"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/valyala/fasthttp"
)

// parsed is a request as a handler gets it.
type parsed struct {
	method, host, target, body string
	fields                     http.Header
	bodyBroken                 bool
}

// scriptedConn plays input in pieces of a fixed size, and discards what is written.
type scriptedConn struct {
	net.Conn
	input []byte
	piece int
}

func (c *scriptedConn) Read(p []byte) (int, error) {
	if len(c.input) == 0 {
		return 0, io.EOF
	}
	n := copy(p, c.input[:min(c.piece, len(c.input))])
	c.input = c.input[n:]
	return n, nil
}

func (*scriptedConn) Write(p []byte) (int, error)      { return len(p), nil }
func (*scriptedConn) Close() error                     { return nil }
func (*scriptedConn) RemoteAddr() net.Addr             { return &net.TCPAddr{} }
func (*scriptedConn) SetReadDeadline(time.Time) error  { return nil }
func (*scriptedConn) SetWriteDeadline(time.Time) error { return nil }

// recorder is a server that notes the requests which reach its handler.
type recorder struct {
	server *Server
	seen   []parsed
}

func newRecorder(t testing.TB) *recorder {
	r := new(recorder)
	r.server = New(r.handle, Limits{}, slog.New(slog.DiscardHandler))
	t.Cleanup(r.server.stopHTTP2)
	return r
}

func (r *recorder) handle(ctx *fasthttp.RequestCtx) {
	header := &ctx.Request.Header
	p := parsed{method: string(header.Method()), host: string(header.Host()), target: string(header.RequestURI()), fields: http.Header{}}
	for name, value := range header.AllInOrder() {
		p.fields.Add(string(name), string(value))
	}
	if body, _ := Body(ctx); body != nil {
		data, err := io.ReadAll(body)
		p.body, p.bodyBroken = string(data), err != nil
	}
	r.seen = append(r.seen, p)
	_ = Begin(ctx, http.StatusOK).Send(nil)
}

func (r *recorder) serve(input []byte, piece int) []parsed {
	r.seen = nil
	if sock := newSocket(r.server, &scriptedConn{input: input, piece: piece}); r.server.admit(sock) {
		r.server.serve(sock, false)
	}
	return r.seen
}

// parseWithNetHTTP reads the next request, after any blank lines.
func parseWithNetHTTP(in *bufio.Reader) (parsed, error) {
	for next, _ := in.Peek(1); len(next) == 1 && (next[0] == '\r' || next[0] == '\n'); next, _ = in.Peek(1) {
		_, _ = in.Discard(1)
	}
	r, err := http.ReadRequest(in)
	if err != nil {
		return parsed{}, err
	}
	body, err := io.ReadAll(r.Body)
	p := parsed{method: r.Method, host: r.Host, target: r.RequestURI, fields: r.Header, body: string(body), bodyBroken: err != nil}
	if _, rest, absolute := strings.Cut(p.target, "://"); absolute && p.target[0] != '/' {
		end := strings.IndexAny(rest+"/", "/?")
		p.host, p.target = rest[:end], "/"+strings.TrimPrefix(rest[end:], "/")
	}
	return p, nil
}

// comparableFields returns the fields but for those that net/http takes out or adds, with folded lines in one spelling.
func (p parsed) comparableFields() http.Header {
	fields := http.Header{}
	for name, values := range p.fields {
		name = textproto.CanonicalMIMEHeaderKey(name)
		if slices.Contains([]string{"Host", "Transfer-Encoding", "Trailer", "Connection", "Cache-Control"}, name) || strings.Contains(name, " ") {
			continue
		}
		for _, value := range values {
			fields.Add(name, strings.Join(strings.Fields(value), " "))
		}
	}
	return fields
}

func (p parsed) equal(other parsed) bool {
	return p.method == other.method && p.host == other.host && p.target == other.target &&
		maps.EqualFunc(p.comparableFields(), other.comparableFields(), slices.Equal) &&
		(p.bodyBroken || !other.bodyBroken && p.body == other.body)
}

var wellFormedStreams = []string{
	"GET /a?b HTTP/1.1\r\nHost: h\r\nCookie: j={\"id\":7}; q=\"YQ==\"\r\n\r\nGET http://other:81?q HTTP/1.0\r\n\r\n",
	"\r\nPUT / HTTP/1.1\r\nHost: h\r\nContent-Length: 3\r\nExpect: 100-continue\r\n\r\nabcOPTIONS * HTTP/1.1\r\nHost: h\r\n\r\n",
	"POST / HTTP/1.1\r\nHost: h\r\nTransfer-Encoding: chunked\r\nTrailer: T\r\n\r\n3;x=y\r\nabc\r\n0\r\nT: 1\r\n\r\nHEAD / HTTP/1.1\r\nHost: h\r\n\r\n",
	"GET / HTTP/1.0\r\nConnection: keep-alive\r\nFolded: a\r\n\tb\r\n\r\nGET / HTTP/1.1\r\nHost: h\r\nContent-Length: 1\r\n\r\na",
}

func TestTheFuzzSeedsReachTheHandler(t *testing.T) {
	r := newRecorder(t)
	for _, stream := range wellFormedStreams {
		if seen := r.serve([]byte(stream), 7); len(seen) != 2 || seen[0].bodyBroken || seen[1].bodyBroken {
			t.Errorf("%q gives %+v", stream, seen)
		}
	}
}

// The server may refuse more than net/http does. But each request that it takes from a stream must be the one
// that net/http finds there, however the stream is cut into packets, or a proxy in front could be led astray.
func FuzzRequestsAgreeWithNetHTTP(f *testing.F) {
	for _, stream := range wellFormedStreams {
		f.Add([]byte(stream), uint8(0))
	}
	const put, chunked, next = "PUT / HTTP/1.1\r\nHost: h\r\n", "Transfer-Encoding: chunked\r\n\r\n", "GET /next HTTP/1.1\r\nHost: h\r\n\r\n"
	for _, rest := range []string{
		"A: b\n\n", "A: b\rContent-Length: 3\r\n\r\nabc", "Content-Length: 5\r\n" + chunked + "0\r\n\r\n",
		"Content-Length: +3\r\n\r\nabc", "Content-Length: 003\r\n\r\nabc", "Content-Length: 3, 3\r\n\r\nabc", "Content-Length:\r\n 3\r\n\r\nabc",
		"Content-Length : 3\r\n\r\nabc", "Content -Length: 3\r\n\r\nabc", "Content-Length:\r\n\r\n", "Content-Length: 18446744073709551619\r\n\r\nabc",
		"Transfer-Encoding:\r\n chunked\r\n\r\n0\r\n\r\n", "Transfer-Encoding: CHUNKED\t\r\n\r\n0\r\n\r\n", "Transfer-Encoding: gzip, chunked\r\n\r\n0\r\n\r\n",
	} {
		f.Add([]byte(put+rest+next), uint8(9))
	}
	for _, body := range []string{
		"3\nabc\r\n0\r\n\r\n", "3\r\nabc\n0\r\n\r\n", "3\r\nabc\r\n0\n\r\n", "3\r\nabc\r\n0\r\n\n", "3\r\nabcde\r\n0\r\n\r\n", "0x3\r\nabc\r\n0\r\n\r\n",
		" 3\r\nabc\r\n0\r\n\r\n", "3 \r\nabc\r\n0\r\n\r\n", "3 ;a\r\nabc\r\n0\r\n\r\n", "3 3\r\nabc\r\n0\r\n\r\n", "3;a\nb\r\nabc\r\n0\r\n\r\n", "3;a\rb\r\nabc\r\n0\r\n\r\n",
		"3;a=\"\r\n\"\r\nabc\r\n0\r\n\r\n", "00000000000000003\r\nabc\r\n0\r\n\r\n", "10000000000000003\r\nabc\r\n0\r\n\r\n", "\r\n0\r\n\r\n", "0\r\n",
		"0\r\nT: 1\n\n", "0\r\nT: 1\r\n\n", "0\r\nT: 1\nU: 2\r\n\r\n", "0\r\n T\r\n\r\n", "0\r\nContent-Length: 3\r\n\r\n", "0\r\nno colon\r\n\r\n", "0\r\nT: 1\r\n 2\r\n\r\n",
	} {
		f.Add([]byte(put+chunked+body+next), uint8(4))
	}
	f.Add([]byte("PUT / HTTP/1.2\r\nHost: h\r\n"+chunked+"0\r\n\r\n"+next), uint8(4))
	f.Add([]byte("GET / HTTP/1.1\r\nHost: h\r\n"+chunked+"1\r\na\r\n0\r\n\r\n"+next), uint8(4))
	r := newRecorder(f)
	f.Fuzz(func(t *testing.T, stream []byte, piece uint8) {
		whole, cut := r.serve(stream, len(stream)), r.serve(stream, int(piece)+1)
		if !slices.EqualFunc(whole, cut, parsed.equal) {
			t.Fatalf("in one packet: %+v\nin pieces: %+v", whole, cut)
		}
		in := bufio.NewReaderSize(bytes.NewReader(stream), len(stream)+16)
		for _, got := range whole {
			// Targets are passed on as they came, so nothing requires that net/url can decode them.
			if _, err := url.ParseRequestURI("http://" + got.host + got.target); err != nil && got.target != "*" {
				return
			}
			want, err := parseWithNetHTTP(in)
			if err != nil || !got.equal(want) {
				t.Fatalf("got %+v\nnet/http gives %+v, %v", got, want, err)
			}
		}
	})
}
