package origin

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"maps"
	"math/rand/v2"
	"net"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"fingerpost/cachenode/internal/message"
	"fingerpost/internal/test/testkit"
)

// wireAnswers are by path. After one that is marked, the origin closes the connection.
var wireAnswers = map[string]struct {
	text   string
	closes bool
}{
	"length":        {text: "HTTP/1.1 200 OK\r\nContent-Length: 5\r\n\r\nhello"},
	"large":         {text: "HTTP/1.1 200 OK\r\nContent-Length: 400000\r\n\r\n" + strings.Repeat("x", 400_000)},
	"chunked":       {text: "HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nab\r\n0\r\nA: b\r\n\r\n"},
	"empty":         {text: "HTTP/1.1 304 Not Modified\r\nContent-Length: 5\r\n\r\n"},
	"none":          {text: "HTTP/1.1 200 OK\r\nContent-Length: 0\r\n\r\n"},
	"upgrade":       {text: "HTTP/1.1 101 Switching Protocols\r\n\r\n", closes: true},
	"hints":         {text: "HTTP/1.1 103 Early Hints\r\n\r\nHTTP/1.1 204 No Content\r\n\r\n"},
	"surplus":       {text: "HTTP/1.1 200 OK\r\nContent-Length: 1\r\n\r\naHTTP/1.1 200 OK\r\nContent-Length: 6\r\n\r\npoison"},
	"says-close":    {text: "HTTP/1.1 200 OK\r\nConnection: close\r\nContent-Length: 1\r\n\r\na", closes: true},
	"closes":        {text: "HTTP/1.1 200 OK\r\nContent-Length: 1\r\n\r\na", closes: true},
	"unframed":      {text: "HTTP/1.0 200 OK\r\n\r\nto the end", closes: true},
	"short":         {text: "HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\nabc", closes: true},
	"broken-chunks": {text: "HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nab\r\n", closes: true},
	"garbage":       {text: "nonsense\r\n\r\n"},
	"huge-head":     {text: "HTTP/1.1 200 OK\r\nA: " + strings.Repeat("a", maxHeaderBytes) + "\r\nContent-Length: 0\r\n\r\n"},
	"nothing":       {closes: true},
}

func serveWireAnswers(t *testing.T) (address string, connections *atomic.Int64) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	testkit.Must(t, err)
	t.Cleanup(func() { listener.Close() })
	connections = new(atomic.Int64)
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			connections.Add(1)
			go func() {
				defer conn.Close()
				for r := bufio.NewReader(conn); ; {
					req, err := http.ReadRequest(r)
					if err != nil {
						return
					}
					answer := wireAnswers[req.URL.Path[1:]]
					if _, err := io.WriteString(conn, answer.text); err != nil || answer.closes {
						return
					}
				}
			}()
		}
	}()
	return listener.Addr().String(), connections
}

// outcomeOf reads at most limit bytes of the answer.
func outcomeOf(ask func(*outgoing) (Response, contact, error), address, path string, limit int64) string {
	resp, _, err := ask(&outgoing{method: http.MethodGet, scheme: "http", address: address, host: "a.test", uri: "/" + path})
	if err != nil {
		return "no answer"
	}
	defer resp.Body.Close()
	body, err := io.ReadAll(io.LimitReader(resp.Body, limit))
	return fmt.Sprint(describe(resp), len(body), string(body[:min(len(body), 20)]), err)
}

// describe leaves out the order and the case of names, which net/http does not keep.
func describe(resp Response) string {
	var h message.Header
	h.Share(resp.Fields)
	return fmt.Sprintf("%d %q %d", resp.Status, h.HTTP(), resp.Length)
}

// askThroughNetHTTP is the transport's slow twin.
func askThroughNetHTTP(out *outgoing) (Response, contact, error) {
	// With a connection for each request, no answer of the twin's can be coloured by the one before.
	twin := &http.Transport{DisableKeepAlives: true, DisableCompression: true, MaxResponseHeaderBytes: maxHeaderBytes}
	resp, err := twin.RoundTrip(&http.Request{Method: out.method, URL: verbatimURL(out.scheme, out.address, out.host, out.uri), Host: out.host, Header: out.header.HTTP()})
	if err != nil {
		return Response{}, contact{}, err
	}
	if resp.StatusCode < http.StatusOK {
		resp.Body.Close()
		return Response{}, contact{}, fmt.Errorf("unexpected status %d", resp.StatusCode)
	}
	return responseOf(resp), contact{}, nil
}

func responseOf(resp *http.Response) Response {
	return Response{Status: resp.StatusCode, Fields: fieldsOf(resp.Header), Length: resp.ContentLength, Body: resp.Body}
}

func TestDirectRequestsAgreeWithNetHTTP(t *testing.T) {
	address, _ := serveWireAnswers(t)
	via := &newClient(t).transport
	paths, random := slices.Sorted(maps.Keys(wireAnswers)), rand.New(rand.NewPCG(1, 2))
	for i := range 400 {
		path, limit := paths[random.IntN(len(paths))], []int64{1, 1 << 20, 1 << 20}[random.IntN(3)]
		if got, want := outcomeOf(via.ask, address, path, limit), outcomeOf(askThroughNetHTTP, address, path, limit); got != want {
			t.Fatalf("request %d, for %s: got %s, want %s", i, path, got, want)
		}
	}
}

func TestDirectConnectionIsKeptUntilToldToClose(t *testing.T) {
	address, connections := serveWireAnswers(t)
	via := &newClient(t).transport
	for round := range int64(2) {
		for _, path := range []string{"length", "large", "chunked", "empty", "none", "hints"} {
			outcomeOf(via.ask, address, path, 1<<20)
		}
		via.pools.closeIdle(0)
		if connections.Load() != round+1 {
			t.Fatalf("%d connections after %d rounds", connections.Load(), round+1)
		}
	}
}

func TestEndOfTheContextEndsAFetchThatWaits(t *testing.T) {
	for _, method := range []string{http.MethodGet, http.MethodDelete} {
		ctx, cancel := context.WithCancel(t.Context())
		m := metadata(sourceAt(serve(t, func(_ http.ResponseWriter, r *http.Request) {
			cancel()
			<-r.Context().Done()
		})))
		expectError(t, NewClient(ctx, Options{}), m, &Request{Method: method, Host: "a.test", URI: "/"}, context.Canceled)
	}
}
