package httpserve_test

import (
	"bufio"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"net/netip"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/pires/go-proxyproto"
	"github.com/valyala/fasthttp"

	"fingerpost/internal/test/httptestkit"
	"fingerpost/internal/test/testkit"
	"fingerpost/internal/transport/httpserve"
)

// echo answers with the host, target and body that it was given.
func echo(ctx *fasthttp.RequestCtx) {
	var data []byte
	if body, _ := httpserve.Body(ctx); body != nil {
		var err error
		if data, err = io.ReadAll(body); errors.Is(err, httpserve.ErrBodyTooLarge) {
			httpserve.Error(ctx, http.StatusRequestEntityTooLarge, "")
			return
		} else if err != nil {
			httpserve.Error(ctx, http.StatusBadRequest, "")
			return
		}
	}
	_ = httpserve.Begin(ctx, http.StatusOK).Send(fmt.Appendf(nil, "%s %s %s", ctx.Request.Header.Host(), ctx.Request.Header.RequestURI(), data))
}

func trusted(prefixes ...string) (trust httpserve.Trust) {
	for _, prefix := range prefixes {
		trust = append(trust, netip.MustParsePrefix(prefix))
	}
	return trust
}

func dial(t *testing.T, addr, send string) net.Conn {
	t.Helper()
	conn, err := net.Dial("tcp", addr)
	testkit.Must(t, err)
	t.Cleanup(func() { conn.Close() })
	testkit.Must(t, conn.SetDeadline(time.Now().Add(time.Minute)))
	_, err = io.WriteString(conn, send)
	testkit.Must(t, err)
	return conn
}

// answers reads until the server closes: each status, and the body of each 200.
func answers(t *testing.T, conn net.Conn) string {
	t.Helper()
	var seen []string
	for r := bufio.NewReader(conn); ; {
		if _, err := r.Peek(1); errors.Is(err, io.EOF) {
			return strings.Join(seen, "|")
		}
		response, err := http.ReadResponse(r, nil)
		testkit.Must(t, err)
		body, _ := io.ReadAll(response.Body)
		response.Body.Close()
		if response.StatusCode != http.StatusOK {
			body = []byte(response.Status[:3])
		}
		seen = append(seen, strings.TrimSpace(string(body)))
	}
}

func TestRequestsOnTheWire(t *testing.T) {
	server, listener := httptestkit.Prepare(t, echo, httpserve.Limits{MaxBodySize: 8})
	server.Serve(listener)
	const (
		one  = "GET /1 HTTP/1.1\r\nHost: h\r\n\r\n"
		last = "GET /2 HTTP/1.1\r\nHost: h\r\nConnection: close\r\n\r\n"
		put  = "PUT / HTTP/1.1\r\nHost: h\r\n"
	)
	for name, c := range map[string]struct{ send, want string }{
		"long pipeline":        {strings.Repeat(one, 50) + last, strings.Repeat("h /1|", 50) + "h /2"},
		"garbage in pipeline":  {one + "nonsense\r\n\r\n", "h /1|400"},
		"raw target":           {"GET /a//b/../c%2Fd;p?b=2&a= HTTP/1.0\r\nHost: h\r\n\r\n", "h /a//b/../c%2Fd;p?b=2&a="},
		"absolute form":        {"GET http://other?q HTTP/1.0\r\nHost: h\r\n\r\n", "other /?q"},
		"relative target":      {"GET a/b HTTP/1.0\r\nHost: h\r\n\r\n", "400"},
		"HTTP/1.0 keep-alive":  {"GET /1 HTTP/1.0\r\nHost: h\r\nConnection: keep-alive\r\n\r\n" + last, "h /1|h /2"},
		"body, then a request": {put + "Content-Length: 3\r\n\r\nabc" + last, "h / abc|h /2"},
		"expect, in pipeline":  {one + put + "Expect: 100-continue\r\nContent-Length: 3\r\n\r\nabc" + last, "h /1|100|h / abc|h /2"},
		"both framings":        {put + "Content-Length: 5\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n\r\n" + last, "400"},
		"both, other order":    {put + "transfer-encoding: chunked\r\ncontent-length: 5\r\n\r\n0\r\n\r\n" + last, "400"},
		"identity coding":      {put + "Transfer-Encoding: identity\r\n\r\n" + last, "400"},
		"bare line feeds":      {"\r\n\nGET / HTTP/1.1\nHost: h\n\n", "400"},
		"another version":      {"GET / HTTP/2.0\r\nHost: h\r\n\r\n", "505"},
		"target too long":      {"GET /" + strings.Repeat("a", 33<<10) + " HTTP/1.1\r\n\r\n", "414"},
		"bad host":             {"GET / HTTP/1.1\r\nHost: user@h\r\n\r\n", "400"},
		"blank lines first":    {"\r\n\r\n" + last, "h /2"},
		"two lengths":          {put + "Content-Length: 1\r\nContent-Length: 2\r\n\r\nab", "400"},
		"declared too large":   {put + "Content-Length: 9\r\n\r\n123456789" + last, "413"},
		"chunked too large":    {put + "Transfer-Encoding: chunked\r\n\r\n9\r\n123456789\r\n0\r\n\r\n" + last, "413"},
		"header too large":     {put + "Cookie: " + strings.Repeat("c", 33<<10) + "\r\n\r\n", "431"},
	} {
		if got := answers(t, dial(t, listener.Addr().String(), c.send)); got != c.want {
			t.Errorf("%s: got %q, want %q", name, got, c.want)
		}
	}
}

// TLS takes the plain loop, so it is the twin of the one that waits inside the poller.
func TestRequestsAreAnsweredHoweverTheyAreCutUp(t *testing.T) {
	certificate := testkit.NewCertificate(t, "127.0.0.1")
	server, plain := httptestkit.Prepare(t, echo, httpserve.Limits{})
	secure, err := net.Listen("tcp", "127.0.0.1:0")
	testkit.Must(t, err)
	server.Update(httpserve.Settings{TLS: &tls.Config{Certificates: []tls.Certificate{certificate.TLS}}})
	server.Serve(plain)
	server.ServeTLS(secure)
	for seed := range uint64(200) {
		random := rand.New(rand.NewPCG(seed/2, 0))
		conn := dial(t, []net.Listener{plain, secure}[seed%2].Addr().String(), "")
		if seed%2 == 1 {
			conn = tls.Client(conn, &tls.Config{RootCAs: certificate.Pool, ServerName: "127.0.0.1"})
		}
		var stream string
		var want []string
		for i := range 20 {
			body := []string{"", "", "abc", "ab\r\n\r\n"}[random.IntN(4)]
			framing := fmt.Sprintf("Content-Length: %d\r\n\r\n%s", len(body), body)
			if body != "" && random.IntN(2) == 0 {
				framing = fmt.Sprintf("Transfer-Encoding: chunked\r\n\r\n%x\r\n%s\r\n0\r\n\r\n", len(body), body)
			}
			stream += fmt.Sprintf("PUT /%d HTTP/1.1\r\nHost: h\r\n%s", i, framing)
			want = append(want, strings.TrimSpace(fmt.Sprintf("h /%d %s", i, body)))
		}
		for stream += "GET /last HTTP/1.0\r\nHost: h\r\n\r\n"; stream != ""; runtime.Gosched() {
			n, err := io.WriteString(conn, stream[:min(1+random.IntN(120), len(stream))])
			testkit.Must(t, err)
			stream = stream[n:]
		}
		if got, want := answers(t, conn), strings.Join(want, "|")+"|h /last"; got != want {
			t.Fatalf("seed %d: got %q, want %q", seed, got, want)
		}
	}
}

func TestAViewerThatClosesItsSideEarlyIsAnsweredAndLetGo(t *testing.T) {
	server, listener := httptestkit.Prepare(t, echo, httpserve.Limits{IdleTimeout: time.Hour})
	conn := dial(t, listener.Addr().String(), strings.Repeat("GET / HTTP/1.1\r\nHost: h\r\n\r\n", 2))
	testkit.Must(t, conn.(*net.TCPConn).CloseWrite())
	server.Serve(listener)
	if got := answers(t, conn); got != "h /|h /" {
		t.Errorf("got %q", got)
	}
}

func TestAnUploadThatStopsShortIsAnError(t *testing.T) {
	server, listener := httptestkit.Prepare(t, echo, httpserve.Limits{})
	server.Serve(listener)
	for _, framing := range []string{"Content-Length: 9\r\n\r\nabc", "Transfer-Encoding: chunked\r\n\r\n3\r\nabc\r\n"} {
		conn := dial(t, listener.Addr().String(), "PUT / HTTP/1.1\r\nHost: h\r\n"+framing)
		testkit.Must(t, conn.(*net.TCPConn).CloseWrite())
		if got := answers(t, conn); got != "400" {
			t.Errorf("%q: got %q, want 400", framing, got)
		}
	}
}

func TestEachTimeoutEndsItsKindOfSilence(t *testing.T) {
	const short, long = 200 * time.Millisecond, 10 * time.Minute
	for name, c := range map[string]struct {
		limits     httpserve.Limits
		send, want string
	}{
		"header":                  {httpserve.Limits{HeaderTimeout: short, IdleTimeout: long, StallTimeout: long}, "GET / HTTP/1.1\r\nHo", "408"},
		"idle":                    {httpserve.Limits{HeaderTimeout: 80 * time.Second, IdleTimeout: short, StallTimeout: long}, "GET / HTTP/1.1\r\nHost: h\r\n\r\n", "h /"},
		"idle after a blank line": {httpserve.Limits{HeaderTimeout: 80 * time.Second, IdleTimeout: short, StallTimeout: long}, "GET / HTTP/1.1\r\nHost: h\r\n\r\n\r\n", "h /"},
		"body":                    {httpserve.Limits{HeaderTimeout: 80 * time.Second, IdleTimeout: long, StallTimeout: short}, "PUT / HTTP/1.1\r\nHost: h\r\nContent-Length: 9\r\n\r\nabc", "400"},
	} {
		server, listener := httptestkit.Prepare(t, echo, c.limits)
		conn := dial(t, listener.Addr().String(), c.send)
		server.Serve(listener)
		if got := answers(t, conn); got != c.want {
			t.Errorf("%s: got %q, want %q", name, got, c.want)
		}
	}
}

func TestAViewerThatStopsReadingIsCutOff(t *testing.T) {
	result := make(chan error)
	server, listener := httptestkit.Prepare(t, func(ctx *fasthttp.RequestCtx) {
		result <- httpserve.Begin(ctx, http.StatusOK).Send(make([]byte, 64<<20))
	}, httpserve.Limits{StallTimeout: 50 * time.Millisecond})
	server.Serve(listener)
	dial(t, listener.Addr().String(), "GET / HTTP/1.1\r\nHost: h\r\n\r\n")
	if err, ok := errors.AsType[net.Error](<-result); !ok || !err.Timeout() {
		t.Fatalf("got %v, want a timeout", err)
	}
}

func TestConnectionsOverTheCapAreClosed(t *testing.T) {
	server, listener := httptestkit.Prepare(t, echo, httpserve.Limits{MaxConnections: 1, HeaderTimeout: time.Hour})
	server.Serve(listener)
	first := dial(t, listener.Addr().String(), "")
	if got := answers(t, dial(t, listener.Addr().String(), "")); got != "" {
		t.Errorf("the second connection got %q", got)
	}
	fmt.Fprint(first, "GET / HTTP/1.0\r\nHost: h\r\n\r\n")
	if got := answers(t, first); got != "h /" {
		t.Errorf("the first connection got %q", got)
	}
}

func TestShutdownFinishesWhatItStarted(t *testing.T) {
	entered, release, stopped := make(chan bool), make(chan bool), make(chan bool)
	server, listener := httptestkit.Prepare(t, func(ctx *fasthttp.RequestCtx) {
		close(entered)
		<-release
		echo(ctx)
	}, httpserve.Limits{HeaderTimeout: time.Hour})
	server.Serve(listener)
	idle, busy := dial(t, listener.Addr().String(), ""), dial(t, listener.Addr().String(), "GET / HTTP/1.1\r\nHost: h\r\n\r\n")
	<-entered
	go func() {
		server.Shutdown(context.Background())
		close(stopped)
	}()
	if got := answers(t, idle); got != "" {
		t.Errorf("the idle connection got %q", got)
	}
	close(release)
	if got := answers(t, busy); got != "h /" {
		t.Errorf("the busy connection got %q", got)
	}
	<-stopped
}

func TestWhoTheViewerIs(t *testing.T) {
	v2, err := proxyproto.HeaderProxyFromAddrs(2, &net.TCPAddr{IP: net.ParseIP("2001:db8::7"), Port: 7}, &net.TCPAddr{IP: net.IPv6loopback}).Format()
	testkit.Must(t, err)
	const v1 = "PROXY TCP4 203.0.113.9 192.0.2.1 4000 80\r\n"
	proxies := trusted("127.0.0.0/8", "10.0.0.0/8")
	for _, c := range []struct {
		trust                 httpserve.Trust
		opening, fields, want string
	}{
		{proxies, "", "X-Forwarded-For: 192.0.2.1, 198.51.100.7, 10.0.0.2", "198.51.100.7 false"},
		{nil, "", "X-Forwarded-For: 192.0.2.1\r\nX-Forwarded-Proto: https", "127.0.0.1 false"},
		{proxies, "", "x-forwarded-for: 192.0.2.1\r\nX-FORWARDED-FOR: 10.0.0.2,\r\nX-Forwarded-Proto: HTTPS", "192.0.2.1 true"},
		{proxies, "", "X-Forwarded-For: [2001:db8::1]:443\r\nX-Forwarded-Proto: https, http", "2001:db8::1 false"},
		{proxies, "", "X-Forwarded-For: ::ffff:192.0.2.1", "192.0.2.1 false"},
		{proxies, "", "X-Forwarded-For: 192.0.2.1:80", "192.0.2.1 false"},
		{proxies, "", "X-Forwarded-For: 192.0.2.1, [], 10.0.0.2", "10.0.0.2 false"},
		{proxies, v1, "X-Forwarded-For: 192.0.2.1", "203.0.113.9 false"},
		{proxies, string(v2), "Accept: */*", "2001:db8::7 false"},
		{nil, v1, "Accept: */*", "400"},
	} {
		server, listener := httptestkit.Prepare(t, func(ctx *fasthttp.RequestCtx) {
			viewer := c.trust.Viewer(ctx)
			_ = httpserve.Begin(ctx, http.StatusOK).Send(fmt.Append(nil, viewer.Addr, viewer.HTTPS))
		}, httpserve.Limits{})
		server.Update(httpserve.Settings{ProxyProtocolFrom: c.trust})
		server.Serve(listener)
		if got := answers(t, dial(t, listener.Addr().String(), c.opening+"GET / HTTP/1.0\r\nHost: h\r\n"+c.fields+"\r\n\r\n")); got != c.want {
			t.Errorf("%q %q: got %q, want %q", c.opening, c.fields, got, c.want)
		}
	}
}
