//go:build real

package dnsrr

import (
	"net"
	"os/exec"
	"regexp"
	"strings"
	"testing"

	"fingerpost/internal/test/testkit"
)

// ask runs dig or delv against a server, and returns its output with single spaces.
func ask(t *testing.T, program, server, arguments string) string {
	t.Helper()
	host, port, _ := net.SplitHostPort(server)
	out, err := exec.Command(testkit.Need(t, program), append([]string{"@" + host, "-p", port}, strings.Fields(arguments)...)...).CombinedOutput()
	if err != nil {
		t.Fatalf("%s %s: %v\n%s", program, arguments, err, out)
	}
	return regexp.MustCompile(`[ \t]+`).ReplaceAllString(string(out), " ")
}

// These are the checks of draft-ietf-dnsop-no-response-issue-08, by section. The flags and the EDNS line are
// matched whole, so that nothing which must be absent can be there.
func TestRealDigPassesTheEDNSComplianceChecks(t *testing.T) {
	const (
		plain   = "+noedns +noad +norec "
		version = "+nocookie +noednsneg +noad +norec +edns="
		noOPT   = ""
		opt     = "; EDNS: version: 0, flags:; udp: 1232\n"
		optDO   = "; EDNS: version: 0, flags: do; udp: 1232\n"
	)
	s := start(t, everything)
	for _, c := range []struct{ section, arguments, status, flags, answers, edns string }{
		{"8.1.1", plain + "soa", "NOERROR", "qr aa", "1", noOPT},
		{"8.1.2", plain + "type1000", "NOERROR", "qr aa", "0", noOPT},
		{"8.1.3.1", plain + "+cd soa", "NOERROR", "qr aa cd", "1", noOPT},
		{"8.1.3.2", plain + "+ad soa", "NOERROR", "qr aa", "1", noOPT},
		{"8.1.3.3", plain + "+zflag soa", "NOERROR", "qr aa", "1", noOPT},
		{"8.1.4", plain + "+opcode=15 +header-only", "NOTIMP", "qr", "0", noOPT},
		{"8.1.5", plain + "+rec soa", "NOERROR", "qr aa rd", "1", noOPT},
		{"8.1.6", plain + "+tcp soa", "NOERROR", "qr aa", "1", noOPT},
		{"8.2.1", version + "0 soa", "NOERROR", "qr aa", "1", opt},
		{"8.2.2", version + "1 soa", "BADVERS", "qr", "0", opt},
		{"8.2.3", version + "0 +ednsopt=100 soa", "NOERROR", "qr aa", "1", opt},
		{"8.2.4", version + "0 +ednsflags=0x40 soa", "NOERROR", "qr aa", "1", opt},
		{"8.2.5", version + "1 +ednsflags=0x40 soa", "BADVERS", "qr", "0", opt},
		{"8.2.6", version + "1 +ednsopt=100 soa", "BADVERS", "qr", "0", opt},
		{"8.2.7", "+norec +dnssec +bufsize=512 +ignore dnskey", "NOERROR", "qr aa", "2", optDO + "; COOKIE: "},
		{"8.2.8", version + "0 +dnssec soa", "NOERROR", "qr aa", "2", optDO},
		{"8.2.9", version + "1 +dnssec soa", "BADVERS", "qr", "0", optDO},
		{"8.2.10", "+edns=0 +noad +norec +cookie +nsid +expire +subnet=0.0.0.0/0 soa", "NOERROR", "qr aa", "1", opt + "; CLIENT-SUBNET: 0.0.0.0/0/0\n; COOKIE: "},
	} {
		out := ask(t, "dig", s.addr, c.arguments+" "+origin)
		if !strings.Contains(out, "status: "+c.status+",") || !regexp.MustCompile(";; flags: "+c.flags+`; QUERY: \d, ANSWER: `+c.answers+",").MatchString(out) ||
			!strings.Contains(out, c.edns) || strings.Contains(out, "OPT PSEUDOSECTION") != (c.edns != noOPT) ||
			strings.Contains(out, "OPT=100") || strings.Contains(out, "WARNING: Message") || strings.Contains(out, "(bad)") {
			t.Errorf("section %s:\n%s", c.section, out)
		}
	}
}

func TestRealDigStaysOnTheTunedPath(t *testing.T) {
	s := start(t, everything)
	out := ask(t, "dig", s.addr, "+dnssec +nsid +subnet=198.51.100.1 "+video)
	for _, want := range []string{"CNAME a.dcdn.test.", "RRSIG CNAME 13", "198.51.100.1/32/25", "(good)", `("ns1")`} {
		if !strings.Contains(out, want) {
			t.Errorf("no %q in\n%s", want, out)
		}
	}
	s.expectMetric(float64(bit(!s.newResponder(nil).tuned)), "response_features_total", "slow-path")
}
