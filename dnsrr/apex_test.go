package dnsrr

import (
	"net/netip"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"fingerpost/internal/test/testkit"
)

func TestAnApexWithAnAddressTargetKeepsItsOtherRecords(t *testing.T) {
	s := start(t, plan{records: "@ MX 10 mail.other.", hosts: []string{origin}, dcdns: []string{"192.0.2.7"}})
	s.expect(query(origin, dns.TypeA), "NOERROR aa | example.test. 120 IN A 192.0.2.7")
	s.expect(query(origin, dns.TypeAAAA), "NOERROR aa |  | "+soa)
	s.expect(query(origin, dns.TypeMX), "NOERROR aa | example.test. 300 IN MX 10 mail.other.")
	s.expect(query(origin, dns.TypeCNAME), "NOERROR aa |  | "+soa)
}

func TestNameTargetsAtAnApexAreFlattened(t *testing.T) {
	// A second server stands in for the resolver.
	targets := "a 1 CNAME edge\nedge A 192.0.2.1\nedge A 192.0.2.2\nedge AAAA 2001:db8::1\nb A 192.0.2.3"
	resolver := start(t, plan{records: targets})
	s := start(t, plan{
		Config: Config{Resolvers: []netip.AddrPort{netip.MustParseAddrPort(resolver.addr)}}, hosts: []string{origin},
		dcdns: []string{"a.example.test 198.51.100.0/24", "b.example.test 203.0.113.0/24", "gone.example.test 192.0.2.0/24"},
	})
	a, b := subnet("198.51.100.0/24"), subnet("203.0.113.0/24")
	s.expect(query(origin, dns.TypeA, a), "NOERROR aa scope 24 | example.test. 1 IN A 192.0.2.1, example.test. 1 IN A 192.0.2.2")
	s.expect(query(origin, dns.TypeAAAA, a), "NOERROR aa scope 24 | example.test. 1 IN AAAA 2001:db8::1")
	s.expect(query(origin, dns.TypeA, b), "NOERROR aa scope 24 | example.test. 120 IN A 192.0.2.3")
	s.expect(query(origin, dns.TypeAAAA, b), "NOERROR aa scope 0 |  | "+strings.Replace(soa, "60", "0", 1))
	s.expect(query(origin, dns.TypeA, subnet("192.0.2.0/24")), "SERVFAIL scope 24 ede 23")

	resolver.reload(plan{records: strings.Replace(targets, "192.0.2.2", "192.0.2.9", 1)})
	testkit.Eventually(t, "the new address is served", func() bool {
		return strings.HasSuffix(unpack(t, s.exchange("udp", pack(t, query(origin, dns.TypeA, a)))).summary(), "192.0.2.9")
	})
}

func TestATargetThatDoesNotResolveGivesWayToTheFallback(t *testing.T) {
	resolver := start(t, plan{records: "a A 192.0.2.1\nspare A 192.0.2.9"})
	for fallback, want := range map[string]string{
		"192.0.2.8":          "NOERROR aa scope 24 | example.test. 120 IN A 192.0.2.8",
		"spare.example.test": "NOERROR aa scope 24 | example.test. 120 IN A 192.0.2.9",
		"lost.example.test":  "SERVFAIL scope 24 ede 23",
	} {
		s := start(t, plan{
			Config: Config{Resolvers: []netip.AddrPort{netip.MustParseAddrPort(resolver.addr)}}, hosts: []string{origin + " " + fallback},
			dcdns: []string{"a.example.test 198.51.100.0/24", "gone.example.test 203.0.113.0/24"},
		})
		s.expect(query(origin, dns.TypeA, subnet("203.0.113.0/24")), want)
		s.expect(query(origin, dns.TypeA, subnet("198.51.100.0/24")), "NOERROR aa scope 24 | example.test. 120 IN A 192.0.2.1")
	}
}
