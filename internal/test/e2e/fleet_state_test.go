package e2e

import (
	"fmt"
	"math/rand/v2"
	"net/http"
	"net/url"
	"strings"
	"syscall"
	"testing"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"fingerpost/internal/control/cluster"
	"fingerpost/internal/test/natstest"
	"fingerpost/internal/test/testkit"
)

func loneNATS(t *testing.T) string { return natstest.Start(t, natstest.Options{})[0].URL() }

func TestTheBinaryHasNoNATSServer(t *testing.T) {
	t.Parallel()
	packages := testkit.Run(t, testkit.Root(), "go", "list", "-deps", "./cmd/fingerpost")
	equal(t, "whether it has the client", strings.Contains(packages, "nats-io/nats.go"), true)
	equal(t, "whether it has the server", strings.Contains(packages, "nats-io/nats-server"), false)
}

func TestPushesAndDrainsReachEveryMember(t *testing.T) {
	t.Parallel()
	server := loneNATS(t)
	var routers []*site
	for range 2 {
		config := "cluster: {nats: [" + server + "]}\n" + routerConfig + "    - {name: west}\n    - {name: odd..name.}\n"
		routers = append(routers, newSite(t, routerFiles, map[string]string{"fingerpost.yaml": config}).start())
	}
	a, b := routers[0], routers[1]
	twin, other := fleetNode(t, "twin", "127.0.0.1:9", "", server).start(), fleetNode(t, "other", "127.0.0.1:10", "", server).start()
	inStep(a, b, twin, other)

	a.api(pushWest, `{"capabilities": 7}`).want(http.StatusBadRequest)
	a.api("PUT /v1/dcdns/north/drain", "").want(http.StatusNotFound)
	equal(t, "the state version after refused changes", a.fleet().StateVersion, 0)

	a.change(pushWest, advertisement("west", westViewers))
	equal(t, "the answer as soon as the push is acknowledged", a.cname(westViewers), "west.dcdn.example.com.")
	b.awaitRedirect("192.0.2.1", "west.dcdn.example.com")
	b.change(drainWest, "")
	a.awaitRedirect("192.0.2.1", "fallback.ucdn.example.com")
	a.change("DELETE /v1/dcdns/west/drain", "")
	b.awaitRedirect("192.0.2.1", "west.dcdn.example.com")
	a.change("PUT /v1/dcdns/odd..name./advertisement", advertisement("odd", eastViewers))
	b.awaitRedirect("10.0.0.1", "odd.dcdn.example.com")

	// twin's configured file is the same as the routers', and other's is not.
	a.change("PUT /v1/metadata", hostIndex("127.0.0.1:9", videoHost, "all.example"))
	b.change("PUT /v1/metadata?role=router", hostIndex("127.0.0.1:9", videoHost, "routers.example"))
	inStep(a, b, twin, other)
	a.api("GET /v1/metadata", "").want(http.StatusOK, "routers.example")
	twin.api("GET /v1/metadata", "").want(http.StatusOK, "all.example")
	other.api("GET /v1/metadata", "").want(http.StatusOK, "127.0.0.1:10")
	other.change("PUT /v1/metadata", hostIndex("127.0.0.1:9", "nodes.example"))
	inStep(a, b, twin, other)
	twin.api("GET /v1/metadata", "").want(http.StatusOK, "nodes.example")
	b.api("GET /v1/metadata", "").want(http.StatusOK, "routers.example")

	name := b.fleet().Member
	remove := "DELETE /v1/cluster/members/" + url.PathEscape(name)
	a.api(remove, "").want(http.StatusConflict)
	b.Stop(syscall.SIGTERM)
	a.awaitAnswer("GET /v1/status", name, `"state": "stopped"`)
	a.api(remove, "").want(http.StatusNoContent)
	a.api(remove, "").want(http.StatusNotFound)
}

func TestAMissedPushYieldsToWhatReplacedIt(t *testing.T) {
	t.Parallel()
	server := loneNATS(t)
	a := fleetRouter(t, "a", server).start()
	a.change("PUT /v1/dcdns/east/advertisement", advertisement("pushed", eastViewers))
	a.change(pushWest, advertisement("west", westViewers))

	// Files that are merely newer than the push do not replace it.
	same := fleetRouter(t, "same", server).start()
	same.awaitRedirect("10.0.0.1", "pushed.dcdn.example.com")

	edited := fleetRouter(t, "edited", server)
	config := edited.read("fingerpost.yaml")
	edited.write("fingerpost.yaml", strings.Replace(config, "    - {name: west}\n", "", 1))
	for _, s := range []*site{a, edited} {
		s.write("east.json", advertisement("edited", eastViewers))
	}
	a.awaitRedirect("10.0.0.1", "edited.dcdn.example.com")
	a.Stop(syscall.SIGTERM)
	inStep(a.start(), edited.start(), same)
	for _, s := range []*site{a, edited} {
		equal(t, "the answer", s.cname("10.0.0.0/24"), "edited.dcdn.example.com.")
	}

	// A dCDN that a reload adds gets what was pushed for it before.
	edited.write("fingerpost.yaml", config)
	edited.api("POST /v1/reload", "").want(http.StatusOK)
	edited.awaitRedirect("192.0.2.1", "west.dcdn.example.com")
}

// jetStreamAt connects as another version of the program would.
func jetStreamAt(t *testing.T, server string) jetstream.JetStream {
	conn, err := nats.Connect(server)
	testkit.Must(t, err)
	t.Cleanup(conn.Close)
	js, err := jetstream.New(conn)
	testkit.Must(t, err)
	return js
}

func TestAnEntryFromALaterVersionIsReportedAndSkipped(t *testing.T) {
	t.Parallel()
	server := loneNATS(t)
	s := fleetRouter(t, "a", server).start()
	s.change(pushWest, advertisement("good", westViewers))
	bucket, err := jetStreamAt(t, server).KeyValue(t.Context(), "fingerpost-default-state")
	testkit.Must(t, err)
	for _, entry := range [][2]string{
		{"advertisement.west", `{"format": 2}`},
		{"advertisement.east", `{"format": 1, "value": {}}`},
		{"drain.west", `{"format": 1, "value": {}}`},
	} {
		_, err = bucket.PutString(t.Context(), entry[0], entry[1])
		testkit.Must(t, err)
	}
	s.awaitAnswer("GET /v1/cluster", "it has format 2, and this version reads format 1", "whether the dCDN is drained", `"skipped": 3`)
	s.awaitAnswer("GET /metrics", "fingerpost_cluster_problems 3")
	s.Await("is skipped; the last good one stays")
	equal(t, "the answers", s.cname(westViewers)+s.cname("10.0.0.0/24"), "good.dcdn.example.com.east.dcdn.example.com.")
}

func TestAnAdvertisementLargerThanAMessageReachesEveryRouter(t *testing.T) {
	t.Parallel()
	carriesPrefixes(t, natstest.Start(t, natstest.Options{Config: "max_payload: 64KB"}), 50_000)
}

func carriesPrefixes(t *testing.T, servers natstest.Servers, count int) {
	a, b := fleetRouter(t, "a", servers.URLs()...).start(), fleetRouter(t, "b", servers.URLs()...).start()
	inStep(a, b)
	var prefixes strings.Builder
	for _, n := range rand.New(rand.NewPCG(1, 2)).Perm(100 << 16)[:count-1] {
		fmt.Fprintf(&prefixes, `"%d.%d.%d.0/24",`, 20+n>>16, byte(n>>8), byte(n))
	}
	a.change(pushWest, strings.Replace(advertisement("huge", westViewers), `"192.0.2.0`, prefixes.String()+`"192.0.2.0`, 1))
	for _, s := range []*site{a, b, fleetRouter(t, "late", servers.URLs()...).start()} {
		s.awaitRedirect("192.0.2.1", "huge.dcdn.example.com")
	}
}

func TestAnUpgradedMemberStaysInTheFleet(t *testing.T) {
	t.Parallel()
	server := loneNATS(t)
	a, b := fleetRouter(t, "a", server).start(), fleetRouter(t, "b", server).start()
	inStep(a, b)
	a.upgrade()
	a.ExitCode()
	b.change(pushWest, advertisement("west", westViewers))
	a.awaitRedirect("192.0.2.1", "west.dcdn.example.com")
	inStep(a, b)
	equal(t, "the problems", fmt.Sprint(a.fleet().Problems, b.fleet().Problems), "[] []")
	equal(t, "a's state", b.fleet().Members[0].State, cluster.Up)
}

func TestAClusterOverTLSWithAPassword(t *testing.T) {
	t.Parallel()
	certificate := testkit.NewCertificate(t, "127.0.0.1")
	files := map[string]string{"cert.pem": certificate.CertPEM, "key.pem": certificate.KeyPEM}
	server := natstest.Start(t, natstest.Options{Config: fmt.Sprintf(`tls { cert_file: "%[1]s/cert.pem", key_file: "%[1]s/key.pem", ca_file: "%[1]s/cert.pem",
verify: true, timeout: 30 }, authorization { user: fleet, password: hunter2, timeout: 30 }`, testkit.Dir(t, files))})[0]
	config := func(password string) string {
		return fmt.Sprintf("cluster: {nats: 'tls://%s', user: fleet, password: %s, client-tls: {ca: cert.pem, cert: cert.pem, key: key.pem}}\n", server.Addr, password) +
			routerFiles["fingerpost.yaml"]
	}
	s := newSite(t, routerFiles, files, map[string]string{"fingerpost.yaml": config("hunter1")}).start()
	s.awaitAnswer("GET /v1/cluster", "Authorization Violation")
	s.write("fingerpost.yaml", config("hunter2"))
	s.api("POST /v1/reload", "").want(http.StatusOK)
	s.change("PUT /v1/dcdns/east/drain", "")
	equal(t, "whether a password is shown", strings.Contains(s.Output()+s.api("GET /v1/status", "").body, "hunter"), false)
}
