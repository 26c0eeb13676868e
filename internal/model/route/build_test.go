package route

import (
	"fmt"
	"maps"
	"testing"

	"github.com/prometheus/client_golang/prometheus"

	"fingerpost/footprint"
	"fingerpost/internal/model/route/internal/compile"
	"fingerpost/internal/test/testkit"
)

func TestAFootprintThatNoDatabaseCanResolve(t *testing.T) {
	in := setup{dcdns: []dcdn{covers("a", "192.0.2.0/24").with(target("b", "as64496"))}}.input(t)
	const want = `this footprint of dCDN "a" needs each client's ASN`
	s, list := Build(in)
	if wantMessages(t, list, want); s != nil || list[0].Line != 2 {
		t.Errorf("a configured file must be refused at line 2: %v", list)
	}
	in.DCDNs[0].Remote = true
	s, list = Build(in)
	wantMessages(t, list, want)
	wantTarget(t, s, video, "192.0.2.1", "a")
}

func TestWarnings(t *testing.T) {
	for want, d := range map[string]dcdn{
		`redirecting host "vidoe.example" is not in the metadata (did you mean "video.example"?)`: advertises("a",
			capability("RedirectTarget", `"redirecting-hosts": ["vidoe.example"], `+bothTargets("a"))),
		"mix names and IPv4 addresses": covers("192.0.2.1"),
		"its clients get a CNAME loop": advertises("a", capability("RedirectTarget", `"dns-target": {"host": "video.example"}`)),
	} {
		_, list := Build(setup{dcdns: []dcdn{d}}.input(t))
		wantMessages(t, list, want)
	}
}

func TestOverlaps(t *testing.T) {
	wantMessages(t, routerOf(t, covers("a", "192.0.2.0/24").with(target("b", "192.0.2.0/25")), covers("c", "192.0.2.0/24")).Overlaps())
	wantMessages(t, routerOf(t, covers("a", "192.0.2.0/24").with(hole("192.0.2.0/24"))).Overlaps(),
		"192.0.2.0/24 is also in the footprint of a later target, at a.json:2:1")
	wantMessages(t, routerOf(t, covers("a", "2001:db8::/32"), covers("b", "2001:db8:1::/48|2001:db8:2::/48").at(2)).Overlaps(),
		`2001:db8:1::/48 lies inside 2001:db8::/32 of dCDN "a", which comes first`)
}

// tenants gives each host a target of its own, for the footprint that its number selects.
func tenants(hosts int, footprint func(n int) string) setup {
	s := setup{dcdns: []dcdn{advertises("a"), covers("b").at(2)}}
	for n := range hosts {
		name := fmt.Sprintf("h%d.example", n)
		s.hosts = append(s.hosts, hostMatch(name, toFallback))
		s.dcdns[0].capabilities = append(s.dcdns[0].capabilities,
			capability("RedirectTarget", `"redirecting-hosts": ["`+name+`"], `+bothTargets("to."+name), footprint(n)))
	}
	return s
}

func TestHostsThatDifferOnlyInTargetsShareAView(t *testing.T) {
	input := tenants(300, func(n int) string { return []string{"us", "us-ny", "as64497"}[n%3] })
	input.geo = newYork(t)
	s := input.build(t)
	views, tables := map[*footprint.View]bool{}, map[*compile.Table]bool{}
	for n, h := range s.DNSHosts() {
		for _, table := range h.tables {
			views[table.View], tables[table.Table] = true, true
		}
		wantTarget(t, s, h.Name, "198.51.100.7", []string{"to." + h.Name, "to." + h.Name, "b"}[n%3])
	}
	if len(views) != 3 || len(tables) > 3*int(compile.Protocols) {
		t.Errorf("%d views and %d tables for 3 footprints", len(views), len(tables))
	}
}

func TestARebuildKeepsTablesAndCounts(t *testing.T) {
	registry := prometheus.NewPedanticRegistry()
	router := NewRouter(registry)
	first := setup{dcdns: []dcdn{covers("a", "198.51.100.0/24")}, previous: router.Snapshot()}.build(t)
	overDNS(first, video, viewer)
	explain(t, first, viewer.String(), video, true)
	second := setup{dcdns: []dcdn{covers("a", "198.51.100.0/24").with(egress(200, "", "198.51.100.0/24"))}, previous: first}.build(t)
	overHTTP(second, video, viewer, false)
	router.Swap(second)
	if second.cache.Ranges != first.cache.Ranges {
		t.Error("the table was built again for the same footprints")
	}
	want := map[string]float64{
		"fingerpost_router_decisions_total  http fallback full":  1, // with no dCDN
		"fingerpost_router_decisions_total a dns dcdn preferred": 1,
		"fingerpost_router_skips_total a http full":              1,
	}
	if got := testkit.Moved(t, registry); !maps.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func BenchmarkBuild(b *testing.B) {
	run := func(name string, s setup) {
		b.Run(name, func(b *testing.B) {
			in := s.input(b)
			b.ReportAllocs()
			for b.Loop() {
				if s, list := Build(in); s == nil {
					b.Fatal(list)
				}
			}
		})
	}
	for _, hosts := range []int{1000, 10_000} {
		run(fmt.Sprint(hosts, " hosts, each with its own prefix"), tenants(hosts, func(n int) string { return subnet24(n).String() + "/32" }))
	}
	for _, count := range []int{100, 1000} {
		s := tenants(count*10, func(int) string { return "192.0.2.0/24" })
		for n := range count {
			s.dcdns = append(s.dcdns, covers(fmt.Sprint("d", n), subnet24(n).String()+"/32"))
		}
		run(fmt.Sprint(count, " dCDNs, and ten times the hosts"), s)
	}
}
