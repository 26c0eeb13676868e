package e2e

import (
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"fingerpost/internal/control/monitor"
	"fingerpost/internal/test/testkit"
)

// A node's hard limit is nodeRate segments a second. With fewer, chance alone would take a reading out of its band,
// and with more a busy machine could not send enough viewers to fill the nodes.
const (
	segmentBytes = 8 << 10
	nodeRate     = 100
	nodeBits     = 8 * segmentBytes * nodeRate
)

func segmentOrigin(t *testing.T) string {
	return startOrigin(t, func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Cache-Control", "max-age=3600")
		_, _ = w.Write(make([]byte, segmentBytes))
	})
}

// limitedNode is the cache section of a node whose soft limit on egress is 80% of the hard one.
func limitedNode(metadata string, hard int) string {
	return fmt.Sprintf(`cache:
  listen: $CACHE
  metadata: %s
  advertise:
    http-target: {host: "$CACHE"}
    limits: {limit-type: egress, maximum-soft: %d, maximum-hard: %d}
`, metadata, hard/5*4, hard)
}

func pulledFrom(name string, priority int, admin string) string {
	return fmt.Sprintf("    - {name: %s, priority: %d, poll: 250ms, advertisement: 'http://%[3]s/v1/advertisement',"+
		" telemetry: 'http://%[3]s/v1/telemetry', health: 'http://%[3]s/healthz'}\n", name, priority, admin)
}

// startNetwork starts a router and a cache node for each hard limit, which pull each other's documents.
func startNetwork(t *testing.T, priorities, limits []int) (router *site, nodes []*site) {
	router = newSite(t, routerFiles, map[string]string{"hosts.json": hostIndex(segmentOrigin(t), videoHost)})
	config := routerConfig
	for i, hard := range limits {
		node := newSite(t, map[string]string{"fingerpost.yaml": "admin: {listen: $ADMIN}\n" + limitedNode("http://"+router.admin+"/v1/metadata", hard)})
		nodes, config = append(nodes, node), config+pulledFrom(fmt.Sprint("node", i), priorities[i], node.admin)
	}
	router.write("fingerpost.yaml", config)
	router.start()
	for _, node := range nodes {
		node.start()
	}
	testkit.Eventually(t, "the router has every node", func() bool {
		for _, d := range router.dcdns() {
			if !d.Healthy || len(d.Limits) == 0 {
				return false
			}
		}
		return true
	})
	return router, nodes
}

func (s *site) dcdns() []monitor.Status { return decode[[]monitor.Status](s.api("GET /v1/dcdns", "")) }

func (s *site) usage(metric string) float64 {
	return decode[map[string]map[string]float64](s.api("GET /v1/telemetry", ""))["fingerpost"][metric]
}

// crowd is viewers from many subnets who follow the router's redirects.
type crowd struct {
	mu sync.Mutex
	// outcomes counts whole segments by the address that served them, and all else by what happened.
	outcomes map[string]int
}

const (
	atTheFallback = "sent to the fallback by the router"
	turnedAway    = "sent back by a node"
)

// startCrowd asks for perSecond segments a second, from enough workers to keep that up when each answer is slow.
func startCrowd(t *testing.T, router *site, perSecond int) *crowd {
	c, client := &crowd{outcomes: map[string]int{}}, newClient(t)
	var viewers sync.WaitGroup
	var next atomic.Int64
	began := time.Now()
	for range 48 {
		viewers.Go(func() {
			for ctx := t.Context(); ctx.Err() == nil; {
				n := next.Add(1)
				due := began.Add(time.Duration(n) * time.Second / time.Duration(perSecond))
				// A turn that a busy machine has missed is dropped, so that no burst makes up for it.
				if wait := time.Until(due); wait > -200*time.Millisecond {
					time.Sleep(wait)
					outcome := watch(client, router.http, fmt.Sprintf("198.%d.%d.7", 32+n>>8&63, n&255))
					c.mu.Lock()
					c.outcomes[outcome]++
					c.mu.Unlock()
				}
			}
		})
	}
	t.Cleanup(viewers.Wait)
	return c
}

func watch(client *http.Client, router, viewer string) (outcome string) {
	r, err := send(client, "GET", "http://"+router+"/segment.ts", "", "Host: "+videoHost, "X-Forwarded-For: "+viewer)
	if err != nil {
		return err.Error()
	}
	target, _ := url.Parse(r.header.Get("Location"))
	if target.Host == "fallback.ucdn.example.com" {
		return atTheFallback
	}
	switch r, err = send(client, "GET", target.String(), ""); {
	case err != nil:
		return "no answer"
	case r.status == http.StatusFound:
		return turnedAway
	case len(r.body) != segmentBytes:
		return fmt.Sprint("status ", r.status)
	}
	return target.Host
}

// settles waits for four seconds in which the nodes of full stay within their bands and nobody is turned
// away. It returns what became of the viewers in that time.
func (c *crowd) settles(t *testing.T, hard float64, full ...*site) (outcomes map[string]int) {
	t.Helper()
	testkit.Eventually(t, "usage settles", func() bool {
		c.mu.Lock()
		clear(c.outcomes)
		c.mu.Unlock()
		const samples = 8
		means, highest := make([]float64, len(full)), 0.0
		for range samples {
			time.Sleep(500 * time.Millisecond)
			for i, node := range full {
				usage := node.usage("egress") / hard
				means[i], highest = means[i]+usage/samples, max(highest, usage)
			}
		}
		c.mu.Lock()
		defer c.mu.Unlock()
		outcomes, c.outcomes = c.outcomes, map[string]int{}
		t.Logf("mean usage %.2f and highest %.2f of the hard limit; %v", means, highest, outcomes)
		for _, mean := range means {
			if mean < 0.9*0.8 || mean > 1.1*0.8 {
				return false
			}
		}
		return highest <= 1 && outcomes[turnedAway] == 0
	})
	return outcomes
}

func TestOverloadedNodeSettlesInItsBandAndItsViewersMoveWhenItDies(t *testing.T) {
	const hard = nodeBits
	router, nodes := startNetwork(t, []int{1, 2}, []int{hard, 30 * hard})
	first, second := nodes[0], nodes[1]
	viewers := startCrowd(t, router, 3*nodeRate)
	var outcomes map[string]int
	// A busy machine may send too few viewers for a while, and that window proves nothing.
	testkit.Eventually(t, "the demand is twice what the first node takes", func() bool {
		outcomes = viewers.settles(t, hard, first)
		demand := 0
		for _, count := range outcomes {
			demand += count
		}
		return demand >= 2*outcomes[first.cache]
	})
	if len(outcomes) != 2 || outcomes[second.cache] < outcomes[first.cache] {
		t.Errorf("the second node should have taken the rest: %v", outcomes)
	}

	viewer := ""
	for subnet := 0; viewer == "" || !strings.Contains(router.redirect(viewer, "/"), first.cache); subnet++ {
		viewer = fmt.Sprintf("203.%d.%d.1", subnet>>8, subnet&255)
	}
	before := router.dcdns()[0].HealthCheck.Failures
	first.Stop(syscall.SIGKILL)
	testkit.Eventually(t, "the viewer moves", func() bool {
		polls := router.dcdns()[0].HealthCheck.Failures - before
		moved := strings.Contains(router.redirect(viewer, "/"), second.cache)
		if !moved && polls >= 3 {
			t.Fatalf("the viewer has not moved after %d polls", polls)
		}
		return moved
	})
}

func TestLosingOneOfThreeFillsTheOthersAndThenTheFallback(t *testing.T) {
	const hard = nodeBits
	router, nodes := startNetwork(t, []int{1, 1, 1}, []int{hard, hard, hard})
	viewers := startCrowd(t, router, 3*nodeRate*60/100) // so each carries 60%
	testkit.Eventually(t, "the first node has its viewers", func() bool { return nodes[0].usage("egress") > 0.5*hard })
	nodes[0].Stop(syscall.SIGKILL)
	// In a window in which a busy machine sent fewer viewers, there may be no excess.
	testkit.Eventually(t, "the excess goes to the fallback", func() bool {
		return viewers.settles(t, hard, nodes[1], nodes[2])[atTheFallback] > 0
	})
}

func TestNodeAboveItsOwnHardLimitSendsViewersBack(t *testing.T) {
	t.Parallel()
	node := newSite(t, map[string]string{
		"fingerpost.yaml": "admin: {listen: $ADMIN}\n" + limitedNode("hosts.json", 8000),
		"hosts.json":      hostIndex(segmentOrigin(t), videoHost),
	}).start()
	var last reply
	answers := func(status int) func() bool {
		return func() bool {
			last = node.request("GET", "http://$CACHE/a%2Fb.ts?x=1", "")
			return last.status == status
		}
	}
	testkit.Eventually(t, "a viewer is sent back", answers(http.StatusFound))
	equal(t, "Location", last.header.Get("Location"), "http://fallback.ucdn.example.com/a%2Fb.ts?x=1")
	node.request("GET", "http://$CACHE/a%2Fb.ts?x=1", "", "Host: fallback.ucdn.example.com").want(http.StatusOK)
	testkit.Eventually(t, "viewers are served again", answers(http.StatusOK))
	equal(t, "objects stored", node.usage("storage-objects"), 1)
	equal(t, "sessions", node.usage("sessions"), 1)
}
