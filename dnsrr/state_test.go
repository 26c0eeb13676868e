package dnsrr

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"fingerpost/internal/model/route"
	"fingerpost/internal/test/testkit"
)

func TestProblemsNameTheirPlaceAndTheOldZoneServesOn(t *testing.T) {
	s := start(t, plan{records: "old A 192.0.2.1"})
	zone := ZoneConfig{Origin: origin, File: s.dir + "/zone"}
	for want, p := range map[string]plan{
		"zone:6:1: a CNAME cannot stand beside other data":                             {records: "a TXT x\na CNAME b"},
		"zone:5:1: this A record collides with the routed host video.cdn.example.test": {records: "video.cdn A 192.0.2.1"},
		"zone:5:1: this NS record collides with the routed host":                       {records: "cdn NS ns.other."},
		"zone:5:1: this DNAME record collides with the routed host":                    {records: "cdn DNAME other."},
		"zone:5:1: this AAAA record collides with the routed host example.test":        {records: "@ AAAA ::1", hosts: []string{origin}},
		"where a CNAME is illegal, so its target a.dcdn.test must be turned into addresses: set router.dns.resolver": {
			hosts: []string{origin}, dcdns: []string{"a.dcdn.test"},
		},
		"the zone example.test. is already listed": {Config: Config{Zones: []ZoneConfig{zone, zone}}},
		`"a..b" is not a domain name`:              {Config: Config{Zones: []ZoneConfig{{Origin: "a..b"}}}},
	} {
		if problems := s.try(p); !problems.HasErrors() || !strings.Contains(problems.Error(), want) {
			t.Errorf("got %q, want %q", problems, want)
		}
		s.expect(query("old."+origin, dns.TypeA), "NOERROR aa | old.example.test. 300 IN A 192.0.2.1")
	}
}

func TestAHostInNoZoneIsRoutedOverHTTPOnly(t *testing.T) {
	s := start(t, plan{})
	problems := s.try(plan{hosts: []string{"video.other.test"}, dcdns: nested})
	if problems.HasErrors() || !strings.Contains(problems.Error(), "routed over HTTP only") || problems[0].File != "hosts.json" {
		t.Error(problems)
	}
	s.expect(query("video.other.test.", dns.TypeA), "REFUSED ede 20")
}

func TestWithNoZonesTheRoutedHostsAreStillAnswered(t *testing.T) {
	p := plan{
		Config: Config{Zones: []ZoneConfig{}}, hosts: []string{video, "other.test"},
		dcdns: []string{"a.dcdn.test 198.51.100.0/24", "192.0.2.7 203.0.113.0/24"},
	}
	s := start(t, p)
	if problems := s.try(p); len(problems) != 1 || !strings.Contains(problems.Error(), "warning: router.dns has no zones") {
		t.Error(problems)
	}
	s.expect(withDNSSEC(query(video, dns.TypeA, subnet("198.51.100.0/24"))), cname(24, "a.dcdn.test."))
	s.expect(query("other.test.", dns.TypeTXT, subnet("203.0.113.0/24")), "NOERROR aa scope 0 |  | other.test. 0 IN SOA other.test. . 1 3600 600 604800 120")
	s.expect(query("x."+video, dns.TypeA), "REFUSED ede 20")
	if got := s.state.Explain(video, &route.Target{Name: "a.dcdn.test"}).String(); !strings.HasSuffix(got, "120 IN CNAME a.dcdn.test.") {
		t.Error(got)
	}
}

func TestAFallbackThatItsZoneLacksDrawsAWarning(t *testing.T) {
	s, hosts := newSite(t, plan{}), []string{video + " fallback.example.test"}
	if problems := s.try(plan{hosts: hosts}); problems.HasErrors() || !strings.Contains(problems.Error(), "sent to fallback.example.test, which does not exist") {
		t.Error(problems)
	}
	if problems := s.try(plan{hosts: hosts, records: "fallback AAAA ::1"}); problems != nil {
		t.Error(problems)
	}
}

func BenchmarkLoadTenThousandZones(b *testing.B) {
	var config Config
	files, dir := 10_000, b.TempDir()
	for i := range files {
		zone := ZoneConfig{Origin: fmt.Sprintf("z%d.test", i), File: filepath.Join(dir, fmt.Sprint(i))}
		testkit.WriteFile(b, zone.File, head+"@ MX 10 mail\n@ TXT \"v=spf1 mx -all\"\nmail A 192.0.2.25\nwww CNAME @\n")
		config.Zones = append(config.Zones, zone)
	}
	for b.Loop() {
		if _, problems := Load(config, nil); problems != nil {
			b.Fatal(problems)
		}
	}
}
