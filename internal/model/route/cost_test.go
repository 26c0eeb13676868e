package route

import (
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"fingerpost/geo"
	"fingerpost/internal/test/geotest"
	"fingerpost/internal/test/testkit"
)

func hostNumber(n int) string { return fmt.Sprintf("h%d.example", n) }

func prefixNumber(n int) string { return netip.PrefixFrom(subnet24(n), 24).Masked().String() }

func targetFor(n int, hosts []string, footprint ...string) string {
	return capability("RedirectTarget", `"redirecting-hosts": ["`+strings.Join(hosts, `","`)+`"], `+bothTargets(fmt.Sprint("t", n)), footprint...)
}

func ownTarget(n int, footprint ...string) string {
	return targetFor(n, []string{hostNumber(n)}, footprint...)
}

func sharedTarget(n int, footprint ...string) string { return target(fmt.Sprint("t", n), footprint...) }

func ownLimit(n int, footprint ...string) string {
	return egress(0, `"type": "published-host", "values": ["`+hostNumber(n)+`"]`, footprint...)
}

// A shape gives the capabilities that go with host n.
type shape func(n int) []string

// shapes are advertisements that grow in two ways at once.
var shapes = map[string]shape{
	"targets and per-host limits": func(n int) []string { return []string{sharedTarget(n, prefixNumber(n)), ownLimit(n)} },
	"targets and unscoped limits": func(n int) []string { return []string{sharedTarget(n, prefixNumber(n)), egress(0, "")} },
	"targets and regional limits": func(n int) []string {
		return []string{sharedTarget(n, prefixNumber(n)), egress(0, "", prefixNumber(n/2))}
	},
	"targets and regional limits by host": func(n int) []string { return []string{sharedTarget(n, prefixNumber(n)), ownLimit(n, prefixNumber(n))} },
	"limits by host in one wide region":   func(n int) []string { return []string{sharedTarget(n, prefixNumber(n)), ownLimit(n, "20.0.0.0/8")} },
	"per-host targets and limits":         func(n int) []string { return []string{ownTarget(n, prefixNumber(n)), ownLimit(n)} },
	"shared and per-host targets": func(n int) []string {
		return []string{sharedTarget(n, prefixNumber(n)), ownTarget(n, prefixNumber(n+1))}
	},
	"per-host targets for everywhere":    func(n int) []string { return []string{sharedTarget(n, prefixNumber(n)), ownTarget(n)} },
	"per-host targets for a wide prefix": func(n int) []string { return []string{sharedTarget(n, prefixNumber(n)), ownTarget(n, "20.0.0.0/8")} },
	"per-host targets for a country":     func(n int) []string { return []string{sharedTarget(n, prefixNumber(n)), ownTarget(n, "us")} },
	"a shared prefix beside each own":    func(n int) []string { return []string{ownTarget(n, "10.0.0.0/8|"+prefixNumber(n))} },
	"a prefix within a country":          func(n int) []string { return []string{ownTarget(n, "us", prefixNumber(n)), ownLimit(n, "us")} },
	"nested prefixes": func(n int) []string {
		nested := netip.PrefixFrom(subnet24(n/8*8), 21+n%8).Masked().String()
		return []string{sharedTarget(n, nested), ownLimit(n, nested), egress(0, "", nested)}
	},
	"many hosts for each target": func(n int) []string {
		return []string{targetFor(n, []string{hostNumber(n), hostNumber(n / 2), hostNumber(n / 3), hostNumber(n / 5)}, prefixNumber(n)), ownLimit(n)}
	},
	"limits by service id": func(n int) []string {
		return []string{sharedTarget(n, prefixNumber(n)), egress(0, fmt.Sprintf(`"type": "service-id", "values": ["s%d"]`, n), prefixNumber(n))}
	},
	"supports by region": func(n int) []string {
		return []string{ownTarget(n, prefixNumber(n)), capability("DeliveryProtocol", `"delivery-protocols": ["http/1.1"]`, prefixNumber(n))}
	},
}

var independentOfDCDNs = []string{
	"targets and per-host limits", "targets and unscoped limits", "targets and regional limits by host", "per-host targets and limits",
}

// entangled has n footprints that overlap in n ways.
func entangled(n int) []string { return []string{ownTarget(n, "20.0.0.0/8|"+prefixNumber(n))} }

// input spreads the capabilities over that many dCDNs. One more takes everyone else.
func (capabilities shape) input(t testing.TB, size, dcdns int) Input {
	db, err := geo.Open(geotest.File(t, geotest.Network{Prefix: "20.0.0.0/8", Record: geotest.Nested("US", 64496)}))
	testkit.Must(t, err)
	s := setup{geo: db}
	for n := range dcdns {
		s.dcdns = append(s.dcdns, advertises(fmt.Sprint("d", n)))
	}
	for n := range size {
		s.hosts = append(s.hosts, hostMatch(hostNumber(n), toFallback, generic("ServiceIDs", fmt.Sprintf(`"service-id": "s%d"`, n))))
		d := &s.dcdns[n%dcdns]
		d.capabilities = append(d.capabilities, capabilities(n)...)
	}
	s.dcdns = append(s.dcdns, covers("rest").at(2))
	return s.input(t)
}

func TestCostIsInLineWithTheInput(t *testing.T) {
	if testing.Short() {
		t.Skip("builds some forty routers, each several times")
	}
	const small, factor = 50, 8
	for name, capabilities := range shapes {
		for _, perDCDN := range []int{small * factor, 10} {
			measure := func(size int) (steps int, bytes float64) {
				in := capabilities.input(t, size, max(1, size/perDCDN))
				bytes = testkit.AllocatedBytes(1, func() {
					s, list := Build(in)
					testkit.Must(t, list.Err())
					steps = s.steps
				})
				return steps, bytes
			}
			// Each set of dCDNs that a host has wide footprints from needs a shared table of its own.
			if perDCDN == 10 && !slices.Contains(independentOfDCDNs, name) {
				continue
			}
			steps, bytes := measure(small)
			moreSteps, moreBytes := measure(small * factor)
			if moreSteps > steps*factor*3/2 || moreBytes > bytes*factor*3/2 {
				t.Errorf("%s, %d to a dCDN: %d times the input takes %d steps for %d, and %.0f bytes for %.0f", name, perDCDN, factor, moreSteps, steps, moreBytes, bytes)
			}
		}
	}
}

func TestDCDNsThatEachMayReadAFewHostsCostInLineWithTheirNumber(t *testing.T) {
	steps := func(count int) int {
		var s setup
		for n := range count {
			d := covers(fmt.Sprint("d", n), prefixNumber(n)).with(egress(0, "", prefixNumber(n)))
			d.hosts = []string{hostNumber(n)}
			s.hosts, s.dcdns = append(s.hosts, hostMatch(hostNumber(n))), append(s.dcdns, d)
		}
		return s.build(t).steps
	}
	if few, many := steps(20), steps(200); many > 15*few {
		t.Errorf("%d steps for 20, and %d for 200", few, many)
	}
}

func TestAChangeToAnotherDCDNKeepsTheTablesThatItDoesNotTouch(t *testing.T) {
	in := shapes["shared and per-host targets"].input(t, 200, 1)
	first, _ := Build(in)
	in.Previous, in.DCDNs = first, slices.Clone(in.DCDNs)
	in.DCDNs[1] = setup{dcdns: []dcdn{covers("elsewhere").at(2)}}.input(t).DCDNs[0]
	second, _ := Build(in)
	if first.built < 200 || second.built != 0 {
		t.Errorf("%d tables were built, and then %d", first.built, second.built)
	}
	wantTarget(t, second, hostNumber(7), "192.0.2.1", "elsewhere")
}

func TestFootprintsThatOverlapInTooManyWaysAreRefused(t *testing.T) {
	in := shape(entangled).input(t, 5000, 1)
	var s *Snapshot
	bytes := testkit.AllocatedBytes(1, func() {
		built, list := Build(in)
		wantMessages(t, list, "d0.json: the footprints overlap in too many ways")
		s = built
	})
	if s != nil || bytes > 20<<20 {
		t.Errorf("the refusal took %.0f bytes", bytes)
	}
}

func TestOverlapsComparesOnlyTargetsThatShareAHost(t *testing.T) {
	const size = 500
	s, _ := Build(shape(func(n int) []string { return []string{ownTarget(n, "10.0.0.0/8|10.1.0.0/16|"+prefixNumber(n))} }).input(t, size, 1))
	if c := s.checkOverlaps(); len(c.list) > 0 || c.steps > 30*size {
		t.Errorf("%d steps for %d targets: %v", c.steps, size, c.list)
	}
	s, _ = Build(shape(func(n int) []string {
		return []string{targetFor(n, []string{hostNumber(n % (size - 1))}, "10.0.0.0/8")}
	}).input(t, size, 1))
	wantMessages(t, s.Overlaps(), "10.0.0.0/8 is also in the footprint of a later target, at d0.json:500:1")
}

func BenchmarkShapes(b *testing.B) {
	run := func(name string, capabilities shape, size int) {
		b.Run(fmt.Sprint(name, "/", size), func(b *testing.B) {
			in := capabilities.input(b, size, 1)
			b.ReportAllocs()
			for b.Loop() {
				s, list := Build(in)
				testkit.Must(b, list.Err())
				b.ReportMetric(float64(s.steps), "steps")
			}
		})
	}
	for _, name := range slices.Sorted(maps.Keys(shapes)) {
		run(name, shapes[name], 1000)
		run(name, shapes[name], 10_000)
	}
	run("entangled per-host targets", entangled, 2000)
	run("entangled shared targets", func(n int) []string { return []string{sharedTarget(n, "20.0.0.0/8|"+prefixNumber(n))} }, 2000)
}

func BenchmarkDecide(b *testing.B) {
	for _, name := range []string{"targets and per-host limits", "shared and per-host targets"} {
		b.Run(name, func(b *testing.B) {
			s, _ := Build(shapes[name].input(b, 200, 1))
			h := s.DNSHost(hostNumber(7))
			for n := 0; b.Loop(); n++ {
				h.DecideDNS(resolver, netip.PrefixFrom(subnet24(n%256), 24))
			}
		})
	}
}
