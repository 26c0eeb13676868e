package e2e

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"fingerpost/internal/control/cluster"
	"fingerpost/internal/test/testkit"
)

const (
	eastViewers, westViewers = "10.0.0.0/8", "192.0.2.0/24"
	pushWest, drainWest      = "PUT /v1/dcdns/west/advertisement", "PUT /v1/dcdns/west/drain"
)

func clusterSection(member string, servers []string) string {
	return fmt.Sprintf("cluster: {nats: [%s], member: %s}\n", strings.Join(servers, ", "), member)
}

// fleetRouter has east from a file, and west only by push.
func fleetRouter(t testing.TB, member string, servers ...string) *site {
	return newSite(t, routerFiles, map[string]string{
		"fingerpost.yaml": "pid-file: pid\n" + clusterSection(member, servers) + routerConfig +
			"    - {name: east, advertisement: east.json}\n    - {name: west}\n",
		"east.json": advertisement("east", eastViewers),
	})
}

// fleetNode has a disk. more is added to its cache section.
func fleetNode(t testing.TB, member, origin, more string, servers ...string) *site {
	return newSite(t, map[string]string{
		"fingerpost.yaml": clusterSection(member, servers) + "admin: {listen: $ADMIN}\n" +
			"cache:\n  listen: $CACHE\n  metadata: hosts.json\n  disk: {path: disk, size: 64MiB}\n" + more,
		"hosts.json": hostIndex(origin, videoHost),
	})
}

// studio is an origin whose every object is "edition N", padded to a size that goes to disk.
type studio struct {
	addr             string
	edition, fetches atomic.Int64
}

func newStudio(t testing.TB) *studio {
	e := &studio{}
	e.addr = startOrigin(t, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", "max-age=3600")
		fmt.Fprintf(w, "edition %d", e.edition.Load())
		if r.URL.Path == "/film" {
			e.fetches.Add(1)
			fmt.Fprint(w, strings.Repeat(" ", 1<<20))
		}
	})
	return e
}

func (s *site) film() string {
	s.t.Helper()
	return strings.TrimSpace(s.request("GET", "http://$CACHE/film", "", "Host: "+videoHost).want(http.StatusOK).body)
}

const purgeFilm = `{"trigger": {"type": "purge", "content.urls": ["http://` + videoHost + `/film"]}, "cdn-path": ["AS64496:1"]}`

func (s *site) fleet() cluster.Status { return decode[cluster.Status](s.api("GET /v1/cluster", "")) }

// inStep waits until each site sees all of them up, at its own state version.
func inStep(sites ...*site) {
	for _, s := range sites {
		s.t.Helper()
		testkit.Eventually(s.t, "the members are in step", func() bool {
			status := s.fleet()
			level := slices.DeleteFunc(status.Members, func(m cluster.Member) bool { return m.State != cluster.Up || m.StateVersion != status.StateVersion })
			return status.Connected && len(level) >= len(sites)
		})
	}
}

// change repeats a request for as long as NATS is electing a leader, as a client would on 503.
func (s *site) change(route, body string) (r reply) {
	s.t.Helper()
	testkit.Eventually(s.t, route+" is taken", func() bool {
		r = s.api(route, body)
		return r.status != http.StatusServiceUnavailable
	})
	if r.status/100 != 2 {
		r.want(http.StatusOK)
	}
	return r
}

func (s *site) awaitAnswer(route string, texts ...string) {
	s.t.Helper()
	testkit.Eventually(s.t, route+" says "+strings.Join(texts, " and "), func() bool {
		body := s.api(route, "").body
		return !slices.ContainsFunc(texts, func(text string) bool { return !strings.Contains(body, text) })
	})
}

func triggerRoute(accepted reply) string {
	_, id, _ := strings.Cut(accepted.want(http.StatusCreated).header.Get("Location"), "/v1/triggers/")
	return "GET /v1/triggers/" + id
}
