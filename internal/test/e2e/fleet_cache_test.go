package e2e

import (
	"bufio"
	"fmt"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"syscall"
	"testing"

	"fingerpost/internal/test/natstest"
	"fingerpost/internal/test/testkit"
)

func TestCacheNodesActAsOneDCDN(t *testing.T) {
	t.Parallel()
	server, origin := loneNATS(t), newStudio(t)
	router := fleetRouter(t, "router", server).start()
	more := "  advertise: {http-target: {host: shared.example}}\n  callback: http://" + router.admin + "/v1/dcdns/west/advertisement\n"
	a, b := fleetNode(t, "a", origin.addr, more, server).start(), fleetNode(t, "b", origin.addr, more, server).start()
	inStep(router, a, b)
	router.awaitRedirect("192.0.2.1", "shared.example")

	a.film()
	b.film()
	b.request("GET", "http://$CACHE/poster", "", "Host: "+videoHost).want(http.StatusOK)
	for _, s := range []*site{a, b} {
		testkit.Eventually(t, "each node reports the objects of both", func() bool {
			return decode[map[string]map[string]float64](s.api("GET /v1/telemetry", ""))["fingerpost"]["storage-objects"] == 3
		})
	}

	a.Stop(syscall.SIGTERM)
	equal(t, "the target while one node is left", router.redirect("192.0.2.1", "/"), "http://shared.example/")
	b.awaitAnswer("GET /v1/cluster", `"state": "stopped"`)
	b.Stop(syscall.SIGTERM)
	router.awaitRedirect("192.0.2.1", "fallback.ucdn.example.com")
}

// viewers opens n sessions on a node and holds them. It returns how many were served.
func (s *site) viewers(n int) (served int) {
	s.t.Helper()
	for range n {
		conn, err := net.Dial("tcp", s.cache)
		testkit.Must(s.t, err)
		fmt.Fprintf(conn, "GET /poster HTTP/1.1\r\nHost: %s\r\n\r\n", videoHost)
		response, err := http.ReadResponse(bufio.NewReader(conn), nil)
		testkit.Must(s.t, err)
		testkit.Must(s.t, response.Body.Close())
		if response.StatusCode != http.StatusOK {
			conn.Close()
			continue
		}
		served++
		s.t.Cleanup(func() { conn.Close() })
	}
	return served
}

// Sessions are limited here because, unlike a rate, they do not depend on how fast the test runs.
func TestCacheNodesShareAHardLimitAndKeepTheirPartsAcrossARestart(t *testing.T) {
	t.Parallel()
	const limit = "  advertise: {dns-target: {host: shared.example}, limits: [{limit-type: sessions, maximum-hard: 10}]}\n"
	servers, origin := natstest.Start(t, natstest.Options{}), newStudio(t)
	a, b := fleetNode(t, "a", origin.addr, limit, servers.URLs()...).start(), fleetNode(t, "b", origin.addr, limit, servers.URLs()...).start()
	inStep(a, b)
	held := 0
	testkit.Eventually(t, "one node takes most of the limit", func() bool {
		held += a.viewers(8 - held)
		return held == 8
	})
	b.awaitAnswer("GET /v1/telemetry", `"sessions":8`)
	testkit.Eventually(t, "the other takes the rest", func() bool {
		held += b.viewers(10 - held)
		return held == 10
	})
	testkit.Eventually(t, "the parts are saved", func() bool {
		files, _ := filepath.Glob(filepath.Join(b.dir, "state", "cluster-*.json"))
		return slices.ContainsFunc(files, func(file string) bool {
			text, _ := os.ReadFile(file)
			return regexp.MustCompile(`"sessions": ?0\.8\b`).Match(text)
		})
	})
	equal(t, "the sessions served above the limit", b.viewers(3), 0)

	servers.Kill()
	b.Stop(syscall.SIGKILL)
	equal(t, "the sessions served after a restart without NATS", b.start().viewers(10), 2)
}

func TestANodeThatStartsWithoutNATSDoesNotTrustItsDisk(t *testing.T) {
	t.Parallel()
	servers, origin := natstest.Start(t, natstest.Options{}), newStudio(t)
	a, b := fleetNode(t, "a", origin.addr, "", servers.URLs()...).start(), fleetNode(t, "b", origin.addr, "", servers.URLs()...).start()
	inStep(a, b)
	equal(t, "the film", b.film(), "edition 0")
	b.Stop(syscall.SIGTERM)
	origin.edition.Add(1)
	trigger := triggerRoute(a.change("POST /v1/triggers", purgeFilm))
	servers.Kill()

	b.start().api("GET /metrics", "").want(http.StatusOK, "fingerpost_cluster_disk_distrusted 1")
	equal(t, "the film, although the purge is out of reach", b.film()+", "+b.film(), "edition 1, edition 1")
	equal(t, "the number of fetches", origin.fetches.Load(), 2)
	a.awaitAnswer(trigger, `"status": "active"`)
	servers.Start()
	a.awaitAnswer(trigger, `"status": "complete"`)
	b.awaitAnswer("GET /metrics", "fingerpost_cluster_disk_distrusted 0")
}
