package e2e

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"fingerpost/internal/test/testkit"
)

func TestViewersOfASilentOriginLeaveDescriptorsForOthers(t *testing.T) {
	t.Parallel()
	const otherHost = "other.ucdn.example.com"
	origin := startOrigin(t, func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/silent" {
			<-t.Context().Done()
		}
		w.Header().Set("Cache-Control", "max-age=3600")
		fmt.Fprint(w, "from the origin")
	})
	s := newSite(t, routerFiles, map[string]string{
		"hosts.json":      hostIndex(origin, videoHost, otherHost),
		"fingerpost.yaml": routerFiles["fingerpost.yaml"] + "cache: {listen: $CACHE, metadata: hosts.json}\n",
	}).startWithDescriptors(256)
	s.viewerGets("/stored").want(http.StatusOK)
	holdConnections(t, s.cache, 150, "GET /silent HTTP/1.1\r\nHost: "+videoHost+"\r\n\r\n")
	s.Await("too many viewers wait for an origin")

	served := func(host, path string) func() bool {
		return func() bool {
			r, err := send(s.client, "GET", s.expand("http://$CACHE"+path), "", "Host: "+host, "Connection: close")
			return err == nil && r.status == http.StatusOK
		}
	}
	testkit.Eventually(t, "a hit is served", served(videoHost, "/stored"))
	testkit.Eventually(t, "another host's miss is served", served(otherHost, "/new"))
}

func TestStalledUploadsDoNotLockOperatorsOut(t *testing.T) {
	t.Parallel()
	s := newSite(t, routerFiles).startWithDescriptors(1024)
	head := "PUT /v1/dcdns/east/advertisement HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json\r\nContent-Length: 100000\r\n\r\n"
	for _, sent := range []string{"{", strings.Repeat(" ", 40_000)} {
		holdConnections(t, s.admin, 200, head+sent)
		testkit.Eventually(t, "a drain is taken", func() bool {
			r, err := send(s.client, "PUT", s.expand("http://$ADMIN/v1/dcdns/east/drain"), "", "Connection: close")
			return err == nil && r.status == http.StatusOK
		})
	}
}

func TestADrainedNodeStaysDrainedThroughAHandover(t *testing.T) {
	t.Parallel()
	s := newSite(t, routerFiles, map[string]string{
		"fingerpost.yaml": routerFiles["fingerpost.yaml"] + "cache: {listen: $CACHE, metadata: hosts.json}\npid-file: pid\n",
	}).start()
	testkit.Eventually(t, "the PID file is written", func() bool { return s.pid() != 0 })
	for _, step := range []struct {
		route  string
		health int
	}{{"PUT /v1/drain", http.StatusServiceUnavailable}, {"DELETE /v1/drain", http.StatusOK}} {
		s.api(step.route, "", "Connection: close").want(http.StatusOK)
		s.upgrade()
		// Only the new process takes a reload, and the connection that it is taken on stays with that process.
		testkit.Eventually(t, "the new process answers", func() bool {
			r, err := send(s.client, "POST", s.expand("http://$ADMIN/v1/reload"), "")
			return err == nil && r.status == http.StatusOK
		})
		s.api("GET /healthz", "").want(step.health)
	}
}
