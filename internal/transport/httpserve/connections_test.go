package httpserve_test

import (
	"bufio"
	"context"
	"io"
	"net/http"
	"testing"
	"time"

	"github.com/valyala/fasthttp"

	"fingerpost/internal/test/httptestkit"
	"fingerpost/internal/test/testkit"
	"fingerpost/internal/transport/httpserve"
)

func TestAHeadThatCanNeverEndIsRefusedAtOnce(t *testing.T) {
	server, listener := httptestkit.Prepare(t, echo, httpserve.Limits{HeaderTimeout: time.Hour})
	server.Serve(listener)
	for head, why := range map[string]string{
		"\r\n\r\nGET / HTTP/1.1\r\nHost: h\n\n":   "a line ends without a carriage return\n",
		"GET / HTTP/1.1\r\nHost: h\r\n\n":         "a line ends without a carriage return\n",
		"GET / HTTP/1.1\r\nHost: h\nA: b\r\n\r\n": "a line ends without a carriage return\n",
		"GET /\r\n": "the first line is not a request line\n",
		"GET / HTTP/1.1\r\nHost: a\r\nHost: b\r\n\r\n": "malformed request\n",
		"GET http://a\\b/ HTTP/1.1\r\nHost: h\r\n\r\n": "malformed request target\n",
		"CONNECT / HTTP/1.1\r\nHost: h\r\n\r\n":        "malformed request target\n",
	} {
		response, err := http.ReadResponse(bufio.NewReader(dial(t, listener.Addr().String(), head)), nil)
		testkit.Must(t, err)
		body, _ := io.ReadAll(response.Body)
		response.Body.Close()
		if response.StatusCode != http.StatusBadRequest || string(body) != why {
			t.Errorf("%q: got %d %q", head, response.StatusCode, body)
		}
	}
}

func TestAtTheCapAKeptAliveConnectionGivesWayAndABusyOneDoesNot(t *testing.T) {
	entered, release := make(chan bool), make(chan bool)
	server, listener := httptestkit.Prepare(t, func(ctx *fasthttp.RequestCtx) {
		if string(ctx.Request.Header.RequestURI()) == "/slow" {
			entered <- true
			<-release
		}
		echo(ctx)
	}, httpserve.Limits{MaxConnections: 1, IdleTimeout: time.Hour})
	server.Serve(listener)
	addr := listener.Addr().String()
	first := dial(t, addr, "GET /slow HTTP/1.1\r\nHost: h\r\n\r\n")
	<-entered
	if got := answers(t, dial(t, addr, "")); got != "" {
		t.Errorf("a connection over the cap got %q", got)
	}
	close(release)
	testkit.Eventually(t, "a new connection is served", func() bool {
		answer, _ := io.ReadAll(dial(t, addr, "GET / HTTP/1.0\r\nHost: h\r\n\r\n"))
		return len(answer) > 0
	})
	if got := answers(t, first); got != "h /slow" {
		t.Errorf("the first connection got %q before it was closed", got)
	}
}

func TestAWaitingHandlerLearnsThatItsStreamHasGone(t *testing.T) {
	ctx, leave := context.WithCancel(t.Context())
	defer leave()
	learnt := make(chan bool)
	addr, trust := httptestkit.ServeTLS(t, func(request *fasthttp.RequestCtx) {
		gone := httpserve.Gone(request)
		select {
		case <-gone:
			t.Error("the viewer is said to have gone while it waits")
		default:
		}
		leave()
		<-gone
		close(learnt)
	})
	transport := &http.Transport{TLSClientConfig: trust, ForceAttemptHTTP2: true}
	defer transport.CloseIdleConnections()
	request, _ := http.NewRequestWithContext(ctx, http.MethodGet, "https://"+addr, nil)
	if response, err := transport.RoundTrip(request); err == nil {
		response.Body.Close()
	}
	<-learnt
}
