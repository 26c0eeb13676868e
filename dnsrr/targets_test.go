package dnsrr

import (
	"fmt"
	"strings"
	"testing"

	"github.com/miekg/dns"
)

func TestEachFamilyGetsItsOwnAddress(t *testing.T) {
	for _, targets := range []string{"192.0.2.1; 2001:db8::1", "2001:db8::1; 192.0.2.1", "192.0.2.9; 2001:db8::1 127.0.0.0/8; 192.0.2.1"} {
		s := start(t, plan{dcdns: []string{targets}})
		s.expect(query(video, dns.TypeA), "NOERROR aa | "+video+" 120 IN A 192.0.2.1")
		s.expect(query(video, dns.TypeAAAA), "NOERROR aa | "+video+" 120 IN AAAA 2001:db8::1")
	}
}

func TestAHostPreparesAnswersOnlyForTheTargetsThatItGives(t *testing.T) {
	const count = 2 * mostCopiedAnswers
	var targets []string
	for n := range count {
		targets = append(targets, fmt.Sprintf("t%d.dcdn.test 198.51.%[1]d.0/24", n))
	}
	s := start(t, plan{dcdns: []string{strings.Join(targets, ";")}})
	for n := range count {
		s.expect(query(video, dns.TypeA, subnet(fmt.Sprintf("198.51.%d.0/24", n))), cname(24, fmt.Sprintf("t%d.dcdn.test.", n)))
		for _, h := range s.state.hosts {
			if got, want := len(*h.answers.Load()), min(n+1, mostCopiedAnswers); got != want {
				t.Fatalf("after %d targets it has room for %d answers, want %d", n+1, got, want)
			}
		}
	}
}
