package e2e

import (
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"runtime"
	"strings"
	"sync/atomic"
	"testing"

	"fingerpost/internal/test/testkit"
)

// startWithDescriptors serves the site under a limit on open files.
func (s *site) startWithDescriptors(limit int) *site {
	s.t.Helper()
	s.Process = testkit.Start(s.t, s.dir, "sh", "-c", fmt.Sprintf(`ulimit -n %d && exec "$0" serve -c fingerpost.yaml`, limit), testkit.Binary(s.t))
	s.Await(`msg=serving`, `"msg":"serving"`)
	return s
}

// holdConnections opens connections that each send one of the openings, in turn, and then nothing.
func holdConnections(t *testing.T, addr string, count int, openings ...string) {
	t.Helper()
	for i := range count {
		conn, err := net.Dial("tcp", addr)
		testkit.Must(t, err)
		t.Cleanup(func() { conn.Close() })
		_, _ = io.WriteString(conn, openings[i%len(openings)]) // It may have given way already.
	}
}

// idleOpenings leave a connection silent, in the middle of a head, and kept alive.
var idleOpenings = []string{"", "GET /healthz HTTP/1.1\r\nHo", "GET /healthz HTTP/1.1\r\nHost: unknown.example\r\n\r\n"}

func TestIdleConnectionsLeaveDescriptorsForEverythingElse(t *testing.T) {
	t.Parallel()
	var checks atomic.Int32
	origin := startOrigin(t, func(w http.ResponseWriter, r *http.Request) {
		// Each check and each fetch then needs a new descriptor.
		w.Header().Set("Connection", "close")
		if r.URL.Path == "/health" {
			checks.Add(1)
		}
		fmt.Fprint(w, "from the origin")
	})
	s := newSite(t, routerFiles, map[string]string{"hosts.json": hostIndex(origin, videoHost), "fingerpost.yaml": `
admin: {listen: $ADMIN}
trusted-proxies: 127.0.0.1
router:
  metadata: hosts.json
  dns: {listen: $DNS, zones: [{origin: ucdn.example.com, file: ucdn.zone}], idle-timeout: 1h}
  http: {listen: $HTTP, header-timeout: 1h, idle-timeout: 1h}
  dcdns: [{name: east, advertisement: east.json, health: "http://` + origin + `/health"}]
cache: {listen: $CACHE, metadata: hosts.json, header-timeout: 1h, idle-timeout: 1h}
`}).startWithDescriptors(1024)
	holdConnections(t, s.http, 1100, idleOpenings...)
	holdConnections(t, s.cache, 1100, idleOpenings...)
	holdConnections(t, s.dns, 1100, "", "\x00")
	holdConnections(t, s.admin, 1100, idleOpenings...)

	s.api("GET /healthz", "").want(http.StatusOK)
	s.viewerGets("/a").want(http.StatusOK, "from the origin")
	before := checks.Load()
	s.write("east.json", advertisement("moved", "192.0.2.0/24"))
	s.awaitRedirect("192.0.2.7", "moved.dcdn.example.com")
	testkit.Eventually(t, "another health check", func() bool { return checks.Load() > before })
	target, err := resolve("tcp", s.dns, "192.0.2.0/24")
	testkit.Must(t, err)
	equal(t, "the CNAME over TCP", target, "moved.dcdn.example.com.")

	if output := s.Output(); strings.Contains(output, "too many open files") || !strings.Contains(output, "raise the limit on open files") {
		t.Error("the process ran out of descriptors, or did not say that viewers have used their share")
	}
	if runtime.GOOS == "linux" {
		open, err := os.ReadDir(fmt.Sprintf("/proc/%d/fd", s.Process.Process.Pid))
		testkit.Must(t, err)
		if len(open) > 1024*5/8 {
			t.Errorf("%d descriptors are open, which leaves too few for origins and cache files", len(open))
		}
	}
}

func TestIdleConnectionsDoNotLockOperatorsOut(t *testing.T) {
	t.Parallel()
	s := newSite(t, routerFiles).start()
	stalledBody := "POST /nowhere HTTP/1.1\r\nHost: 127.0.0.1\r\nContent-Length: 9\r\n\r\n"
	holdConnections(t, s.admin, 4200, idleOpenings[2], stalledBody)
	// No timeout frees a place before this client gives up.
	s.client.Timeout /= 3
	s.api("PUT /v1/dcdns/east/drain", "").want(http.StatusOK)
}
