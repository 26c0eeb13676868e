package e2e

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"fingerpost/internal/test/natstest"
	"fingerpost/internal/test/testkit"
)

func benchFleet(b *testing.B) (routers, all []*site) {
	servers := natstest.Start(b, natstest.Options{Size: 3}).URLs()
	for i := range 3 {
		routers = append(routers, fleetRouter(b, fmt.Sprint("r", i), servers...).start())
	}
	all = append(slices.Clone(routers), fleetNode(b, "c0", "127.0.0.1:9", "", servers...).start(), fleetNode(b, "c1", "127.0.0.1:9", "", servers...).start())
	inStep(all...)
	return routers, all
}

// One operation lasts from sending a PUT until three routers, on three NATS servers, answer DNS by it.
func BenchmarkPushIsLiveOnAllRouters(b *testing.B) {
	routers, _ := benchFleet(b)
	for _, prefixes := range []int{1, 10_000} {
		var more strings.Builder
		for n := range prefixes - 1 {
			fmt.Fprintf(&more, `"20.%d.%d.0/24",`, n>>7, byte(n<<1))
		}
		b.Run(fmt.Sprint("prefixes=", prefixes), func(b *testing.B) {
			var slowest time.Duration
			for i := 0; b.Loop(); i++ {
				target, began := fmt.Sprint("push", prefixes, "-", i), time.Now()
				routers[i%3].change(pushWest, strings.Replace(advertisement(target, westViewers), `"192.0.2.0`, more.String()+`"192.0.2.0`, 1))
				for _, s := range routers {
					for s.cname(westViewers) != target+".dcdn.example.com." {
						time.Sleep(200 * time.Microsecond)
					}
				}
				slowest = max(slowest, time.Since(began))
			}
			b.ReportMetric(slowest.Seconds()*1000, "slowest-ms")
		})
	}
}

func (s *site) metric(name string) float64 {
	match := regexp.MustCompile(`(?m)^` + regexp.QuoteMeta(name) + ` (\S+)$`).FindStringSubmatch(s.api("GET /metrics", "").body)
	if match == nil {
		s.t.Fatalf("there is no metric %s", name)
	}
	value, err := strconv.ParseFloat(match[1], 64)
	testkit.Must(s.t, err)
	return value
}

// No request runs any of the cluster's code, so its cost is the background work: here, the
// percentage of a core that a member of five uses beside the same process on its own.
func BenchmarkClusterUpkeep(b *testing.B) {
	routers, all := benchFleet(b)
	document := limited(advertisement("east", eastViewers))
	routers[0].change("PUT /v1/dcdns/east/advertisement", document)
	loneRouter, loneNode := newSite(b, routerFiles, map[string]string{"east.json": document}).start(), fleetNode(b, "lone", "127.0.0.1:9", "")
	_, config, _ := strings.Cut(loneNode.read("fingerpost.yaml"), "\n")
	loneNode.write("fingerpost.yaml", config)
	sites := map[string]*site{"router": routers[0], "lone-router": loneRouter, "node": all[3], "lone-node": loneNode.start()}
	before, began := map[string]float64{}, time.Now()
	for name, s := range sites {
		before[name] = s.metric("process_cpu_seconds_total")
	}
	for b.Loop() {
		// A little demand keeps counts in every report.
		for i := range 200 {
			for _, s := range append(routers, loneRouter) {
				s.cname(fmt.Sprintf("10.0.%d.0/24", i))
			}
			time.Sleep(100 * time.Millisecond)
		}
	}
	for name, s := range sites {
		b.ReportMetric(100*(s.metric("process_cpu_seconds_total")-before[name])/time.Since(began).Seconds(), name+"-%core")
	}
}
