package e2e

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/http"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"golang.org/x/time/rate"

	"fingerpost/internal/test/natstest"
	"fingerpost/internal/test/testkit"
)

// Each router is offered a little less than the soft limit, so none would shed if it counted alone.
const softLimit, hardLimit, offeredEach = 80, 100, 70

func limited(document string) string {
	return strings.TrimSuffix(document, "]}") + fmt.Sprintf(`, {"capability-type": "FCI.CapacityLimits",
  "capability-value": {"limits": [{"limit-type": "requests", "maximum-soft": %d, "maximum-hard": %d}]}}]}`, softLimit, hardLimit)
}

// viewers load a fleet, and fail the test if any of them goes unanswered.
type viewers struct {
	t    *testing.T
	stop func()
	// paused is held by a test that restarts a member.
	paused                      sync.RWMutex
	offered, admitted, answered atomic.Int64
}

func startViewers(t *testing.T, routers, nodes []*site) *viewers {
	v := &viewers{t: t}
	ctx, stop := context.WithCancel(context.Background())
	var running sync.WaitGroup
	v.stop = func() {
		stop()
		running.Wait()
	}
	// Several workers, and a small burst, keep the rate up on a busy machine.
	repeat := func(perSecond int, visit func() error) {
		pace := rate.NewLimiter(rate.Limit(perSecond), perSecond/5)
		for range perSecond / 10 {
			running.Go(func() {
				for pace.Wait(ctx) == nil {
					v.paused.RLock()
					err := visit()
					v.paused.RUnlock()
					v.answered.Add(1)
					if err != nil {
						t.Errorf("a viewer was lost: %v", err)
						return
					}
				}
			})
		}
	}
	for _, s := range routers {
		repeat(offeredEach, func() error { return v.redirect(s) })
		repeat(20, func() error {
			_, err := resolve("udp", s.dns, westViewers)
			return err
		})
	}
	for _, s := range nodes {
		repeat(20, func() error {
			r, err := send(s.client, "GET", "http://"+s.cache+"/poster", "", "Host: "+videoHost)
			if err == nil && r.status != http.StatusOK {
				err = fmt.Errorf("status %d from a cache node", r.status)
			}
			return err
		})
	}
	return v
}

func (v *viewers) redirect(s *site) error {
	r, err := send(s.client, "GET", "http://"+s.http+"/", "", "Host: "+videoHost, fmt.Sprintf("X-Forwarded-For: 10.%d.%d.1", rand.N(256), rand.N(256)))
	if err == nil && r.status != http.StatusFound {
		err = fmt.Errorf("status %d from a router", r.status)
	}
	v.offered.Add(1)
	if strings.Contains(r.header.Get("Location"), "east.") {
		v.admitted.Add(1)
	}
	return err
}

// stayWithinTheLimit fails at the first window above the hard limit. It returns after a window in which
// the limit was both needed and well used, which a busy machine may take several to give.
func (v *viewers) stayWithinTheLimit(when string) {
	v.t.Helper()
	testkit.Eventually(v.t, "the limit is put to the test "+when, func() bool {
		began, offered, admitted := time.Now(), v.offered.Load(), v.admitted.Load()
		time.Sleep(3 * time.Second)
		offered, admitted = v.offered.Load()-offered, v.admitted.Load()-admitted
		seconds := time.Since(began).Seconds()
		demand, sent := float64(offered)/seconds, float64(admitted)/seconds
		v.t.Logf("%s: %.0f of %.0f requests a second went to east", when, sent, demand)
		// The limit is on each second, and a window can catch the ends of two more.
		if float64(admitted) > hardLimit*(seconds+0.5) {
			v.t.Fatalf("%s the routers together sent %.0f requests a second, above the limit of %d", when, sent, hardLimit)
		}
		return demand > 1.5*hardLimit && sent > 0.6*softLimit
	})
}

// agree waits until the routers, while shedding, give nearly every subnet the same answer. The share moves
// between one question and the next, so a subnet at its very edge may differ.
func agree(t *testing.T, routers []*site) {
	t.Helper()
	testkit.Eventually(t, "the routers shed the same viewers", func() bool {
		const subnets = 100
		shed, disputed := 0, 0
		for i := range subnets {
			answers := answersAtOnce(t, routers, fmt.Sprintf("10.9.%d.0/24", i))
			if len(slices.Compact(answers)) > 1 {
				disputed++
			} else if !strings.HasPrefix(answers[0], "east.") {
				shed++
			}
		}
		t.Logf("of %d subnets, %d are shed and %d disputed", subnets, shed, disputed)
		return disputed <= 1 && shed > subnets/3 && shed < subnets*9/10
	})
}

// answersAtOnce asks the routers side by side. Asked in turn on a busy machine, they would answer from different shares.
func answersAtOnce(t *testing.T, routers []*site, subnet string) []string {
	answers, faults := make([]string, len(routers)), make([]error, len(routers))
	var asking sync.WaitGroup
	for i, s := range routers {
		asking.Go(func() { answers[i], faults[i] = resolve("udp", s.dns, subnet) })
	}
	asking.Wait()
	testkit.Must(t, errors.Join(faults...))
	return answers
}

func bucketLeader(t *testing.T, servers natstest.Servers) (leader *natstest.Server) {
	conn, err := nats.Connect(strings.Join(servers.URLs(), ","))
	testkit.Must(t, err)
	defer conn.Close()
	js, err := jetstream.New(conn)
	testkit.Must(t, err)
	testkit.Eventually(t, "the bucket has a leader", func() bool {
		if bucket, err := js.Stream(t.Context(), "KV_fingerpost-default-state"); err == nil {
			if i := slices.IndexFunc(servers, func(s *natstest.Server) bool { return s.Name == bucket.CachedInfo().Cluster.Leader }); i >= 0 {
				leader = servers[i]
			}
		}
		return leader != nil
	})
	return leader
}

func TestAFleetRidesOutFailures(t *testing.T) {
	t.Parallel()
	rideOutFailures(t, natstest.Start(t, natstest.Options{Size: 3}))
}

func rideOutFailures(t *testing.T, servers natstest.Servers) {
	origin, cables := newStudio(t), natstest.NewCables(t, servers)
	routers := []*site{fleetRouter(t, "r0", servers.URLs()...), fleetRouter(t, "r1", servers.URLs()...), fleetRouter(t, "r2", cables.URLs...)}
	nodes := []*site{fleetNode(t, "c0", origin.addr, "", servers.URLs()...), fleetNode(t, "c1", origin.addr, "", servers.URLs()...)}
	all := slices.Concat(routers, nodes)
	for _, s := range all {
		s.start()
	}
	inStep(all...)
	push := func(to *site, target string) { to.change(pushWest, advertisement(target, westViewers)) }
	liveOn := func(sites []*site, target string) {
		t.Helper()
		for _, s := range sites {
			s.awaitRedirect("192.0.2.1", target+".dcdn.example.com")
		}
	}
	routers[0].change("PUT /v1/dcdns/east/advertisement", limited(advertisement("east", eastViewers)))
	push(routers[1], "first")
	liveOn(routers, "first")
	v := startViewers(t, routers, nodes)
	defer v.stop()
	v.stayWithinTheLimit("with all well")
	agree(t, routers)

	// The server that has just acknowledged a push dies.
	leader := bucketLeader(t, servers)
	push(routers[0], "before-one")
	leader.Kill()
	v.stayWithinTheLimit("with one server down")
	liveOn(routers, "before-one")
	push(routers[1], "after-one")
	liveOn(routers, "after-one")

	// So do the others, after a push that one router has not heard of.
	cables.SetCut(true)
	push(routers[0], "before-all")
	liveOn(routers[:2], "before-all")
	bucketLeader(t, servers).Kill()
	routers[0].api("DELETE /v1/dcdns/west/drain", "").want(http.StatusServiceUnavailable)
	v.stayWithinTheLimit("with two servers down")
	servers.Kill()
	for _, s := range all {
		s.awaitAnswer("GET /metrics", "fingerpost_cluster_connected 0")
	}
	routers[0].api(pushWest, advertisement("refused", westViewers)).want(http.StatusServiceUnavailable, "NATS is unavailable")
	routers[0].api(drainWest, "").want(http.StatusServiceUnavailable)
	nodes[0].api("POST /v1/triggers", purgeFilm).want(http.StatusServiceUnavailable)
	v.stayWithinTheLimit("with all servers down")
	v.paused.Lock()
	routers[0].Stop(syscall.SIGKILL)
	routers[1].Stop(syscall.SIGTERM)
	routers[0].start()
	routers[1].start()
	v.paused.Unlock()
	v.stayWithinTheLimit("after two routers restarted without NATS")
	liveOn(routers[:2], "before-all")

	// NATS comes back, and has the push for a router with no state of its own.
	servers.Start()
	inStep(routers[0], routers[1], nodes[0], nodes[1])
	newcomer := fleetRouter(t, "r3", servers.URLs()...).start()
	liveOn([]*site{newcomer}, "before-all")
	newcomer.Stop(syscall.SIGTERM)

	// The router that is still cut off keeps its state and its part, and then converges.
	push(routers[1], "while-cut-off")
	v.stayWithinTheLimit("with a router cut off")
	liveOn(routers[2:], "after-one")
	cables.SetCut(false)
	liveOn(routers, "while-cut-off")
	inStep(all...)
	agree(t, routers)
	v.stop()
	t.Logf("%d viewers were answered", v.answered.Load())

	purgeWhileDown(t, origin, nodes[0], nodes[1])
}

func purgeWhileDown(t *testing.T, origin *studio, up, down *site) {
	equal(t, "the film", up.film()+", "+down.film(), "edition 0, edition 0")
	down.Stop(syscall.SIGTERM)
	inStep(up, down.start())
	origin.edition.Add(1)
	equal(t, "the film from disk, with no purge", down.film(), "edition 0")
	down.Stop(syscall.SIGKILL)

	trigger := triggerRoute(up.change("POST /v1/triggers", purgeFilm))
	up.awaitAnswer(trigger, `"status": "active"`, "\"fingerpost-waiting-for\": [\n    \"c1\"\n  ]")
	equal(t, "the film on the node that took the purge", up.film(), "edition 1")
	equal(t, "the first film from the node that was down", down.start().film(), "edition 1")
	up.awaitAnswer(trigger, `"status": "complete"`)
}
