package e2e

import (
	"net/http"
	"syscall"
	"testing"

	"fingerpost/internal/cluster/natstest"
	"fingerpost/internal/testkit"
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
