package route

import (
	"math"
	"net/netip"
	"testing"

	"fingerpost/internal/test/testkit"
	"fingerpost/mel"
)

func TestCandidatesAndTheirOrder(t *testing.T) {
	db := newYork(t)
	forHost := func(host, value string) string { return `"redirecting-hosts": ["` + host + `"], ` + value }
	for name, c := range map[string]struct {
		dcdns []dcdn
		want  string
	}{
		"no dCDN":                           {nil, fallback},
		"no advertisement":                  {[]dcdn{advertises("a")}, fallback},
		"outside the footprint":             {[]dcdn{covers("a", "192.0.2.0/24")}, fallback},
		"priority before specificity":       {[]dcdn{covers("a", "198.51.100.0/24").at(2), covers("b")}, "b"},
		"a longer prefix":                   {[]dcdn{covers("a", "198.51.0.0/16"), covers("b", "198.51.100.0/24")}, "b"},
		"a prefix before an ASN":            {[]dcdn{covers("a", "as64496"), covers("b", "198.0.0.0/8")}, "b"},
		"an ASN before a subdivision":       {[]dcdn{covers("a", "us-ny"), covers("b", "as64496")}, "b"},
		"a subdivision before a country":    {[]dcdn{covers("a", "us"), covers("b", "us-ny")}, "b"},
		"a country before everywhere":       {[]dcdn{covers("a"), covers("b", "us")}, "b"},
		"a country before a whole family":   {[]dcdn{covers("a", "0.0.0.0/0"), covers("b", "us")}, "b"},
		"types narrow each other":           {[]dcdn{covers("a", "us", "as64497")}, fallback},
		"a combination's closest part":      {[]dcdn{covers("a", "us-ny"), covers("b", "us", "as64496")}, "b"},
		"only a union's part that matched":  {[]dcdn{covers("a", "us|192.0.2.0/24"), covers("b", "us-ny")}, "b"},
		"a dCDN's most specific target":     {[]dcdn{advertises("a", target("near", "us-ny"), target("far", "us"))}, "near"},
		"the later of equal targets":        {[]dcdn{advertises("a", target("old", "us"), target("new", "us"))}, "new"},
		"a hole":                            {[]dcdn{covers("a", "us").with(hole("us-ny")), covers("b").at(2)}, "b"},
		"a target inside a hole":            {[]dcdn{advertises("a", hole("us"), target("a", "as64496"))}, "a"},
		"a hole is its own dCDN's":          {[]dcdn{advertises("a", hole("us-ny")), covers("b", "us")}, "b"},
		"a target for another host":         {[]dcdn{advertises("a", capability("RedirectTarget", forHost("other.example", bothTargets("a"))))}, fallback},
		"a host in capitals":                {[]dcdn{advertises("a", capability("RedirectTarget", forHost("VIDEO.example.", bothTargets("a"))))}, "a"},
		"a hole for another host":           {[]dcdn{covers("a").with(capability("RedirectTarget", `"redirecting-hosts": ["other.example"]`, "us"))}, "a"},
		"a dCDN that may not read the host": {[]dcdn{{"a", 1, 1, []string{target("a")}, []string{"other.example"}}, covers("b").at(2)}, "b"},
		"a dCDN that may read the host":     {[]dcdn{{"a", 1, 1, []string{target("a")}, []string{video}}, covers("b").at(2)}, "a"},
	} {
		t.Run(name, func(t *testing.T) {
			s := setup{dcdns: c.dcdns, geo: db}.build(t)
			wantTarget(t, s, video, "198.51.100.7", c.want)
			wantTarget(t, s, video, "::ffff:198.51.100.7", c.want)
		})
	}
}

var viewer = netip.MustParseAddr("198.51.100.7")

func TestATargetForTheOtherModeIsNoHole(t *testing.T) {
	s := routerOf(t, covers("a").with(capability("RedirectTarget", `"http-target": {"host": "near"}`, "198.51.100.0/24")))
	if dns, http := overDNS(s, video, viewer), overHTTP(s, video, viewer, false); nameOf(dns) != "a" || dns.Scope != 0 || nameOf(http) != "near" {
		t.Errorf("DNS gives %s with scope %d, and HTTP %s", nameOf(dns), dns.Scope, nameOf(http))
	}
}

func TestHTTPSNeverGoesToAnHTTPTarget(t *testing.T) {
	s := routerOf(t, advertises("a", capability("RedirectTarget", `"http-target": {"host": "a", "scheme": "http"}`)), covers("b").at(2))
	if plain, secure := nameOf(overHTTP(s, video, viewer, false)), nameOf(overHTTP(s, video, viewer, true)); plain != "a" || secure != "b" {
		t.Errorf("http goes to %s and https to %s", plain, secure)
	}
}

func TestDCDNsOutOfServiceArePassedOver(t *testing.T) {
	s := routerOf(t, covers("a"), covers("b").at(2))
	want := func(target string, reason Reason) {
		t.Helper()
		wantTarget(t, s, video, viewer.String(), target)
		if got := overDNS(s, video, viewer).Reason; got != reason {
			t.Errorf("the reason is %s, want %s", got, reason)
		}
	}
	want("a", Preferred)
	s.DCDN("a").State.SetHealthy(false)
	want("b", Down)
	s.DCDN("a").State.SetDrained(true)
	s.DCDN("b").State.SetHealthy(false)
	want(fallback, Drained)
}

func TestFallbacks(t *testing.T) {
	s := setup{hosts: []string{
		`{"host": "video.example", "host-metadata": {"metadata": [` + toFallback + `], "paths": [{"path-pattern": {"pattern": "/live/*"},
			"path-metadata": {"metadata": [` + generic("FallbackTarget", `"host": "live.example:8443", "scheme": "https"`) + `]}}]}}`,
		hostMatch("bare.example"), hostMatch(fallback),
	}}.build(t)
	for url, want := range map[string]string{
		"video.example/a?b": "http://fallback.example/a?b", "https://video.example": "https://fallback.example/",
		"video.example/live/1": "https://live.example:8443/live/1", "bare.example/a": "",
	} {
		if e := explain(t, s, "192.0.2.1", url, false); e.Answer != want || e.Reason != NoCandidate {
			t.Errorf("%s goes to %q for reason %s, want %q", url, e.Answer, e.Reason, want)
		}
	}
	if s.DNSHost(fallback) != nil || s.HTTPHost([]byte(fallback)) != nil {
		t.Error("a fallback host is routed")
	}
}

func TestWeightsShareSubnetsAndALossMovesOnlyItsOwn(t *testing.T) {
	s := routerOf(t, covers("a"), covers("b").weighing(3), covers("c").weighing(6))
	const subnets = 20_000
	var before [subnets]*DCDN
	counts := map[*DCDN]float64{}
	for n := range subnets {
		before[n] = overDNS(s, video, subnet24(n)).DCDN
		counts[before[n]]++
		if neighbour := overHTTP(s, video, subnet24(n).Next(), false).DCDN; neighbour != before[n] {
			t.Fatalf("%s goes to %s, and its neighbour to %s", subnet24(n), before[n].Name, neighbour.Name)
		}
	}
	for _, d := range s.DCDNs() {
		if share := counts[d] / subnets; math.Abs(share-float64(d.Weight)/10) > 0.015 {
			t.Errorf("%s, of weight %d in 10, has a share of %.3f", d.Name, d.Weight, share)
		}
	}
	s.DCDN("b").State.SetHealthy(false)
	without := routerOf(t, covers("c").weighing(6), covers("a"))
	for n := range subnets {
		down, gone := overDNS(s, video, subnet24(n)), overDNS(without, video, subnet24(n))
		if wasOnB := before[n].Name == "b"; nameOf(down) != nameOf(gone) || (down.DCDN != before[n]) != wasOnB || (down.Reason == Down) != wasOnB {
			t.Fatalf("%s was on %s, and goes to %s (%s) with b down and %s with b gone", subnet24(n), before[n].Name, nameOf(down), down.Reason, nameOf(gone))
		}
	}
}

func TestSheddingIsIndependentOfTheWeightedDraw(t *testing.T) {
	s := routerOf(t, covers("a").with(egress(150, "")), covers("b"))
	const subnets = 20_000
	kept := 0.0
	for n := range subnets {
		if nameOf(overDNS(s, video, subnet24(n))) == "a" {
			kept++
		}
	}
	if share := kept / subnets; math.Abs(share-0.25) > 0.015 {
		t.Errorf("half of a half is %.3f", share)
	}
}

func TestLimitsApplyByFootprintAndScope(t *testing.T) {
	hosts := []string{hostMatch(video, toFallback, generic("ServiceIDs", `"service-id": "s1", "property-id": "p1"`))}
	for limit, want := range map[string]string{
		egress(100, ""):                    "a",
		egress(200, ""):                    fallback,
		egress(200, "", "192.0.2.0/24"):    "a",
		egress(200, "", "198.51.100.0/24"): fallback,
		egress(200, `"type": "published-host", "values": ["Video.example"]`): fallback,
		egress(200, `"type": "published-host", "values": ["other.example"]`): "a",
		egress(200, `"type": "service-id", "values": ["s0", "s1"]`):          fallback,
		egress(200, `"type": "service-id", "values": ["p1"]`):                "a",
		egress(200, `"type": "property-id", "values": ["p1"]`):               fallback,
	} {
		t.Run(limit, func(t *testing.T) {
			wantTarget(t, setup{hosts: hosts, dcdns: []dcdn{covers("a").with(egress(0, ""), limit)}}.build(t), video, viewer.String(), want)
		})
	}
}

func withComputedID(t testing.TB) *Snapshot {
	return setup{
		hosts: []string{hostMatch(video, toFallback, generic("ServiceIDs", `"service-id": "path_element(req.uri, 1)", "service-id-is-expression": true`))},
		dcdns: []dcdn{covers("a").with(egress(200, `"type": "service-id", "values": ["live"]`))},
	}.build(t)
}

func TestComputedIDsCountOnlyOverHTTP(t *testing.T) {
	s := withComputedID(t)
	for url, want := range map[string]Outcome{video + "/live/1": ToFallback, video + "/vod/1": ToDCDN} {
		if http, dns := explain(t, s, "192.0.2.1", url, false), explain(t, s, "192.0.2.1", url, true); http.Outcome != want || dns.Outcome != ToDCDN {
			t.Errorf("%s: HTTP gives %s, want %s; DNS gives %s", url, http.Outcome, want, dns.Outcome)
		}
	}
}

func TestScope(t *testing.T) {
	nested := []dcdn{covers("a", "198.51.100.0/24"), covers("b", "198.51.100.128/25")}
	atResolver := covers("r", "203.0.113.0/24")
	for name, c := range map[string]struct {
		dcdns        []dcdn
		subnet, want string
		scope        uint8
	}{
		"around a nested prefix":      {nested, "198.51.100.1/32", "a", 25},
		"longer than the source":      {nested, "198.51.100.0/24", "a", 25},
		"adjacent halves":             {[]dcdn{covers("a", "198.51.100.0/25").with(target("a", "198.51.100.128/25"))}, "198.51.100.1/32", "a", 24},
		"everywhere":                  {[]dcdn{covers("a")}, "2001:db8::/56", "a", 0},
		"the fallback's":              {nested, "198.51.102.0/24", fallback, 23},
		"weights":                     {[]dcdn{covers("a"), covers("b").weighing(1e6)}, "198.51.0.0/16", "b", 24},
		"weights over IPv6":           {[]dcdn{covers("a"), covers("b").weighing(1e6)}, "2001:db8::/56", "b", 48},
		"shedding":                    {[]dcdn{covers("a").with(egress(101, ""))}, "198.51.100.0/24", "a", 24},
		"a limit that sheds nobody":   {[]dcdn{covers("a").with(egress(100, ""))}, "198.51.100.0/24", "a", 0},
		"a limit that sheds everyone": {[]dcdn{covers("a").with(egress(200, ""))}, "198.51.100.0/24", fallback, 0},
		"a source length of 0":        {[]dcdn{atResolver}, "::/0", "r", 0},
		"an unlisted private subnet":  {[]dcdn{atResolver}, "10.1.2.0/24", "r", 8},
		"an unlisted local subnet":    {[]dcdn{atResolver}, "fd00::/56", "r", 7},
		"beside a listed part":        {[]dcdn{atResolver, covers("a", "10.64.0.0/10")}, "10.1.2.0/24", "r", 10},
		"a listed private subnet":     {[]dcdn{atResolver, covers("a", "10.64.0.0/10")}, "10.65.2.0/24", "a", 10},
		"beside a private block":      {[]dcdn{atResolver}, "11.0.0.0/24", fallback, 8},
		"IPv6 where all else is IPv4": {nested, "2001:db8::/56", fallback, 3},
		"an IPv4-mapped subnet":       {nested, "::ffff:198.51.100.0/120", "a", 121},
	} {
		d := routerOf(t, c.dcdns...).DNSHost(video).DecideDNS(resolver, netip.MustParsePrefix(c.subnet))
		if nameOf(d) != c.want || d.Scope != c.scope {
			t.Errorf("%s: %s with scope %d, want %s with %d", name, nameOf(d), d.Scope, c.want, c.scope)
		}
	}
}

func TestDecisionsDoNotAllocate(t *testing.T) {
	s := routerOf(t, covers("a").with(egress(150, "")), covers("b").with(egress(150, ""), egress(0, "")), covers("c", "20.0.0.0/18"))
	computed := withComputedID(t)
	env, err := mel.Sample{URL: "http://video.example/live/1"}.Env()
	if err != nil {
		t.Fatal(err)
	}
	name, uri, location := []byte(video), []byte("/a?b"), make([]byte, 0, 100)
	if allocs := testkit.Allocations(1, func() {
		for n := range 200 {
			s.DNSHost(video).DecideDNS(resolver, netip.PrefixFrom(subnet24(n), 24))
			s.DNSHost(video).DecideDNS(resolver, netip.PrefixFrom(netip.IPv6Loopback(), 128))
			for _, h := range [...]*Host{s.HTTPHost(name), computed.HTTPHost(name)} {
				d := h.DecideHTTP(&Request{Client: subnet24(n), Metadata: h.Metadata("/live/1"), Env: env})
				h.AppendLocation(location, d.Target, true, uri)
			}
		}
	}); allocs != 0 {
		t.Errorf("%v allocations", allocs)
	}
}
