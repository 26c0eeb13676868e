package route

import (
	"net/netip"
	"strings"
	"testing"
)

func dnsTo(host string, footprint ...string) string {
	return capability("RedirectTarget", `"dns-target": {"host": "`+host+`"}`, footprint...)
}

func TestEachFamilyKeepsItsOwnAddress(t *testing.T) {
	const v4, v6, near, wide = "192.0.2.1", "2001:db8::1", "198.51.100.0/24", "198.51.0.0/16"
	for name, c := range map[string]struct {
		targets []string
		want    string
	}{
		"IPv4 first":             {[]string{dnsTo(v4), dnsTo(v6)}, v4 + ", " + v6},
		"IPv6 first":             {[]string{dnsTo(v6), dnsTo(v4)}, v4 + ", " + v6},
		"one is more specific":   {[]string{dnsTo(v6, near), dnsTo(v4)}, v4 + ", " + v6},
		"the later of a family":  {[]string{dnsTo("192.0.2.9"), dnsTo(v6), dnsTo(v4)}, v4 + ", " + v6},
		"one is for others":      {[]string{dnsTo(v4), dnsTo(v6, "203.0.113.0/24")}, v4},
		"a name replaces both":   {[]string{dnsTo(v4), dnsTo(v6), dnsTo("a")}, "a"},
		"a name between the two": {[]string{dnsTo(v6), dnsTo("a", wide), dnsTo(v4, near)}, v4},
		"one was withdrawn":      {[]string{dnsTo(v6, near), hole(), dnsTo(v4)}, v4},
	} {
		e := explain(t, routerOf(t, advertises("a", c.targets...)), viewer.String(), video, true)
		if e.Answer != c.want || e.DCDNs[0].Answer != c.want {
			t.Errorf("%s: %s and %s, want %s", name, e.Answer, e.DCDNs[0].Answer, c.want)
		}
	}
	s, list := Build(setup{hosts: []string{hostMatch(video)}, dcdns: []dcdn{advertises("a", dnsTo(v4, near), dnsTo(v6, near))}}.input(t))
	wantMessages(t, append(list, s.Overlaps()...))
	if text := explain(t, s, viewer.String(), video, true).String(); !strings.Contains(text, "A 192.0.2.1 and AAAA 2001:db8::1") {
		t.Errorf("explain says\n%s", text)
	}
}

func TestAnEmptyTargetDeletesEarlierOnes(t *testing.T) {
	const half, whole = "198.51.100.0/25", "198.51.100.0/24"
	empty := func(value string, footprint ...string) string {
		return capability("RedirectTarget", value, footprint...)
	}
	db := newYork(t)
	for name, c := range map[string]struct {
		targets   []string
		dns, http string
	}{
		"a wider prefix":        {[]string{target("a", half), hole(whole)}, fallback, fallback},
		"everywhere":            {[]string{target("a", half), hole()}, fallback, fallback},
		"a country":             {[]string{target("a", "as64496"), hole("us")}, fallback, fallback},
		"both, each empty":      {[]string{target("a", half), empty(`"dns-target": {}, "http-target": {"host": ""}`, whole)}, fallback, fallback},
		"HTTP alone":            {[]string{target("a", half), empty(`"http-target": {}`, whole)}, "a", fallback},
		"DNS alone":             {[]string{target("a", half), empty(`"dns-target": {}`, half)}, fallback, "a"},
		"HTTP beside a new DNS": {[]string{target("a", half), empty(`"dns-target": {"host": "b"}, "http-target": {}`, half)}, "b", fallback},
		"for this host":         {[]string{target("a", half), empty(`"redirecting-hosts": ["video.example"]`)}, fallback, fallback},
		"for another host":      {[]string{target("a", half), empty(`"redirecting-hosts": ["other.example"]`)}, "a", "a"},
		"for other clients":     {[]string{target("a", whole), hole("198.51.100.128/25")}, "a", "a"},
		"and a new one after":   {[]string{target("a", half), hole(whole), target("b", whole)}, "b", "b"},
		"but no later one":      {[]string{hole(whole), target("a", half)}, "a", "a"},
	} {
		s := setup{dcdns: []dcdn{advertises("a", c.targets...)}, geo: db}.build(t)
		if dns, http := nameOf(overDNS(s, video, viewer)), nameOf(overHTTP(s, video, viewer, false)); dns != c.dns || http != c.http {
			t.Errorf("%s: DNS gives %s and HTTP %s, want %s and %s", name, dns, http, c.dns, c.http)
		}
		wantAgreement(t, 0, explain(t, s, viewer.String(), video, true))
		wantAgreement(t, 0, explain(t, s, viewer.String(), video, false))
	}
}

func TestBestEffortPrefersTheKindAmongEquals(t *testing.T) {
	home := capability("OcnSelection", `"ocn-type-list": ["HOME"]`)
	hosts := []string{hostMatch(video, generic("OcnSelection", `"ocn-type": "HOME", "ocn-selection": "attempt-or-besteffort"`))}
	for name, c := range map[string]struct {
		others []dcdn
		want   string
	}{
		"one that says nothing": {[]dcdn{covers("b").weighing(100)}, "home"},
		"one of another kind":   {[]dcdn{covers("b").with(capability("OcnSelection", `"ocn-type-list": ["EDGE"]`))}, "home"},
		"a better priority":     {[]dcdn{covers("b").at(0)}, "b"},
		"a closer footprint":    {[]dcdn{covers("b", "20.0.0.0/8")}, "b"},
	} {
		s := setup{hosts: hosts, dcdns: append(c.others, covers("home").with(home))}.build(t)
		for n := range 50 {
			if got := nameOf(overDNS(s, video, subnet24(n))); got != c.want {
				t.Fatalf("against %s: %s goes to %s, want %s", name, subnet24(n), got, c.want)
			}
		}
	}
	s := setup{hosts: hosts, dcdns: []dcdn{covers("b"), covers("home").with(home)}}.build(t)
	if text := explain(t, s, "192.0.2.1", video, false).String(); !strings.Contains(text, "home is of the kind that the host prefers (FCI.OcnSelection HOME)") {
		t.Errorf("explain says\n%s", text)
	}
	s.DCDN("home").State.SetDrained(true)
	wantTarget(t, s, video, "192.0.2.1", "b")
}

func TestExplainReadsAHostAsMetadataDoes(t *testing.T) {
	s := setup{hosts: []string{hostMatch("vidéo.example")}, dcdns: []dcdn{covers("a")}}.build(t)
	for _, url := range []string{"vidéo.example", "https://VIDÉO.example.:443/a", "xn--vido-dpa.example", "vidéo.example\u200b/a", "vidéo.example:/a"} {
		for _, dns := range []bool{false, true} {
			if e := explain(t, s, "192.0.2.1", url, dns); e.DCDN != "a" || e.Host != "xn--vido-dpa.example" {
				t.Errorf("%s:\n%s", url, e)
			}
		}
	}
	_, err := s.Explain(Question{Client: netip.IPv6Loopback(), URL: "a.example,b.example"})
	if err == nil || !strings.Contains(err.Error(), "give one host, not a list") {
		t.Errorf("a list of hosts: %v", err)
	}
}

func TestALimitThatNamesAHostTwiceCountsOnce(t *testing.T) {
	s := routerOf(t, covers("a").with(capability("CapacityLimits",
		`"limits": [{"limit-type": "requests", "maximum-hard": 10, "scope": {"type": "published-host", "values": ["video.example", "VIDEO.example"]}}]`)))
	admitted := 0
	for n := range 20 {
		if overHTTP(s, video, subnet24(n), false).DCDN != nil {
			admitted++
		}
	}
	if admitted != 10 {
		t.Errorf("%d redirects under a limit of 10", admitted)
	}
}
