package monitor

import (
	"context"
	"encoding/json"
	"io"
	"math"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/testutil"

	"fingerpost/footprint"
	"fingerpost/internal/model/capacity"
	"fingerpost/internal/model/cdni"
	"fingerpost/internal/test/testkit"
)

const (
	period = 5 * time.Second
	hang   = "(hang)"
	broken = "(503)"
)

// peer is a dCDN in memory, so that tests can run on a fake clock. It answers by path, or by query.
type peer struct {
	mu      sync.Mutex
	answers map[string]string
	asked   map[string]int
}

func newPeer() *peer {
	return &peer{answers: map[string]string{"/health": "ok", "/telemetry": `{"node": {"egress": 10}}`}, asked: map[string]int{}}
}

func (p *peer) say(what, answer string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.answers[what] = answer
}

func (p *peer) healthChecks() int {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.asked["/health"]
}

func (p *peer) RoundTrip(req *http.Request) (*http.Response, error) {
	what := req.URL.Path
	if what == "/prom/api/v1/query" {
		what = req.URL.Query().Get("query")
	}
	p.mu.Lock()
	p.asked[what]++
	answer := p.answers[what]
	p.mu.Unlock()
	status := http.StatusOK
	switch answer {
	case hang:
		<-req.Context().Done()
		return nil, req.Context().Err()
	case broken:
		status = http.StatusServiceUnavailable
	}
	return &http.Response{StatusCode: status, ContentLength: -1, Body: io.NopCloser(strings.NewReader(answer))}, nil
}

func egress() *cdni.Limit {
	return &cdni.Limit{Type: cdni.Egress, Soft: 80, Hard: 100, Source: &cdni.MetricName{ID: "node", Metric: "egress"}}
}

func (p *peer) as(name string, limits ...*cdni.Limit) DCDN {
	return DCDN{
		Name: name, Client: &http.Client{Transport: p}, Health: "http://dcdn.test/health", Telemetry: "http://dcdn.test/telemetry?key=secret",
		Advertisement: &cdni.Advertisement{Limits: limits},
	}
}

func inBubble(t *testing.T, test func(*testing.T, *Monitor)) {
	synctest.Test(t, func(t *testing.T) {
		m := New(Options{})
		defer m.Close()
		test(t, m)
	})
}

func load(m *Monitor, dcdns ...DCDN) *Plan {
	plan := m.Prepare(dcdns, 0)
	plan.Probe(context.Background())
	plan.Commit()
	synctest.Wait()
	return plan
}

func polls(n int) {
	time.Sleep(time.Duration(n) * period)
	synctest.Wait()
}

func TestHealthRisesAndFallsByCount(t *testing.T) {
	inBubble(t, func(t *testing.T, m *Monitor) {
		p := newPeer()
		d := p.as("east")
		d.Rise, d.Fall = 3, 2
		state := load(m, d).State("east")
		const checks, want = "-+-+--++-+++", "+++++------+"
		got := ""
		for _, check := range checks {
			p.say("/health", map[rune]string{'+': "ok", '-': broken}[check])
			polls(1)
			got += map[bool]string{true: "+", false: "-"}[state.Healthy()]
		}
		if got != want {
			t.Errorf("checks %s gave health %s, want %s", checks, got, want)
		}
	})
}

func TestSilentDCDNIsDownWithinThreePolls(t *testing.T) {
	inBubble(t, func(t *testing.T, m *Monitor) {
		p := newPeer()
		state := load(m, p.as("east")).State("east")
		p.say("/health", hang)
		if polls(3); state.Healthy() {
			t.Error("it is still healthy")
		}
	})
}

func TestProbeDecidesBeforeTheFirstAnswer(t *testing.T) {
	inBubble(t, func(t *testing.T, m *Monitor) {
		up, down, silent, full := newPeer(), newPeer(), newPeer(), newPeer()
		down.say("/health", broken)
		silent.say("/health", hang)
		full.say("/telemetry", `{"node": {"egress": 320}}`)
		load(m, up.as("up"))

		plan, began := m.Prepare([]DCDN{up.as("up"), down.as("down"), silent.as("silent"), full.as("full", egress())}, 0), time.Now()
		if down.healthChecks() != 0 {
			t.Error("Prepare made a request")
		}
		plan.Probe(context.Background())
		if !plan.State("up").Healthy() || plan.State("down").Healthy() || plan.State("silent").Healthy() {
			t.Error("a first check did not decide the health")
		}
		if share := plan.Gates("full")[0].Share(); share > 0.25 {
			t.Errorf("a dCDN at four times its soft limit starts with a share of %v", share)
		}
		if time.Since(began) != probeTimeout || up.healthChecks() != 1 || len(m.Status()) != 1 {
			t.Errorf("Probe took %v, checked a known dCDN %d times, and left %d live", time.Since(began), up.healthChecks(), len(m.Status()))
		}
	})
}

func TestReloadKeepsHealthDrainAndShare(t *testing.T) {
	inBubble(t, func(t *testing.T, m *Monitor) {
		p, gone := newPeer(), newPeer()
		p.say("/health", broken)
		p.say("/telemetry", `{"node": {"egress": 500}}`)
		before := load(m, p.as("east", egress()), gone.as("gone"))
		before.State("east").SetDrained(true)
		polls(5)
		p.say("/health", "ok")
		checks, goneChecks := p.healthChecks(), gone.healthChecks()

		raised := egress()
		raised.Soft, raised.Hard = 800, 1000
		m.Prepare([]DCDN{p.as("east", raised)}, 0).Probe(context.Background()) // dropped, as a failed reload's is
		var after *Plan
		for range 10 {
			after = load(m, p.as("east", &cdni.Limit{Type: cdni.Sessions, Soft: 1, Hard: 1}, egress()))
		}
		gate := after.Gates("east")[1]
		if state := after.State("east"); state.Healthy() || !state.Drained() || gate != before.Gates("east")[0] || gate.Share() != 0 {
			t.Errorf("state was lost: %+v", m.Status())
		}
		if p.healthChecks() != checks {
			t.Error("reloads hurried the health checks")
		}
		load(m, p.as("east", raised))
		if polls(5); gate.Share() != 1 || gone.healthChecks() != goneChecks {
			t.Errorf("share %v under the raised limit; %d checks of a removed dCDN", gate.Share(), gone.healthChecks()-goneChecks)
		}
		unchecked := p.as("east")
		unchecked.Health = ""
		p.say("/health", broken)
		if polls(2); !load(m, unchecked).State("east").Healthy() {
			t.Error("a dCDN with no health check is down")
		}
	})
}

func TestBadTelemetryAffectsOnlyItsOwnDCDN(t *testing.T) {
	for answer, want := range map[string]string{
		hang:                              "in time",
		broken:                            "status 503",
		"<html>":                          "not JSON",
		"null":                            "not JSON",
		strings.Repeat(" ", 2<<20) + "{}": "cannot read",
		`{"node": {}}`:                    `"node/egress": the answer does not have it`,
		`{"node": 5}`:                     "does not have it",
		`{"node": {"egress": -1}}`:        "-1 is not a number",
		`{"node": {"egress": null}}`:      "null is not a number",
		`{"node": {"egress": "NaN"}}`:     "not a number",
		`{"node": {"egress": 1e999}}`:     "not a number",
	} {
		inBubble(t, func(t *testing.T, m *Monitor) {
			bad, good := newPeer(), newPeer()
			bad.say("/telemetry", `{"node": {"egress": 160}}`)
			gate := load(m, bad.as("bad", egress()), good.as("good", egress())).Gates("bad")[0]
			bad.say("/telemetry", answer)
			good.say("/telemetry", `{"node": {"egress": 20}}`)
			polls(20)
			status := m.Status()
			if l := status[0].Limits[0]; !status[0].Stale || !status[0].Healthy || !strings.Contains(l.Error, want) || strings.Contains(l.Error, "secret") || gate.Share() > 0.5 {
				t.Errorf("%.30q: got %+v, want stale, a share that did not rise, and the error %q", answer, l, want)
			}
			if l := status[1].Limits[0]; l.State != capacity.Live || *l.Usage != 20 || l.Share != 1 {
				t.Errorf("%.30q: the good dCDN has %+v", answer, l)
			}
			bad.say("/telemetry", `{"node": {"egress": 8}}`)
			if polls(5); m.Status()[0].Stale || gate.Share() != 1 {
				t.Errorf("%.30q: no recovery: %+v", answer, m.Status()[0])
			}
		})
	}
}

func TestTelemetryAsPeopleWriteIt(t *testing.T) {
	const clean = `{"node": {"egress": 42}}`
	for _, answer := range []string{
		"\ufeff" + clean + "\r\n", "\xff\xfe" + strings.Join(strings.Split(clean, ""), "\x00") + "\x00",
		`{"node": {"egress": "42"}}`, `{"at": "noon", "node": {"egress": 4.2e1, "other": [false]}}`,
	} {
		inBubble(t, func(t *testing.T, m *Monitor) {
			p := newPeer()
			p.say("/telemetry", answer)
			if status := load(m, p.as("east", egress())).Gates("east")[0].Status(); status.Usage != 42 {
				t.Errorf("%q gave %+v", answer, status)
			}
		})
	}
}

func TestPrometheusQueries(t *testing.T) {
	const promQL = `sum(rate(bytes_total{site="a&b"}[1m])) * 8`
	result := func(kind, result string) string {
		return `{"status": "success", "data": {"resultType": "` + kind + `", "result": ` + result + `}}`
	}
	const series = `{"metric": {}, "value": [1700000000.1, "42"]}`
	for answer, wantError := range map[string]string{
		result("vector", "["+series+"]"):            "",
		result("scalar", `[1700000000.1, "42"]`):    "",
		result("vector", "[]"):                      "no series matches",
		result("vector", "["+series+","+series+"]"): "2 series match",
		result("matrix", "[]"):                      `a "matrix"`,
		result("scalar", `[1, "+Inf"]`):             "not a number",
		`{"status": "error", "error": "bad paren"}`: "bad paren",
		broken: "status 503",
		"{}":   "not one of the Prometheus API",
	} {
		inBubble(t, func(t *testing.T, m *Monitor) {
			p := newPeer()
			p.say(promQL, answer)
			d := p.as("east", egress(), &cdni.Limit{ID: "by-id", Type: cdni.Egress, Soft: 80, Hard: 100})
			d.Prometheus = Prometheus{URL: "http://dcdn.test/prom/", Queries: map[string]string{"node/egress": promQL, "by-id": promQL, "egres": "up"}}
			load(m, d)
			status := m.Status()[0]
			for _, l := range status.Limits {
				if !strings.Contains(l.Error, wantError) || wantError == "" && (l.Error != "" || *l.Usage != 42) {
					t.Errorf("%s: got %+v, want the error %q", answer, l, wantError)
				}
			}
			if !slices.Equal(status.Notes, []string{`no advertised limit uses the Prometheus query "egres"`}) {
				t.Errorf("notes: %q", status.Notes)
			}
		})
	}
}

func TestStatusAndMetrics(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		registry := prometheus.NewPedanticRegistry()
		m := New(Options{Registerer: registry})
		defer m.Close()
		inline := &cdni.Limit{Type: cdni.Egress, Soft: 80, Hard: 100, Current: 95, HasCurrent: true, Scope: &cdni.LimitScope{Type: cdni.ServiceID, Values: []string{"tv"}}}
		load(m, newPeer().as("east", egress(), inline, &cdni.Limit{ID: "disk", Type: cdni.CacheSize, Soft: 5, Hard: 5}))
		got, err := json.Marshal(m.Status()[0].Limits)
		testkit.Must(t, err)
		const want = `[{"name":"egress","limit-type":"egress","maximum-soft":80,"maximum-hard":100,"metric":"node/egress","usage":10,"share":1,"state":"live"},` +
			`{"name":"egress#2","limit-type":"egress","scope":{"type":"service-id","values":["tv"]},"maximum-soft":80,"maximum-hard":100,"usage":95,"share":0.25,"state":"inline"},` +
			`{"name":"disk","limit-type":"cache-size","maximum-soft":5,"maximum-hard":5,"usage":null,"share":1,"state":"unmetered"}]`
		if string(got) != want {
			t.Errorf("got  %s\nwant %s", got, want)
		}
		testkit.Must(t, testutil.GatherAndCompare(registry, strings.NewReader(`
# HELP fingerpost_dcdn_limit_admitted_ratio The share of client subnets that a limit admits.
# TYPE fingerpost_dcdn_limit_admitted_ratio gauge
fingerpost_dcdn_limit_admitted_ratio{dcdn="east",limit="disk",type="cache-size"} 1
fingerpost_dcdn_limit_admitted_ratio{dcdn="east",limit="egress",type="egress"} 1
fingerpost_dcdn_limit_admitted_ratio{dcdn="east",limit="egress#2",type="egress"} 0.25
`), "fingerpost_dcdn_limit_admitted_ratio"))
		if problems, err := testutil.GatherAndLint(registry); err != nil || len(problems) > 0 {
			t.Errorf("lint: %v %v", problems, err)
		}
	})
}

func TestShareSurvivesARestart(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		options, p := Options{StateFile: filepath.Join(t.TempDir(), "state", "shares.json")}, newPeer()
		run := func(usage string) float64 {
			p.say("/telemetry", `{"node": {"egress": `+usage+`}}`)
			m := New(options)
			defer m.Close()
			return load(m, p.as("east", egress())).Gates("east")[0].Share()
		}
		run("10")
		if _, err := os.Stat(options.StateFile); err == nil {
			t.Error("a file was written though nobody was shed")
		}
		// At the soft limit, telemetry alone would say that there is room for everyone.
		if before, after := run("320"), run("80"); before > 0.25 || math.Abs(after-before) > 0.01 {
			t.Errorf("the share was %v, and %v after a restart", before, after)
		}
		time.Sleep(memoryLife)
		if share := run("80"); share != 1 {
			t.Errorf("an old share was used: %v", share)
		}
		testkit.WriteFile(t, options.StateFile, `{"version": 1, "shares": [`)
		if share := run("80"); share != 1 {
			t.Errorf("after a damaged file the share is %v", share)
		}
	})
}

func TestRoutersShareARequestsLimit(t *testing.T) {
	inBubble(t, func(t *testing.T, a *Monitor) {
		b := New(Options{})
		defer b.Close()
		d := newPeer().as("east", &cdni.Limit{Type: cdni.Requests, Soft: 500, Hard: 1000})
		gates := [][]*capacity.Gate{load(a, d).Gates("east"), load(b, d).Gates("east")}
		for tick := range uint64(100) {
			for i := range uint64(100) {
				capacity.Admit(gates[i%2], tick*100+i, capacity.HTTP)
			}
			time.Sleep(capacity.TickInterval)
			synctest.Wait()
			testkit.Must(t, a.Merge("b", b.Export()))
			testkit.Must(t, b.Merge("a", a.Export()))
		}
		if one, other := gates[0][0].Share(), gates[1][0].Share(); math.Abs(one-0.5) > 0.05 || math.Abs(other-0.5) > 0.05 {
			t.Errorf("two routers with 500 requests a second each admit %v and %v, want half", one, other)
		}
		a.SetFleet(nil)
		if parts := gates[0][0].Parts(); len(parts) != 0 {
			t.Errorf("a router that has left still has a part: %v", parts)
		}
		if err := a.Merge("c", Reports{"east": {"requests": {Version: 99}}}); err == nil {
			t.Error("a report of an unknown version was taken")
		}
	})
}

func TestRouterKeepsItsPartAcrossARestartWithoutItsFleet(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		options := Options{StateFile: filepath.Join(t.TempDir(), "shares.json")}
		d := newPeer().as("east", &cdni.Limit{Type: cdni.Requests, Soft: 900, Hard: 900})
		burst := func(gates []*capacity.Gate) (admitted float64) {
			for subnet := range uint64(2000) {
				if capacity.Admit(gates, subnet, capacity.HTTP).Refused == nil {
					admitted++
				}
			}
			return admitted
		}
		first := New(options)
		first.SetFleet([]string{"b", "c"})
		if got := burst(load(first, d).Gates("east")); got != 300 {
			t.Errorf("one of three routers that have never met sends %v of 900", got)
		}
		busy := capacity.Report{Version: 1, Seconds: 1, HTTP: slices.Repeat([]uint64{100}, 64)}
		for range 30 {
			testkit.Must(t, first.Merge("b", Reports{"east": {"requests": busy}}))
			testkit.Must(t, first.Merge("c", Reports{"east": {"requests": busy}}))
			time.Sleep(time.Second)
		}
		first.Close()
		time.Sleep(2 * memoryLife)

		second := New(options)
		defer second.Close()
		gates := load(second, d).Gates("east")
		second.SetFleet([]string{"b", "c"})
		if got := burst(gates); got != 30 {
			t.Errorf("a router that had a thirtieth of 900 sends %v after a restart", got)
		}
	})
}

func TestOnwardUsageCountsEachViewerOnce(t *testing.T) {
	inBubble(t, func(t *testing.T, m *Monitor) {
		regional, node, looped, down := newPeer(), newPeer(), newPeer(), newPeer()
		in := func(region footprint.Footprint, metric string) *cdni.Limit {
			l := egress()
			l.Footprint, l.Source.Metric = region, metric
			return l
		}
		north, south := footprint.Footprint{new(footprint.Set)}, footprint.Footprint{new(footprint.Set)}
		regional.say("/telemetry", `{"node": {"north": 1, "north-hourly": 1, "south": 2}}`)
		node.say("/telemetry", `{"fingerpost": {"egress": 40, "sessions": 7}, "fingerpost-routers": {"further": 1}}`)
		looped.say("/telemetry", `{"node": {"egress": 900}, "fingerpost-routers": {"`+m.id+`": 1}, "fingerpost-local": {"node/egress": 9}}`)
		down.say("/health", broken)
		plan := load(m, regional.as("regional", in(north, "north"), in(north, "north-hourly"), in(south, "south"), in(south, "north")),
			node.as("node"), looped.as("looped", egress()), down.as("down", egress()))
		var egress, sessions float64
		var routers []string
		for _, u := range m.Onward() {
			egress, sessions, routers = egress+u.Of(capacity.Egress, nil), sessions+u.Of(capacity.Sessions, nil), append(routers, u.Routers...)
		}
		if egress != 43 || sessions != 7 || !slices.Equal(routers, []string{m.id, "further"}) {
			t.Errorf("egress %v, sessions %v, routers %v", egress, sessions, routers)
		}
		if usage := plan.Gates("looped")[0].Status().Usage; usage != 9 {
			t.Errorf("a dCDN that counts this router's others in is steered by %v, want its own 9", usage)
		}
	})
}
