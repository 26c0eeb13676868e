package e2e

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"net/http"
	"sync/atomic"
	"testing"

	"fingerpost/internal/test/testkit"
)

func TestAPushWhoseBodyIsReadLateDoesNotUndoALaterOne(t *testing.T) {
	t.Parallel()
	s := newSite(t, routerFiles).start()
	conn, err := net.Dial("tcp", s.admin)
	testkit.Must(t, err)
	defer conn.Close()
	answers := bufio.NewReader(conn)
	send := func(text string, want int) {
		_, err := io.WriteString(conn, text)
		testkit.Must(t, err)
		resp, err := http.ReadResponse(answers, nil)
		testkit.Must(t, err)
		defer resp.Body.Close()
		equal(t, "the status", resp.StatusCode, want)
	}
	earlier := hostIndex("127.0.0.1:9", "earlier.ucdn.example.com")
	send(fmt.Sprintf("PUT /v1/metadata HTTP/1.1\r\nHost: %s\r\nContent-Type: application/json\r\nContent-Length: %d\r\nExpect: 100-continue\r\n\r\n",
		s.admin, len(earlier)), http.StatusContinue)
	s.api("PUT /v1/metadata", hostIndex("127.0.0.1:9", "later.ucdn.example.com")).want(http.StatusOK)
	send(earlier, http.StatusOK)
	s.api("GET /v1/metadata", "").want(http.StatusOK, "later.ucdn.example.com")
}

func TestASlowPushDoesNotUndoALaterOneWhoseLinkWasRefreshed(t *testing.T) {
	t.Parallel()
	var asked atomic.Int64
	changing := &heldPeer{addr: startOrigin(t, func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Cache-Control", "max-age=1")
		fmt.Fprintf(w, `{"metadata": [{"generic-metadata-type": "MI.Grouping", "generic-metadata-value": {"ccid": "%d"}}]}`, asked.Add(1))
	})}
	held := holdPeer(t, `{"metadata": []}`)
	s := newSite(t, routerFiles).start()
	slow := s.inBackground("PUT", "/v1/metadata", held.linkedHosts())
	held.awaitRequest(t)
	s.api("PUT /v1/metadata", changing.linkedHosts()).want(http.StatusOK)
	testkit.Eventually(t, "a refreshed link has gone live", func() bool { return asked.Load() >= 3 })
	held.release()
	equal(t, "the status of the slow push", <-slow, http.StatusOK)
	s.api("GET /v1/metadata", "").want(http.StatusOK, changing.addr)
}
