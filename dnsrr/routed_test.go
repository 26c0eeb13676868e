package dnsrr

import (
	"fmt"
	"net"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"fingerpost/internal/test/testkit"
)

var nested = []string{"a.dcdn.test 198.51.100.0/24 2001:db8::/32", "b.dcdn.test 198.51.100.128/25", "local.dcdn.test 127.0.0.0/8 ::1/128"}

func cname(scope int, target string) string {
	return fmt.Sprintf("NOERROR aa scope %d | %s 120 IN CNAME %s", scope, video, target)
}

func TestTheExampleOfRFC8804(t *testing.T) {
	const host = "a.service123.ucdn.example.com"
	dir := testkit.Dir(t, map[string]string{"zone": head})
	s := start(t, plan{
		Config: Config{Zones: []ZoneConfig{{Origin: "ucdn.example.com", File: dir + "/zone"}}},
		hosts:  []string{host}, dcdns: []string{"service123.ucdn.dcdn.example.com"},
	})
	s.expect(new(dns.Msg).SetQuestion(host+".", dns.TypeA), "NOERROR aa | a.service123.ucdn.example.com. 120 IN CNAME service123.ucdn.dcdn.example.com.")
}

func TestScopeStopsShortOfANestedFootprint(t *testing.T) {
	s := start(t, plan{dcdns: nested})
	s.expect(query(video, dns.TypeA, subnet("198.51.100.1/32")), cname(25, "a.dcdn.test."))
	s.expect(query(video, dns.TypeA, subnet("198.51.100.200/32")), cname(25, "b.dcdn.test."))
	s.expectMetric(2, "responses_total", "NOERROR", "udp")
	s.expectMetric(2, "responses_total", "NOERROR", "tcp")
	s.expectMetric(4, "response_features_total", "routed")
	s.expectMetric(4, "response_features_total", "subnet")
}

func TestScopeSpansNeighboursWithOneTarget(t *testing.T) {
	s := start(t, plan{dcdns: []string{"a.dcdn.test 198.51.100.0/25 198.51.100.128/25"}})
	s.expect(query(video, dns.TypeA, subnet("198.51.100.1/32")), cname(24, "a.dcdn.test."))
}

func TestAnEmptySubnetIsRoutedByTheResolver(t *testing.T) {
	s := start(t, plan{dcdns: nested})
	for _, empty := range []string{"0.0.0.0/0", "::/0"} {
		r := s.expect(query(video, dns.TypeA, subnet(empty)), cname(0, "local.dcdn.test."))
		if got := option[*dns.EDNS0_SUBNET](r).Family; got != subnet(empty).Family {
			t.Errorf("%s came back with family %d", empty, got)
		}
	}
}

func TestTheSubnetComesBackUnchanged(t *testing.T) {
	s := start(t, plan{dcdns: nested})
	for text, scope := range map[string]int{"198.51.100.0/22": 25, "2001:db8:1:200::/56": 32} {
		sent := subnet(text)
		got := option[*dns.EDNS0_SUBNET](s.expect(query(video, dns.TypeA, sent), cname(scope, "a.dcdn.test.")))
		if got.Family != sent.Family || got.SourceNetmask != sent.SourceNetmask || !got.Address.Equal(sent.Address) {
			t.Errorf("%s came back as %s", text, got)
		}
	}
}

func TestLetterCaseIsEchoedAndChangesNothing(t *testing.T) {
	const mixed = "vIdEo.CdN.eXample.TEST."
	s := start(t, plan{dcdns: nested})
	r := unpack(t, s.exchange("udp", pack(t, query(mixed, dns.TypeA, subnet("198.51.100.1/32")))))
	if !strings.EqualFold(r.summary(), cname(25, "a.dcdn.test.")) || r.Question[0].Name != mixed {
		t.Error(r)
	}
}

func TestTheParentOfARoutedHostExists(t *testing.T) {
	s := start(t, plan{hosts: []string{"a.b.cdn.example.test"}, dcdns: nested})
	s.expect(query("b.cdn.example.test.", dns.TypeA, subnet("198.51.100.1/32")), "NOERROR aa scope 0 |  | "+soa)
	s.expect(query("c.cdn.example.test.", dns.TypeA), "NXDOMAIN aa |  | "+soa)
}

func TestANameTargetAnswersEveryTypeWithOneCNAME(t *testing.T) {
	s := start(t, plan{records: "edge A 192.0.2.1", dcdns: []string{"edge.example.test"}})
	for _, qtype := range []uint16{dns.TypeA, dns.TypeAAAA, dns.TypeHTTPS, dns.TypeCNAME, dns.TypeANY, 4321} {
		s.expect(query(video, qtype), "NOERROR aa | "+video+" 120 IN CNAME edge.example.test.")
	}
}

func TestAnAddressTargetHasNoOtherTypes(t *testing.T) {
	s := start(t, plan{dcdns: []string{"192.0.2.7"}})
	s.expect(query(video, dns.TypeA), "NOERROR aa | "+video+" 120 IN A 192.0.2.7")
	for _, qtype := range []uint16{dns.TypeAAAA, dns.TypeHTTPS, dns.TypeTXT} {
		s.expect(query(video, qtype, subnet("198.51.100.0/24")), "NOERROR aa scope 0 |  | "+soa)
	}
}

func TestNoDataThatIsNotTrueForEveryoneIsNotCached(t *testing.T) {
	s := start(t, plan{dcdns: []string{"192.0.2.7 198.51.100.0/24", "[2001:db8::7] 203.0.113.0/24"}})
	s.expect(query(video, dns.TypeAAAA, subnet("203.0.113.0/24")), "NOERROR aa scope 24 | "+video+" 120 IN AAAA 2001:db8::7")
	s.expect(query(video, dns.TypeAAAA, subnet("198.51.100.0/24")), "NOERROR aa scope 0 |  | "+strings.Replace(soa, "60", "0", 1))
	s.expect(query(video, dns.TypeTXT, subnet("198.51.100.0/24")), "NOERROR aa scope 0 |  | "+soa)
}

func TestWithEveryTargetDownTheFallbackOrServfail(t *testing.T) {
	s := start(t, plan{
		records: "origin A 192.0.2.1", dcdns: []string{"a.dcdn.test"},
		hosts: []string{video + " origin.example.test", "origin.example.test", "bare.example.test"},
	})
	s.dcdns[0].SetHealthy(false)
	s.expect(query(video, dns.TypeA), "NOERROR aa | "+video+" 120 IN CNAME origin.example.test.")
	s.expect(query("origin.example.test.", dns.TypeA), "NOERROR aa | origin.example.test. 300 IN A 192.0.2.1")
	s.expect(query("bare.example.test.", dns.TypeA), "SERVFAIL ede 0")
}

func TestAStaticChainStopsAtARoutedHost(t *testing.T) {
	s := start(t, plan{records: "www CNAME video.cdn", dcdns: nested})
	s.expect(query("www.example.test.", dns.TypeA, subnet("198.51.100.0/24")), "NOERROR aa scope 0 | www.example.test. 300 IN CNAME "+video)
}

func TestOverIPv6(t *testing.T) {
	probe, err := net.Listen("tcp", "[::1]:0")
	if err != nil {
		t.Skip("this machine has no IPv6 loopback")
	}
	probe.Close()
	s := start(t, plan{dcdns: nested, listen: strings.Replace(testkit.FreeAddr(t), "127.0.0.1", "[::1]", 1)})
	s.expect(query(video, dns.TypeA), "NOERROR aa | "+video+" 120 IN CNAME local.dcdn.test.")
}
