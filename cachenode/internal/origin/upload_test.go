package origin

import (
	"bytes"
	"crypto/x509"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"fingerpost/internal/model/cdni"
	"fingerpost/internal/test/testkit"
)

// overBothProtocols runs a test against an origin over http, and over https.
func overBothProtocols(t *testing.T, handler http.HandlerFunc, test func(*testing.T, *Client, *cdni.Source, *httptest.Server)) {
	for name, start := range map[string]func(http.Handler) *httptest.Server{"http": httptest.NewServer, "https": httptest.NewTLSServer} {
		t.Run(name, func(t *testing.T) {
			server := start(handler)
			defer server.Close()
			c, source := newClient(t), sourceAt(server.Listener.Addr().String())
			if server.TLS != nil {
				roots := x509.NewCertPool()
				roots.AddCert(server.Certificate())
				c.SetRoots(roots)
				source.TLS = true
			}
			test(t, c, source, server)
		})
	}
}

func posting(body io.Reader, length int64) *Request {
	return &Request{Method: http.MethodPost, Host: "a.test", URI: "/", Body: body, ContentLength: length}
}

func TestBodiesArriveWholeWithTheirFraming(t *testing.T) {
	echo := func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		fmt.Fprintf(w, "%q %s", r.Header.Get("Content-Length"), body)
	}
	overBothProtocols(t, echo, func(t *testing.T, c *Client, source *cdni.Source, _ *httptest.Server) {
		random := rand.New(rand.NewPCG(9, 10))
		for range 60 {
			text := strings.Repeat("0123456789", 10_000)[:[]int{0, 1, uploadPieceBytes, 99_999}[random.IntN(4)]]
			body := []func(io.Reader) io.Reader{iotest.HalfReader, iotest.DataErrReader}[random.IntN(2)](strings.NewReader(text))
			length, stated := int64(len(text)), fmt.Sprint(len(text))
			if random.IntN(2) == 0 {
				length, stated = -1, ""
			}
			if got, err := outcome(c, metadata(source), posting(body, length)); got != fmt.Sprintf("200 %q %s", stated, text) || err != nil {
				t.Fatalf("%d bytes, stated as %d: got %.40q, %v", len(text), length, got, err)
			}
		}
		expectError(t, c, metadata(source), posting(strings.NewReader("short"), 9), ErrUpload)
		expectError(t, c, metadata(source), posting(strings.NewReader("GET /smuggled HTTP/1.1\r\n\r\n"), 1), ErrUpload)
	})
}

func TestOriginMayAnswerBeforeItHasTheBody(t *testing.T) {
	refuse := func(w http.ResponseWriter, r *http.Request) {
		_ = http.NewResponseController(w).EnableFullDuplex()
		w.Header().Set("Content-Length", "0")
		w.WriteHeader(http.StatusRequestEntityTooLarge)
		w.(http.Flusher).Flush()
		_, _ = io.Copy(io.Discard, r.Body)
	}
	overBothProtocols(t, refuse, func(t *testing.T, c *Client, source *cdni.Source, _ *httptest.Server) {
		endless := readerFunc(func(p []byte) (int, error) { return len(p), nil })
		expect(t, c, metadata(source), posting(endless, -1), "413 ")
		if c.transport.pools.idle != 0 {
			t.Error("a connection was kept in the middle of a request's body")
		}
	})
}

func TestTimeoutRunsOnlyWhileTheOriginIsWaitedFor(t *testing.T) {
	if testing.Short() {
		t.Skip("it outwaits a timeout")
	}
	o := newHeldOrigin(t)
	c, source := newClient(t), o.impatiently()
	held := posting(strings.NewReader("x"), 1)
	held.URI = "/held"
	expectError(t, c, metadata(source), held, ErrTimeout)

	source.Timeout = 2 * time.Second
	slow := posting(readerFunc(func([]byte) (int, error) {
		time.Sleep(source.Timeout + impatient)
		return 0, io.EOF
	}), -1)
	slow.URI = "/ok"
	expect(t, c, metadata(source), slow, "200 ")
}

func TestConnectionIsReusedUntilTheOriginClosesIt(t *testing.T) {
	saysPeer := func(w http.ResponseWriter, r *http.Request) {
		_, _ = io.Copy(io.Discard, r.Body)
		_, _ = io.WriteString(w, r.RemoteAddr)
	}
	overBothProtocols(t, saysPeer, func(t *testing.T, c *Client, source *cdni.Source, server *httptest.Server) {
		m := metadata(source)
		peer, err := outcome(c, m, get("/"))
		testkit.Must(t, err)
		expect(t, c, m, get("/"), peer)
		expect(t, c, m, posting(bytes.NewReader([]byte("x")), 1), peer)
		server.CloseClientConnections()
		// A POST cannot be sent again, so it must not be given a connection that is known to be closed.
		if next, err := outcome(c, m, posting(strings.NewReader("x"), 1)); next == peer || err != nil {
			t.Errorf("after %s closed: %s, %v", peer, next, err)
		}
	})
}

func TestFieldsThatConnectionNamesAreDropped(t *testing.T) {
	answers := func(w http.ResponseWriter, r *http.Request) {
		_, _ = io.Copy(io.Discard, r.Body)
		conn, _, _ := http.NewResponseController(w).Hijack()
		defer conn.Close()
		_, _ = io.WriteString(conn, unescape(r.URL.RawQuery)+"X-Hop: 1\r\nX-End: 1\r\nContent-Length: 0\r\n\r\n")
	}
	overBothProtocols(t, answers, func(t *testing.T, c *Client, source *cdni.Source, _ *httptest.Server) {
		for _, start := range []string{
			"HTTP/1.1 200 OK\r\nConnection: close, X-Hop\r\n",
			"HTTP/1.1 404 No\r\nconnection: x-hop\r\nConnection: CLOSE\r\n",
			"HTTP/1.1 200 OK\r\nConnection: keep-alive,\r\n X-Hop\r\n",
			"HTTP/1.0 200 OK\nConnection: X-Hop\n",
			"HTTP/1.1 103 Hints\r\nConnection: X-End\r\n\r\nHTTP/1.1 200 OK\r\nX-Long: " + strings.Repeat("x", 9000) + "\r\nConnection: X-Hop,close\r\n",
		} {
			for _, req := range []*Request{get(""), {Method: http.MethodHead}, posting(strings.NewReader("x"), 1)} {
				req.URI = "/?" + strings.NewReplacer(" ", "%20", "\r", "%0D", "\n", "%0A").Replace(start)
				resp, err := c.Fetch(metadata(source), *req)
				testkit.Must(t, err)
				discard(resp)
				c.Close()
				if fieldOf(resp, "X-Hop") != "" || fieldOf(resp, "X-End") != "1" {
					t.Errorf("%s, answered with %.60q: got %.200v", req.Method, start, resp.Fields)
				}
			}
		}
	})
}
