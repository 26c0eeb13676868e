package e2e

import (
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"fingerpost/internal/test/natstest"
	"fingerpost/internal/test/testkit"
)

// heldPeer is a server that answers nothing until it is released.
type heldPeer struct {
	addr    string
	waiting atomic.Int64
	release func()
}

func holdPeer(t testing.TB, answer string) *heldPeer {
	released := make(chan struct{})
	p := &heldPeer{release: sync.OnceFunc(func() { close(released) })}
	p.addr = startOrigin(t, func(w http.ResponseWriter, r *http.Request) {
		p.waiting.Add(1)
		defer p.waiting.Add(-1)
		select {
		case <-released:
			_, _ = io.WriteString(w, answer)
		case <-r.Context().Done():
		}
	})
	t.Cleanup(p.release)
	return p
}

func (p *heldPeer) awaitRequest(t testing.TB) {
	testkit.Eventually(t, "the peer is asked", func() bool { return p.waiting.Load() > 0 })
}

// linkedHosts has videoHost, and a host whose metadata is behind a link to the peer.
func (p *heldPeer) linkedHosts() string {
	link := `{"host": "linked.ucdn.example.com", "host-metadata": {"type": "MI.HostMetadata", "href": "http://` + p.addr + `/m"}}, `
	return strings.Replace(hostIndex("127.0.0.1:9", videoHost), "[", "["+link, 1)
}

// withNewLimit adds to an advertisement a limit that has not been seen before, so that its telemetry is probed.
func withNewLimit(text string, id int64) string {
	return strings.Replace(text, "[{", fmt.Sprintf(`[
{"capability-type": "FCI.Telemetry", "capability-value": {"sources": [{"id": "s", "type": "generic", "metrics": [{"name": "m"}]}]}},
{"capability-type": "FCI.CapacityLimits", "capability-value": {"limits": [
  {"id": "%d", "limit-type": "egress", "maximum-hard": 1000, "telemetry-source": {"id": "s", "metric": "m"}}]}}, {`, id), 1)
}

const pushHung = "/v1/dcdns/hung/advertisement"

func routerWithHungDCDN(t testing.TB, telemetry *heldPeer, member string, nats ...string) *site {
	config := routerFiles["fingerpost.yaml"] + "    - {name: west, priority: 2}\n    - {name: hung, telemetry: 'http://" + telemetry.addr + "', poll: 1h}\n"
	if nats != nil {
		config += clusterSection(member, nats)
	}
	return newSite(t, routerFiles, map[string]string{"fingerpost.yaml": config}).start()
}

// inBackground makes an admin request, and sends its status.
func (s *site) inBackground(method, path, body string) <-chan int {
	status := make(chan int, 1)
	go func() {
		r, _ := send(s.client, method, "http://"+s.admin+path, body)
		status <- r.status
	}()
	return status
}

func TestHungTelemetryHoldsUpNoDrainAndNoOtherPush(t *testing.T) {
	t.Parallel()
	for _, clustered := range []bool{false, true} {
		t.Run(fmt.Sprint("clustered=", clustered), func(t *testing.T) {
			t.Parallel()
			var nats []string
			if clustered {
				nats = natstest.Start(t, natstest.Options{Size: 1}).URLs()
			}
			telemetry := holdPeer(t, "{}")
			s := routerWithHungDCDN(t, telemetry, "a", nats...)
			limits := int64(0)
			// A probe gives up after two seconds, so on a busy machine it may take several tries to act while all eight hang.
			testkit.Eventually(t, "a drain and a push are done while eight probes hang", func() bool {
				var pushes []<-chan int
				for range 8 {
					limits++
					pushes = append(pushes, s.inBackground("PUT", pushHung, withNewLimit(advertisement("hung", "10.0.0.0/8"), limits)))
				}
				testkit.Eventually(t, "the probes have begun", func() bool { return telemetry.waiting.Load() >= 8 || len(pushes[0]) > 0 })
				s.change("PUT /v1/dcdns/east/drain", "")
				s.change(pushWest, advertisement(fmt.Sprint("west", limits), westViewers))
				equal(t, "the CNAME", s.cname(westViewers), fmt.Sprint("west", limits, ".dcdn.example.com."))
				stillHung := telemetry.waiting.Load() >= 8
				for _, status := range pushes {
					equal(t, "the status of a push whose probe hung", <-status, http.StatusOK)
				}
				return stillHung
			})
			equal(t, "the CNAME of the dCDN whose telemetry hangs", s.cname("10.0.0.0/24"), "hung.dcdn.example.com.")
		})
	}
}

func TestASlowLinkHoldsUpNoOtherChange(t *testing.T) {
	t.Parallel()
	for _, way := range []string{"file", "reload", "push"} {
		t.Run(way, func(t *testing.T) {
			t.Parallel()
			link := holdPeer(t, `{"metadata": []}`)
			config := routerFiles["fingerpost.yaml"] + "    - {name: west, priority: 2}\n"
			s := newSite(t, routerFiles, map[string]string{"fingerpost.yaml": config, "linked.json": link.linkedHosts()}).start()
			var status <-chan int
			switch way {
			case "file":
				s.write("hosts.json", link.linkedHosts())
			case "reload":
				s.write("fingerpost.yaml", strings.Replace(config, "hosts.json", "linked.json", 1))
				status = s.inBackground("POST", "/v1/reload", "")
			case "push":
				status = s.inBackground("PUT", "/v1/metadata", link.linkedHosts())
			}
			link.awaitRequest(t)
			s.write("east.json", advertisement("moved", westViewers))
			s.awaitRedirect("192.0.2.7", "moved.dcdn.example.com")
			s.api(pushWest, advertisement("west", westViewers)).want(http.StatusOK)
			s.api("PUT /v1/dcdns/east/drain", "").want(http.StatusOK)
			equal(t, "the CNAME", s.cname(westViewers), "west.dcdn.example.com.")
			equal(t, "the requests that wait for the link", link.waiting.Load(), 1)

			link.release()
			if status != nil {
				equal(t, "the status", <-status, http.StatusOK)
			}
			s.awaitAnswer("GET /v1/metadata", "linked.ucdn.example.com")
			equal(t, "the CNAME afterwards", s.cname(westViewers), "west.dcdn.example.com.")
			s.api("DELETE /v1/dcdns/east/drain", "").want(http.StatusOK)
			equal(t, "the CNAME without the drain", s.cname(westViewers), "moved.dcdn.example.com.")
		})
	}
}

func TestASlowPushDoesNotUndoALaterOne(t *testing.T) {
	t.Parallel()
	link := holdPeer(t, `{"metadata": []}`)
	s := newSite(t, routerFiles).start()
	slow := s.inBackground("PUT", "/v1/metadata", link.linkedHosts())
	link.awaitRequest(t)
	s.api("PUT /v1/metadata", hostIndex("127.0.0.1:9", "later.ucdn.example.com")).want(http.StatusOK)
	link.release()
	equal(t, "the status of the slow push", <-slow, http.StatusOK)
	s.api("GET /v1/metadata", "").want(http.StatusOK, "later.ucdn.example.com")
}

func TestAFileWhoseLinkWasDownIsReadAgain(t *testing.T) {
	t.Parallel()
	var asked atomic.Int64
	link := &heldPeer{addr: startOrigin(t, func(w http.ResponseWriter, _ *http.Request) {
		if asked.Add(1) <= 2 {
			w.WriteHeader(http.StatusServiceUnavailable)
		}
		_, _ = io.WriteString(w, `{"metadata": []}`)
	})}
	s := newSite(t, routerFiles).start()
	s.write("hosts.json", link.linkedHosts())
	s.awaitAnswer("GET /v1/metadata", "linked.ucdn.example.com")
	s.awaitAnswer("GET /metrics", "fingerpost_refused_changes 0", `fingerpost_changes_total{cause="file",result="refused"} 1`)
}

// manyPrefixes is an advertisement that takes a while to parse and build. Each round has other prefixes.
func manyPrefixes(count, round int) string {
	var more strings.Builder
	for n := range count {
		fmt.Fprintf(&more, `"%d.%d.%d.0/24",`, 20+round%2*20+n>>15, byte(n>>7), byte(n<<1))
	}
	return strings.Replace(advertisement("west", "10.0.0.0/8"), `"10.0.0.0`, more.String()+`"10.0.0.0`, 1)
}

// One operation lasts from sending a drain, or its undoing, until every router answers DNS by it. Meanwhile eight
// pushes wait for telemetry, one waits for a link, and one dCDN pushes 200,000 prefixes again and again.
// The slowest must stay under 100 ms.
func BenchmarkDrainTakesEffect(b *testing.B) {
	for _, size := range []int{1, 2} {
		b.Run(fmt.Sprint("routers=", size), func(b *testing.B) {
			var nats []string
			if size > 1 {
				nats = natstest.Start(b, natstest.Options{Size: 1}).URLs()
			}
			hung := holdPeer(b, "{}")
			var routers []*site
			for i := range size {
				routers = append(routers, routerWithHungDCDN(b, hung, fmt.Sprint("r", i), nats...))
			}
			first := routers[0]
			var rounds atomic.Int64
			repeat := func(path string, body func() string) {
				go func() {
					for b.Context().Err() == nil {
						<-first.inBackground("PUT", path, body())
					}
				}()
			}
			for range 8 {
				repeat(pushHung, func() string { return withNewLimit(advertisement("hung", "10.0.0.0/8"), rounds.Add(1)) })
			}
			repeat("/v1/metadata", hung.linkedHosts)
			large, turn := []string{manyPrefixes(200_000, 0), manyPrefixes(200_000, 1)}, 0
			repeat("/v1/dcdns/west/advertisement", func() string {
				turn++
				return large[turn%2]
			})
			hung.awaitRequest(b)

			var slowest time.Duration
			for i := 0; b.Loop(); i++ {
				began := time.Now()
				status := first.inBackground([]string{"PUT", "DELETE"}[i%2], "/v1/dcdns/east/drain", "")
				for _, s := range routers {
					for s.cname(westViewers) != []string{"fallback.ucdn.example.com.", "east.dcdn.example.com."}[i%2] {
						if time.Since(began) > time.Minute {
							b.Fatal("the drain has no effect")
						}
					}
				}
				slowest = max(slowest, time.Since(began))
				equal(b, "the status", <-status, http.StatusOK)
			}
			b.ReportMetric(float64(slowest.Microseconds())/1000, "slowest-ms")
		})
	}
}
