package monitor

import (
	"context"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"
	"testing/synctest"

	"fingerpost/internal/base/diag"
	"fingerpost/internal/model/cdni"
	"fingerpost/internal/model/route"
	"fingerpost/internal/test/testkit"
)

// A router takes advertisements the whole way: parsed, compiled, probed, watched and shown.
type router struct {
	*Monitor
	t      testing.TB
	hosts  *cdni.HostIndex
	dcdns  []DCDN
	routes *route.Snapshot
	// warnings are those of the last build.
	warnings diag.List
}

func newRouter(t testing.TB, hosts *cdni.HostIndex, names ...string) *router {
	r := &router{Monitor: New(Options{}), t: t, hosts: hosts}
	for _, name := range names {
		r.dcdns = append(r.dcdns, DCDN{Name: name, Client: &http.Client{Transport: newPeer()}, Telemetry: "http://dcdn.test/telemetry"})
	}
	return r
}

func (r *router) push(dcdn int, document []byte) {
	advertisement, problems := cdni.ParseAdvertisement(document, cdni.Options{Name: "fci.json"})
	testkit.Must(r.t, problems.Err())
	r.dcdns[dcdn].Advertisement = advertisement
	plan, in := r.Prepare(r.dcdns, 0), route.Input{Hosts: r.hosts, DNS: true, Previous: r.routes}
	for _, d := range r.dcdns {
		in.DCDNs = append(in.DCDNs, route.DCDNInput{Name: d.Name, Weight: 1, Advertisement: d.Advertisement, State: plan.State(d.Name), Gates: plan.Gates(d.Name)})
	}
	r.routes, problems = route.Build(in)
	testkit.Must(r.t, problems.Err())
	r.warnings = slices.Concat(problems, plan.Review(r.routes))
	plan.Probe(context.Background())
	plan.Commit()
}

func manyHosts(t testing.TB, count int) *cdni.HostIndex {
	hosts, problems := cdni.ParseHostIndex([]byte(`{"hosts": [`+repeated(count, func(n int) string {
		return fmt.Sprintf(`{"host": "h%d.example", "host-metadata": {"metadata": []}}`, n)
	})+`]}`), cdni.Options{Role: cdni.Router})
	testkit.Must(t, problems.Err())
	return hosts
}

func repeated(count int, element func(int) string) string {
	all := make([]string, count)
	for n := range all {
		all[n] = element(n)
	}
	return strings.Join(all, ",\n")
}

func regionalTarget(n int) string {
	return fmt.Sprintf(`{"capability-type": "FCI.RedirectTarget", "capability-value": {"dns-target": {"host": "t%d"}, "http-target": {"host": "t%[1]d"}},
		"footprints": [{"footprint-type": "ipv4cidr", "footprint-value": ["%d.%d.%d.0/24"]}]}`, n, 20+n>>16, n>>8&255, n&255)
}

// targetsAndLimits has that many targets, and an egress limit with these properties for each of that many hosts.
func targetsAndLimits(count int, properties string) []byte {
	limits := repeated(count, func(n int) string {
		return fmt.Sprintf(`{"limit-type": "egress", "maximum-hard": 100, "scope": {"type": "published-host", "values": ["h%d.example"]}%s}`, n, properties)
	})
	return []byte(`{"capabilities": [` + repeated(count, regionalTarget) + `,
		{"capability-type": "FCI.CapacityLimits", "capability-value": {"limits": [` + limits + `]}}]}`)
}

const withTelemetry = `, "telemetry-source": {"id": "node", "metric": "egress"}`

func TestThousandsOfTargetsAndLimitsLoadAtACostInLineWithTheirNumber(t *testing.T) {
	if testing.Short() {
		t.Skip("loads thousands of limits several times")
	}
	cost := func(count int, properties string) float64 {
		hosts, document := manyHosts(t, count), targetsAndLimits(count, properties)
		return testkit.AllocatedBytes(1, func() {
			r := newRouter(t, hosts, "a")
			defer r.Close()
			r.push(0, document)
			if limits := r.Status()[0].Limits; len(limits) != count || limits[count-1].Name != fmt.Sprint("egress#", count) {
				t.Errorf("%d limits of %d", len(limits), count)
			}
		})
	}
	for _, properties := range []string{"", withTelemetry} {
		if small, large := cost(300, properties), cost(3000, properties); large > 100<<20 || large > 15*small {
			t.Errorf("%q: 300 take %.0f bytes, and 3,000 take %.0f", properties, small, large)
		}
	}
}

func TestAChangeToOneDCDNLeavesTheLimitsOfAnotherAlone(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		hosts, document := manyHosts(t, 500), targetsAndLimits(500, "")
		whole := testkit.AllocatedBytes(1, func() {
			r := newRouter(t, hosts, "large")
			defer r.Close()
			r.push(0, document)
		})
		r := newRouter(t, hosts, "large", "small")
		defer r.Close()
		r.push(0, document)
		before, pushes := r.current()[0].setup.Load().limitSet, 0
		again := testkit.AllocatedBytes(1, func() {
			pushes++
			r.push(1, []byte(`{"capabilities": [`+regionalTarget(1000+pushes)+`]}`))
		})
		if r.current()[0].setup.Load().limitSet != before || again > whole*2/3 {
			t.Errorf("the first load took %.0f bytes, and a change to another dCDN %.0f", whole, again)
		}
	})
}

func BenchmarkLoadTargetsAndLimits(b *testing.B) {
	run := func(name string, count int, properties string) {
		hosts, document := manyHosts(b, count), targetsAndLimits(count, properties)
		b.Run(fmt.Sprint(count, name), func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				r := newRouter(b, hosts, "a")
				r.push(0, document)
				r.Close()
			}
		})
		b.Run(fmt.Sprint(count, name, ", then another dCDN"), func(b *testing.B) {
			r := newRouter(b, hosts, "large", "small")
			defer r.Close()
			r.push(0, document)
			b.ReportAllocs()
			for n := 0; b.Loop(); n++ {
				r.push(1, []byte(`{"capabilities": [`+regionalTarget(count+n)+`]}`))
			}
		})
	}
	run("", 3000, "")
	run(" with telemetry", 3000, withTelemetry)
	run("", 30_000, "")
}
