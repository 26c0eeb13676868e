package route

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"fingerpost/geo"
	"fingerpost/internal/base/diag"
	"fingerpost/internal/model/capacity"
	"fingerpost/internal/model/cdni"
	"fingerpost/internal/test/geotest"
	"fingerpost/internal/test/testkit"
)

const (
	video    = "video.example"
	fallback = "fallback.example"
)

var resolver = netip.MustParseAddr("203.0.113.53")

// A setup is a router's input as its documents.
type setup struct {
	// hosts are HostMatch objects. The default is video, with a fallback.
	hosts    []string
	dcdns    []dcdn
	geo      *geo.DB
	previous *Snapshot
}

type dcdn struct {
	name             string
	priority, weight int
	capabilities     []string
	hosts            []string
}

func advertises(name string, capabilities ...string) dcdn {
	return dcdn{name: name, priority: 1, weight: 1, capabilities: capabilities}
}

// covers is a dCDN with one target of its own name.
func covers(name string, footprint ...string) dcdn {
	return advertises(name, target(name, footprint...))
}

func (d dcdn) at(priority int) dcdn { d.priority = priority; return d }

func (d dcdn) weighing(weight int) dcdn { d.weight = weight; return d }

func (d dcdn) with(capabilities ...string) dcdn {
	d.capabilities = append(slices.Clip(d.capabilities), capabilities...)
	return d
}

// capability infers the type of each footprint value. Values joined by | form a union.
func capability(kind, value string, footprint ...string) string {
	var objects []string
	for _, part := range footprint {
		var union []string
		for v := range strings.SplitSeq(part, "|") {
			union = append(union, fmt.Sprintf(`{"footprint-type": %q, "footprint-value": [%q]}`, footprintType(v), v))
		}
		if len(union) > 1 {
			union[0] = `{"footprint-type": "footprintunion", "footprint-value": [` + strings.Join(union, ",") + `]}`
		}
		objects = append(objects, union[0])
	}
	return fmt.Sprintf(`{"capability-type": "FCI.%s", "capability-value": {%s}, "footprints": [%s]}`, kind, value, strings.Join(objects, ","))
}

func footprintType(value string) string {
	switch {
	case strings.Contains(value, ":"):
		return "ipv6cidr"
	case strings.Contains(value, "."):
		return "ipv4cidr"
	case strings.Contains(value, "-"):
		return "subdivisioncode"
	case len(value) > 2:
		return "asn"
	}
	return "countrycode"
}

func bothTargets(host string) string {
	return fmt.Sprintf(`"dns-target": {"host": %[1]q}, "http-target": {"host": %[1]q}`, host)
}

func target(host string, footprint ...string) string {
	return capability("RedirectTarget", bothTargets(host), footprint...)
}

func hole(footprint ...string) string { return capability("RedirectTarget", "", footprint...) }

// egress is a limit that admits everyone at a current usage of 100, and nobody at 200.
func egress(current int, scope string, footprint ...string) string {
	return capability("CapacityLimits", fmt.Sprintf(
		`"limits": [{"limit-type": "egress", "maximum-soft": 100, "maximum-hard": 200, "current": %d, "scope": {%s}}]`, current, scope), footprint...)
}

func generic(kind, value string) string {
	return fmt.Sprintf(`{"generic-metadata-type": "MI.%s", "generic-metadata-value": {%s}}`, kind, value)
}

var toFallback = generic("FallbackTarget", `"host": "`+fallback+`"`)

func hostMatch(name string, metadata ...string) string {
	return fmt.Sprintf(`{"host": %q, "host-metadata": {"metadata": [%s]}}`, name, strings.Join(metadata, ","))
}

func (s setup) input(t testing.TB) Input {
	t.Helper()
	if s.hosts == nil {
		s.hosts = []string{hostMatch(video, toFallback)}
	}
	hosts, list := cdni.ParseHostIndex([]byte(`{"hosts": [`+strings.Join(s.hosts, ",\n")+`]}`), cdni.Options{Name: "hosts.json", Role: cdni.Router})
	if hosts == nil {
		t.Fatal(list)
	}
	in := Input{Hosts: hosts, Geo: s.geo, DNS: true, Previous: s.previous}
	for _, d := range s.dcdns {
		input := DCDNInput{Name: d.name, Priority: d.priority, Weight: d.weight}
		if d.hosts != nil {
			input.MayRead = func(h *cdni.Host) bool { return slices.Contains(d.hosts, h.Name) }
		}
		if d.capabilities != nil {
			document := `{"capabilities": [` + strings.Join(d.capabilities, ",\n") + `]}`
			if input.Advertisement, list = cdni.ParseAdvertisement([]byte(document), cdni.Options{Name: d.name + ".json"}); list.HasErrors() {
				t.Fatal(list)
			}
			for _, l := range input.Advertisement.Limits {
				input.Gates = append(input.Gates, capacity.NewGate(d.name, capacity.LimitOf(l)))
			}
		}
		in.DCDNs = append(in.DCDNs, input)
	}
	return in
}

func (s setup) build(t testing.TB) *Snapshot {
	t.Helper()
	snapshot, list := Build(s.input(t))
	if snapshot == nil {
		t.Fatal(list)
	}
	return snapshot
}

func routerOf(t testing.TB, dcdns ...dcdn) *Snapshot {
	t.Helper()
	return setup{dcdns: dcdns}.build(t)
}

// newYork puts 198.51.100.0/24 in us-ny and as64496, and the next /24 elsewhere in the country.
func newYork(t *testing.T) *geo.DB {
	db, err := geo.Open(geotest.File(t,
		geotest.Network{Prefix: "198.51.100.0/24", Record: geotest.Nested("US", 64496, "NY")},
		geotest.Network{Prefix: "198.51.101.0/24", Record: geotest.Nested("US", 64497, "CA")}))
	testkit.Must(t, err)
	return db
}

func nameOf(d Decision) string {
	if d.Target == nil {
		return ""
	}
	return d.Target.Name
}

func overDNS(s *Snapshot, host string, client netip.Addr) Decision {
	return s.DNSHost(host).DecideDNS(resolver, netip.PrefixFrom(client, client.BitLen()))
}

func overHTTP(s *Snapshot, host string, client netip.Addr, https bool) Decision {
	h := s.HTTPHost([]byte(host))
	return h.DecideHTTP(&Request{Client: client, HTTPS: https, Metadata: h.Metadata("/")})
}

// wantTarget checks that DNS, HTTP and explain all send a client to one place.
func wantTarget(t *testing.T, s *Snapshot, host, client, want string) {
	t.Helper()
	addr := netip.MustParseAddr(client)
	got := [...]string{nameOf(overDNS(s, host, addr)), nameOf(overHTTP(s, host, addr, false)), explain(t, s, client, host, true).Answer}
	if got != [...]string{want, want, want} {
		t.Errorf("%s goes to %q by DNS, HTTP and explain, want %q", client, got, want)
	}
}

func explain(t *testing.T, s *Snapshot, client, url string, dns bool) *Explanation {
	t.Helper()
	e, err := s.Explain(Question{Client: netip.MustParseAddr(client), URL: url, DNS: dns})
	testkit.Must(t, err)
	return e
}

func subnet24(n int) netip.Addr {
	return netip.AddrFrom4([4]byte{20 + byte(n>>16), byte(n >> 8), byte(n), 1})
}

func wantMessages(t *testing.T, list diag.List, want ...string) {
	t.Helper()
	if len(list) != len(want) {
		t.Fatalf("got %v, want %d messages", list, len(want))
	}
	for i, d := range list {
		if got := fmt.Sprint(d); !strings.Contains(got, want[i]) {
			t.Errorf("got %s, want %s", got, want[i])
		}
	}
}
