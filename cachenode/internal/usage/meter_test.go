package usage

import (
	"encoding/json"
	"fmt"
	"io"
	"log/slog"
	"math"
	"net/http"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/valyala/fasthttp"
	"go.yaml.in/yaml/v3"

	"fingerpost/cachenode/internal/store"
	"fingerpost/internal/model/capacity"
	"fingerpost/internal/model/cdni"
	"fingerpost/internal/test/httptestkit"
	"fingerpost/internal/test/testkit"
	"fingerpost/internal/transport/httpserve"
)

// node is a Meter on a clock that the test moves, behind a real listener.
// It answers /HOST/SERVICE/BYTES, or with 302 if the Meter refuses.
type node struct {
	*Meter
	t      *testing.T
	now    time.Time
	url    string
	client *http.Client
}

func parse(t testing.TB, advertise string) (*cdni.Advertisement, *cdni.HostIndex) {
	t.Helper()
	var document yaml.Node
	testkit.Must(t, yaml.Unmarshal([]byte(advertise), &document))
	advertised, problems := cdni.ParseAdvertise(document.Content[0], "node.yaml", cdni.NodeFacts{HTTP: true})
	const source = `{"generic-metadata-type": "MI.SourceMetadata", "generic-metadata-value": {"sources": [{"protocol": "http/1.1", "endpoints": ["origin.test"]}]}}`
	hosts, more := cdni.ParseHostIndex([]byte(`{"hosts": [
		{"host": "a.test", "host-metadata": {"metadata": [`+source+`, {"generic-metadata-type": "MI.ServiceIDs", "generic-metadata-value": {"service-id": "gold"}}]}},
		{"host": "b.test", "host-metadata": {"metadata": [`+source+`]}}]}`), cdni.Options{Name: "hosts.json"})
	if advertised == nil || hosts == nil {
		t.Fatal(problems, more)
	}
	return advertised, hosts
}

func newNode(t *testing.T, limits string) *node {
	s, err := store.Open(store.Options{Memory: 64 << 20, Logger: slog.New(slog.DiscardHandler)})
	testkit.Must(t, err)
	t.Cleanup(func() { testkit.Must(t, s.Close()) })
	n := &node{Meter: newMeter(s), t: t, now: time.Unix(1e9, 0)}
	n.configure(limits)
	n.url, n.client = "http://"+httptestkit.Serve(t, n.handle), n.viewer()
	n.pass(window)
	return n
}

func (n *node) configure(limits string) {
	n.Configure(parse(n.t, `{dns-target: {host: node.test}, limits: [`+limits+`]}`))
}

func (n *node) handle(ctx *fasthttp.RequestCtx) {
	parts := strings.Split(string(ctx.Request.Header.RequestURI()), "/")
	if n.Admit(ctx, Scope{Host: parts[1], ServiceID: parts[2]}, parts[1] == "fallback.test") != Admitted {
		httpserve.Error(ctx, http.StatusFound, "")
		return
	}
	size, _ := strconv.Atoi(parts[3])
	_ = httpserve.Begin(ctx, http.StatusOK).Send(make([]byte, size))
}

// viewer returns a client with a connection of its own.
func (n *node) viewer() *http.Client {
	client := &http.Client{Transport: &http.Transport{MaxConnsPerHost: 1}}
	n.t.Cleanup(client.CloseIdleConnections)
	return client
}

func (n *node) serves(client *http.Client, path string) bool {
	n.t.Helper()
	response, err := client.Get(n.url + path)
	testkit.Must(n.t, err)
	defer response.Body.Close()
	_, err = io.Copy(io.Discard, response.Body)
	testkit.Must(n.t, err)
	return response.StatusCode == http.StatusOK
}

// offer makes some requests, and returns how many were served.
func (n *node) offer(count int, path string) (served float64) {
	n.t.Helper()
	for range count {
		if n.serves(n.client, path) {
			served++
		}
	}
	return served
}

func (n *node) pass(d time.Duration) {
	for range d / tickInterval {
		n.now = n.now.Add(tickInterval)
		n.tick(n.now)
	}
}

// sustain offers requests in every tick for a while, and returns how many a second were served.
func (n *node) sustain(d time.Duration, perTick int, path string) (rate float64) {
	for range d / tickInterval {
		rate += n.offer(perTick, path) / d.Seconds()
		n.pass(tickInterval)
	}
	return rate
}

func (n *node) document() (document map[string]map[string]float64) {
	testkit.Must(n.t, json.Unmarshal(n.Telemetry(), &document))
	return document
}

func (n *node) figure(metric string) float64 {
	n.t.Helper()
	value, present := n.document()[capacity.NodeSource][metric]
	if !present {
		n.t.Fatalf("no metric %s in %s", metric, n.Telemetry())
	}
	return value
}

func near(t *testing.T, what string, got, want, tolerance float64) {
	t.Helper()
	if !(math.Abs(got-want) <= tolerance) {
		t.Errorf("%s is %v, want %v ± %v", what, got, want, tolerance)
	}
}

func TestRatesAreMeasuredForTheNodeAndEachScope(t *testing.T) {
	n := newNode(t, `{limit-type: egress, maximum-hard: 1e12, scope: {type: published-host, values: [A.test, a.test]}},
		{limit-type: requests, maximum-hard: 1e6, scope: {type: service-id, values: [gold]}}`)
	for range 3 * time.Second / tickInterval {
		n.offer(1, "/a.test//10000")
		n.offer(2, "/b.test/gold/20000")
		n.pass(tickInterval)
	}
	near(t, "requests", n.figure("requests"), 30, 0)
	near(t, "egress", n.figure("egress"), 8*500_000, 8*30*60)
	near(t, "egress of a host", n.figure("egress:published-host=a.test"), 8*100_000, 8*10*60)
	near(t, "requests of a service", n.figure("requests:service-id=gold"), 20, 0)
	n.configure(`{limit-type: requests, maximum-hard: 1e5, scope: {type: service-id, values: [gold]}}`)
	near(t, "requests of a service after a reload", n.figure("requests:service-id=gold"), 20, 0)
	n.pass(window)
	near(t, "egress when idle", n.figure("egress"), 0, 0)
}

func TestNodeServesItsHardLimitAndNoMore(t *testing.T) {
	for name, limit := range map[string]string{"requests": "20", "egress": "1600000"} {
		t.Run(name, func(t *testing.T) {
			n := newNode(t, `{limit-type: `+name+`, maximum-hard: `+limit+`, scope: {type: published-host, values: [a.test]}}`)
			const path = "/a.test//9960"
			near(t, "served of a burst", n.offer(50, path), 20, 1)
			near(t, "served outside the scope", n.offer(50, "/b.test//9960"), 50, 0)
			near(t, "served a second at three times the limit", n.sustain(4*time.Second, 6, path), 20, 1)
			near(t, "requests reported", n.figure("requests"), 60, 0)
			n.pass(time.Second)
			near(t, "served a second at half the limit", n.sustain(time.Second, 1, path), 10, 0)
		})
	}
}

func TestOneHugeResponseClosesTheNodeOnlyWhileTelemetryShowsIt(t *testing.T) {
	n := newNode(t, `{limit-type: egress, maximum-hard: 8000}`)
	near(t, "served", n.offer(2, "/a.test//1000000"), 1, 0)
	n.pass(window)
	near(t, "served while usage is high", n.offer(1, "/a.test//1"), 0, 0)
	n.pass(2 * tickInterval)
	near(t, "served afterwards", n.offer(1, "/a.test//1"), 1, 0)
}

func TestSessionLimitKeepsThoseThatHaveBegun(t *testing.T) {
	n := newNode(t, `{limit-type: sessions, maximum-hard: 2}`)
	first, second, third := n.viewer(), n.viewer(), n.viewer()
	const path = "/a.test//1"
	if got := fmt.Sprint(n.serves(first, path), n.serves(second, path), n.serves(third, path), n.serves(first, path)); got != "true true false true" {
		t.Errorf("served: %s", got)
	}
	near(t, "sessions", n.figure("sessions"), 2, 0)
	first.CloseIdleConnections()
	testkit.Eventually(t, "a session ends with its connection", func() bool { return n.figure("sessions") == 1 })
	if !n.serves(third, path) {
		t.Error("the free place was not given")
	}
}

func TestStreamsOfOneHTTP2ConnectionAreOneSession(t *testing.T) {
	n := newNode(t, "")
	addr, config := httptestkit.ServeTLS(t, n.handle)
	n.url, n.client = "https://"+addr, &http.Client{Transport: &http.Transport{TLSClientConfig: config, ForceAttemptHTTP2: true}}
	n.offer(4, "/a.test//100000")
	n.pass(tickInterval)
	near(t, "sessions", n.figure("sessions"), 1, 0)
	near(t, "egress", n.figure("egress"), 8*200_000, 8*200)
	n.client.CloseIdleConnections()
	testkit.Eventually(t, "the session ends", func() bool { return n.figure("sessions") == 0 })
}

func TestDrainOrALimitOfZeroLeavesOnlyWhatHasNowhereToGo(t *testing.T) {
	draining, closed := newNode(t, ""), newNode(t, `{limit-type: egress, maximum-hard: 0}`)
	draining.SetDraining(true)
	for _, n := range []*node{draining, closed} {
		near(t, "served", n.offer(3, "/a.test//1"), 0, 0)
		near(t, "served under the fallback host", n.offer(3, "/fallback.test//1"), 3, 0)
	}
	draining.SetDraining(false)
	closed.configure("")
	near(t, "served afterwards", draining.offer(1, "/a.test//1")+closed.offer(1, "/a.test//1"), 2, 0)
}

func TestStorageIsEvictedToTheSoftLimit(t *testing.T) {
	for limitType, soft := range map[string]float64{"storage-objects": 30, "storage-size": 5000, "cache-size": 5000} {
		n := newNode(t, fmt.Sprintf(`{limit-type: %s, maximum-soft: %v, maximum-hard: 1e9, scope: {type: service-id, values: [gold]}}`, limitType, soft))
		for i := range 98 {
			n.store.Put("a.test/"+strconv.Itoa(i), store.Record{}, nil)
			n.store.Put("b.test/"+strconv.Itoa(i), store.Record{}, nil)
		}
		metric := limitType + ":service-id=gold"
		before := n.figure(metric)
		near(t, "the node's "+limitType, n.figure(limitType), 2*before, 0)
		n.trim()
		if after := n.figure(metric); after > soft || after <= soft-before/98*1.1 {
			t.Errorf("%s went from %v to %v, want just under %v", limitType, before, after, soft)
		}
		near(t, "objects of another host", float64(n.store.Usage("b.test").Objects()), 98, 0)
	}
}

func TestAdvertisementNamesAMetricThatTelemetryHasForEachLimit(t *testing.T) {
	n := newNode(t, `{limit-type: egress, maximum-hard: 10}, {limit-type: sessions, maximum-hard: 10, scope: {type: property-id, values: [p]}},
		{limit-type: requests, maximum-hard: 10, telemetry-source: {id: mine, metric: rps}}`)
	advertised, problems := cdni.ParseAdvertisement(n.Advertisement(), cdni.Options{})
	if len(problems) > 0 || len(advertised.Limits) != 3 || advertised.Targets[0].DNS == nil {
		t.Fatalf("%v in %s", problems, n.Advertisement())
	}
	for _, l := range advertised.Limits {
		if _, reported := n.document()[l.Source.ID][l.Source.Metric]; !reported || advertised.Metrics()[*l.Source] == nil {
			t.Errorf("%v is not both described and reported", l.Source)
		}
	}
	n.SetDraining(true)
	if advertised, problems = cdni.ParseAdvertisement(n.Advertisement(), cdni.Options{}); problems.HasErrors() || advertised.Targets[0].DNS != nil {
		t.Errorf("while draining: %v in %s", problems, n.Advertisement())
	}
}

func TestCheckRefusesWhatCannotBeMeasured(t *testing.T) {
	for limit, want := range map[string]string{
		`limit-type: egress`:             "",
		`limit-type: egress, current: 1`: "remove current",
		`limit-type: egress, telemetry-source: {id: fingerpost, metric: requests}`: "already stands for requests",
		`limit-type: egress, telemetry-source: {id: fingerpost-local, metric: x}`:  "for itself",
		`limit-type: cache-size, scope: {type: service-id, values: [tin]}`:         "no host is in the scope",
	} {
		problems := Check(parse(t, `limits: [{maximum-hard: 1, `+limit+`}]`))
		if got := problems.Error(); !strings.Contains(got, want) || (want == "") != (len(problems) == 0) {
			t.Errorf("%s: %q, want %q", limit, got, want)
		}
	}
}

func TestFleetSharesALimitAndKeepsItsPartsWhenCutOff(t *testing.T) {
	const limit, path = `{limit-type: requests, maximum-hard: 40}`, "/a.test//1"
	a, b := newNode(t, limit), newNode(t, limit)
	run := func(validFor time.Duration) (ofA, ofB float64) {
		for range 16 {
			ofA, ofB = ofA+a.sustain(200*time.Millisecond, 6, path)/16, ofB+b.sustain(200*time.Millisecond, 2, path)/16
			if validFor >= 0 {
				testkit.Must(t, a.Merge("b", b.Export(), validFor))
				testkit.Must(t, b.Merge("a", a.Export(), validFor))
			}
		}
		return ofA, ofB
	}
	a.SetFleet([]string{"b"})
	run(-1)
	ofA, _ := run(-1)
	near(t, "served beside a peer never heard", ofA, 20, 1)
	run(time.Hour)
	for _, validFor := range []time.Duration{time.Hour, 0} {
		ofA, ofB := run(validFor)
		near(t, "served by the busier node", ofA, 30, 1.5)
		near(t, "served by the other", ofB, 10, 1.5)
	}
	near(t, "the fleet's requests", a.figure("requests"), 80, 0)
	for _, bad := range []string{"", `{"version": 2}`, `{"version": 1, "figures": [{"type": "requests", "value": -1}]}`} {
		if a.Merge("b", []byte(bad), time.Hour) == nil {
			t.Errorf("%q was taken", bad)
		}
	}
	near(t, "the fleet's requests after bad reports", a.figure("requests"), 80, 0)
	a.SetFleet(nil)
	ofA, _ = run(-1)
	near(t, "served alone", ofA, 40, 3)
}

func TestAnIdleFleetSavesUpOneSecondOfItsLimitInAll(t *testing.T) {
	const limit, path = `{limit-type: requests, maximum-hard: 40}`, "/a.test//1"
	a, idle := newNode(t, limit), newNode(t, limit)
	for _, member := range []string{"b", "c", "d"} {
		testkit.Must(t, a.Merge(member, idle.Export(), time.Hour))
	}
	a.pass(window)
	near(t, "served of a burst on one node of four", a.offer(40, path), 10, 0)
	a.pass(window)
	near(t, "served of a steady flow", a.sustain(100*time.Millisecond, 4, path), 40, 1)
}

func TestOnwardUsageIsReportedButDoesNotCloseTheNode(t *testing.T) {
	n := newNode(t, `{limit-type: egress, maximum-hard: 1000, scope: {type: published-host, values: [a.test, b.test]}}`)
	of := func(value float64, hosts ...string) capacity.Figure {
		return capacity.Figure{Type: cdni.Egress, Scope: &cdni.LimitScope{Type: cdni.PublishedHost, Values: hosts}, Value: value}
	}
	n.SetOnward(func() []capacity.Usage {
		return []capacity.Usage{
			{Routers: []string{"r"}, Figures: []capacity.Figure{of(2000, "a.test"), of(400, "b.test", "c.test"), {Type: cdni.Egress, Value: 5000}}},
			{Figures: []capacity.Figure{of(30, "b.test")}},
		}
	})
	n.pass(window)
	near(t, "egress", n.figure("egress"), 5030, 0)
	near(t, "egress of the scope", n.figure("egress:published-host=a.test,b.test"), 2030, 0)
	if d := n.document(); d[capacity.IncludesSource]["r"] != 1 || len(d[capacity.LocalSource]) != 7 || d[capacity.LocalSource]["fingerpost/egress"] != 0 {
		t.Errorf("telemetry: %v", d)
	}
	near(t, "served", n.offer(1, "/a.test//1"), 1, 0)
}

func TestAdmitAllocatesNothing(t *testing.T) {
	n := newNode(t, `{limit-type: egress, maximum-hard: 1e12, scope: {type: published-host, values: [a.test]}}`)
	var allocations atomic.Int64
	n.url = "http://" + httptestkit.Serve(t, func(ctx *fasthttp.RequestCtx) {
		allocations.Store(int64(testkit.Allocations(1000, func() { n.Admit(ctx, Scope{Host: "a.test"}, false) })))
	})
	n.offer(1, "/")
	near(t, "allocations", float64(allocations.Load()), 0, 0)
}
