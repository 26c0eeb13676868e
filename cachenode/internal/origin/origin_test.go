package origin

import (
	"bufio"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"strings"
	"sync/atomic"
	"testing"
	"testing/iotest"
	"time"

	"fingerpost/cachenode/internal/message"
	"fingerpost/internal/model/cdni"
	"fingerpost/internal/test/testkit"
)

// impatient is a timeout for a source that never answers, so no test depends on its length.
const impatient = 300 * time.Millisecond

func newClient(t *testing.T) *Client {
	c := NewClient(t.Context(), Options{})
	t.Cleanup(c.Close)
	return c
}

func serve(t *testing.T, handler http.HandlerFunc) string {
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	return server.Listener.Addr().String()
}

func says(t *testing.T, status int, body string) string {
	return serve(t, func(w http.ResponseWriter, _ *http.Request) {
		w.WriteHeader(status)
		_, _ = io.WriteString(w, body)
	})
}

func sourceAt(addresses ...string) *cdni.Source {
	source := &cdni.Source{}
	for _, address := range addresses {
		at := netip.MustParseAddrPort(address)
		source.Endpoints = append(source.Endpoints, cdni.Endpoint{Name: at.Addr().String(), Port: at.Port()})
	}
	return source
}

func metadata(sources ...*cdni.Source) *cdni.Metadata {
	return &cdni.Metadata{Sources: &cdni.Sources{List: sources}}
}

func get(uri string) *Request {
	return &Request{Method: http.MethodGet, Host: "video.example.test", URI: uri}
}

// outcome is "STATUS BODY".
func outcome(c *Client, m *cdni.Metadata, req *Request) (string, error) {
	resp, err := c.Fetch(m, *req)
	if err != nil {
		return "", err
	}
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	return fmt.Sprintf("%d %s", resp.Status, body), err
}

func expect(t *testing.T, c *Client, m *cdni.Metadata, req *Request, want string) {
	t.Helper()
	if got, err := outcome(c, m, req); got != want || err != nil {
		t.Errorf("%s %s: got %q, %v; want %q", req.Method, req.URI, got, err, want)
	}
}

func expectError(t *testing.T, c *Client, m *cdni.Metadata, req *Request, want error) {
	t.Helper()
	if got, err := outcome(c, m, req); !errors.Is(err, want) {
		t.Errorf("%s %s: got %q, %v; want the error %q", req.Method, req.URI, got, err, want)
	}
}

// mirror answers each request with the bytes of its head.
func mirror(t *testing.T) string {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	testkit.Must(t, err)
	t.Cleanup(func() { listener.Close() })
	go func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			var head strings.Builder
			for lines := bufio.NewScanner(conn); lines.Scan() && lines.Text() != ""; {
				head.WriteString(lines.Text() + "\n")
			}
			fmt.Fprintf(conn, "HTTP/1.1 200 OK\r\nConnection: close\r\nContent-Length: %d\r\n\r\n%s", head.Len(), &head)
			conn.Close()
		}
	}()
	return listener.Addr().String()
}

func TestRequestGoesOutByteForByteWithNothingAdded(t *testing.T) {
	c, m := newClient(t), metadata(sourceAt(mirror(t)))
	for _, uri := range []string{
		"/a.ism;p=1/manifest(format=x).m3u8?b=2&a=1&a=", "/a//b/c%2Fd%2Be", "//a/%2f", "//a|b", "/a?", "/a/../b", "/%zz|é^?x=%&y=|", "/",
	} {
		expect(t, c, m, get(uri), "200 GET "+uri+" HTTP/1.1\nHost: video.example.test\n")
	}
	for _, uri := range []string{"/a b", "/a\r\nX: y", "a", ""} {
		expectError(t, c, m, get(uri), ErrPath)
	}
}

func TestOriginHostWebrootAndHeaderAuth(t *testing.T) {
	source := sourceAt(mirror(t))
	source.OriginHost, source.Webroot = "internal.example.test", "/prod"
	source.HeaderAuth = &cdni.HeaderAuth{Name: "x-key", Value: "ours"}
	req := get("/a/../b?up=../..")
	req.Fields = message.FromHTTP(http.Header{"X-Key": {"the viewer's"}})
	c, m := newClient(t), metadata(source)
	expect(t, c, m, req, "200 GET /prod/a/../b?up=../.. HTTP/1.1\nHost: internal.example.test\nX-Key: ours\n")
	if len(req.Fields) != 1 || req.Fields[0].Value != "the viewer's" {
		t.Errorf("the caller's header became %v", req.Fields)
	}
	for _, uri := range []string{
		"/..", "/a/../../b", "/%2e%2E/b", "/..%2fb", "/a/..%5c..%5cb", "//../b", "/./../b", "/..;x/b", "/%252e%252e/b", "/a%2fb/../../c",
	} {
		expectError(t, c, m, get(uri), ErrPath)
	}
}

func TestEncodedBodyIsNotDecoded(t *testing.T) {
	address := serve(t, func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Encoding", "gzip")
		_, _ = io.WriteString(w, "as sent")
	})
	expect(t, newClient(t), metadata(sourceAt(address)), get("/"), "200 as sent")
}

func TestFailover(t *testing.T) {
	dead := testkit.FreeAddr(t)
	on503 := func(addresses ...string) *cdni.Source {
		source := sourceAt(addresses...)
		source.FailoverErrors.Add(503)
		return source
	}
	silent := sourceAt(serve(t, func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() }))
	silent.Timeout = impatient
	good := sourceAt(says(t, 200, "good"))
	for name, test := range map[string]struct {
		sources []*cdni.Source
		want    string
	}{
		"the first source is preferred": {[]*cdni.Source{sourceAt(says(t, 200, "first")), good}, "200 first"},
		"a dead source":                 {[]*cdni.Source{sourceAt(dead), good}, "200 good"},
		"a dead endpoint":               {[]*cdni.Source{sourceAt(dead, says(t, 200, "twin")), good}, "200 twin"},
		"a silent source":               {[]*cdni.Source{silent, good}, "200 good"},
		"a listed status":               {[]*cdni.Source{on503(says(t, 503, "busy")), good}, "200 good"},
		"an unlisted status":            {[]*cdni.Source{on503(says(t, 500, "broken")), good}, "500 broken"},
		"nothing better than a refusal": {[]*cdni.Source{on503(says(t, 503, "busy")), sourceAt(dead)}, "503 busy"},
	} {
		t.Run(name, func(t *testing.T) { expect(t, newClient(t), metadata(test.sources...), get("/"), test.want) })
	}
	expectError(t, newClient(t), metadata(sourceAt(dead)), get("/"), ErrUnreachable)
	expectError(t, newClient(t), metadata(silent), get("/"), ErrTimeout)
	expectError(t, newClient(t), &cdni.Metadata{}, get("/"), ErrUnreachable)
}

func TestBodyIsSentOnlyOnce(t *testing.T) {
	echo := sourceAt(serve(t, func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		_, _ = w.Write(body)
	}))
	busy := sourceAt(says(t, 503, "busy"))
	busy.FailoverErrors.Add(503)
	hangsUp := sourceAt(serve(t, func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) }))
	post := func(body io.Reader) *Request {
		return &Request{Method: http.MethodPost, Host: "a.test", URI: "/", Body: body, ContentLength: -1}
	}
	c := newClient(t)
	expect(t, c, metadata(sourceAt(testkit.FreeAddr(t)), echo), post(strings.NewReader("order")), "200 order")
	expect(t, c, metadata(busy, echo), post(strings.NewReader("order")), "503 busy")
	expectError(t, c, metadata(hangsUp, echo), post(strings.NewReader("order")), ErrUnreachable)
	expectError(t, c, metadata(echo), post(iotest.ErrReader(io.ErrUnexpectedEOF)), ErrUpload)
}

func TestFailingEndpointIsRestedThenRetried(t *testing.T) {
	var asked atomic.Int32
	var mended atomic.Bool
	flaky := sourceAt(serve(t, func(w http.ResponseWriter, _ *http.Request) {
		asked.Add(1)
		if !mended.Load() {
			panic(http.ErrAbortHandler)
		}
		_, _ = io.WriteString(w, "first")
	}))
	c, m, now := newClient(t), metadata(flaky, sourceAt(says(t, 200, "second"))), time.Now()
	c.now = func() time.Time { return now }
	round := func(wait time.Duration, want string, wantAsked int32) {
		t.Helper()
		now = now.Add(wait)
		for range 5 {
			expect(t, c, m, get("/"), want)
		}
		if got := asked.Swap(0); got != wantAsked {
			t.Errorf("the failing endpoint was asked %d times, want %d", got, wantAsked)
		}
	}
	round(0, "200 second", failuresToRest)
	round(firstRest, "200 second", 1)
	round(firstRest, "200 second", 0) // the rest has doubled
	mended.Store(true)
	round(firstRest, "200 first", 5)
}

func TestRestingEndpointIsStillTriedWhenItIsTheOnlyOne(t *testing.T) {
	address := says(t, 200, "back")
	c := newClient(t)
	c.rests.fail(address, false, time.Now().Add(time.Hour))
	expect(t, c, metadata(sourceAt(address)), get("/"), "200 back")
}

func TestBrokenBodyIsAnErrorAndItsConnectionIsNotReused(t *testing.T) {
	peers, dropped := make(chan string, 8), make(chan struct{})
	source := sourceAt(serve(t, func(w http.ResponseWriter, r *http.Request) {
		peers <- r.RemoteAddr
		if r.URL.Path == "/whole" {
			return
		}
		w.Header().Set("Content-Length", "1000")
		_, _ = io.WriteString(w, "part")
		w.(http.Flusher).Flush()
		if r.URL.Path == "/stall" {
			<-r.Context().Done()
			close(dropped)
		}
	}))
	c, m := newClient(t), metadata(source)
	expect(t, c, m, get("/whole"), "200 ")
	source.Timeout = time.Second
	expectError(t, c, m, get("/stall"), ErrTimeout)
	<-dropped
	source.Timeout = 0
	expectError(t, c, m, get("/short"), io.ErrUnexpectedEOF)
	if whole, stalled, next := <-peers, <-peers, <-peers; whole != stalled || stalled == next {
		t.Errorf("connections were %s, %s, %s; want the first reused once, and not after the stall", whole, stalled, next)
	}
}

func TestTLSNameAndCertificate(t *testing.T) {
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		fmt.Fprintf(w, "%s sni=%s", r.Proto, r.TLS.ServerName)
	}))
	server.Config.ErrorLog = log.New(io.Discard, "", 0)
	server.StartTLS()
	defer server.Close()
	named := func(name string) *cdni.Metadata {
		source := sourceAt(server.Listener.Addr().String())
		source.TLS, source.SNIHost = true, name
		return metadata(source)
	}
	c := newClient(t)
	expectError(t, c, named(""), get("/"), ErrUnreachable)
	roots := x509.NewCertPool()
	roots.AddCert(server.Certificate())
	c.SetRoots(roots)
	expect(t, c, named(""), get("/"), "200 HTTP/1.1 sni=")
	expect(t, c, named("example.com"), get("/"), "200 HTTP/1.1 sni=example.com")
	expectError(t, c, named("other.test"), get("/"), ErrUnreachable)
	c.SetRoots(x509.NewCertPool())
	expectError(t, c, named("example.com"), get("/"), ErrUnreachable)
}
