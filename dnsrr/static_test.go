package dnsrr

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"fingerpost/internal/test/testkit"
)

func TestSectionsOfStaticAnswers(t *testing.T) {
	s := start(t, everything)
	for question, want := range map[string]string{
		"@ MX":       "NOERROR aa | @ 300 IN MX 10 mail |  | mail 300 IN AAAA 2001:db8::25",
		"@ NS":       "NOERROR aa | @ 300 IN NS ns |  | ns 300 IN A 127.0.0.1",
		"mail ANY":   "NOERROR aa | mail 300 IN AAAA 2001:db8::25",
		"mail A":     "NOERROR aa |  | SOA",
		"absent A":   "NXDOMAIN aa |  | SOA",
		"x.child A":  "NOERROR |  | child 300 IN NS ns.child | ns.child 300 IN A 192.0.2.3",
		"child DS":   "NOERROR aa |  | SOA",
		"x.old A":    "NOERROR aa | old 300 IN DNAME wild, x.old 300 IN CNAME x.wild, x.wild 300 IN A 192.0.2.2",
		"x.old AAAA": "NOERROR aa | old 300 IN DNAME wild, x.old 300 IN CNAME x.wild | SOA",
	} {
		name, qtype, _ := strings.Cut(question, " ")
		r := unpack(t, s.exchange("udp", pack(t, query(strings.TrimPrefix(name+"."+origin, "@."), dns.StringToType[qtype]))))
		if got := strings.NewReplacer(soa, "SOA", "."+origin, "", origin, "@").Replace(r.summary()); got != want {
			t.Errorf("%s:\ngot  %s\nwant %s", question, got, want)
		}
	}
}

func TestAChildZoneAnswersAllButItsDS(t *testing.T) {
	dir := testkit.Dir(t, map[string]string{"parent": head + "child NS ns\nchild DS 1 13 200 abcd", "child": head})
	s := start(t, plan{Config: Config{Zones: []ZoneConfig{{Origin: origin, File: dir + "/parent"}, {Origin: "Child.Example.Test", File: dir + "/child"}}}})
	s.expect(query("ns.child.example.test.", dns.TypeA), "NOERROR aa | ns.child.example.test. 300 IN A 127.0.0.1")
	s.expect(query("child.example.test.", dns.TypeDS), "NOERROR aa | child.example.test. 300 IN DS 1 13 200 ABCD")
}

func TestAZoneNeverSpeaksForAnotherInsideIt(t *testing.T) {
	const aliases = "www CNAME video.cdn.deep\nstale CNAME ns.cdn.deep\nold DNAME cdn.deep\nown CNAME ns\n"
	for name, records := range map[string]string{"delegated": "cdn.deep NS ns", "undelegated": "", "left behind": "ns.cdn.deep A 192.0.2.9"} {
		t.Run(name, func(t *testing.T) {
			dir := testkit.Dir(t, map[string]string{"parent": head + aliases + records, "child": head})
			s := start(t, plan{
				Config: Config{Zones: []ZoneConfig{{Origin: origin, File: dir + "/parent"}, {Origin: "cdn.deep." + origin, File: dir + "/child"}}},
				hosts:  []string{"video.cdn.deep." + origin},
			})
			for label, want := range map[string]string{
				"www":    "NOERROR aa | www 300 IN CNAME video.cdn.deep",
				"stale":  "NOERROR aa | stale 300 IN CNAME ns.cdn.deep",
				"ns.old": "NOERROR aa | old 300 IN DNAME cdn.deep, ns.old 300 IN CNAME ns.cdn.deep",
				"own":    "NOERROR aa | own 300 IN CNAME ns, ns 300 IN A 127.0.0.1",
				"deep":   "NOERROR aa |  | SOA",
			} {
				r := unpack(t, s.exchange("udp", pack(t, query(label+"."+origin, dns.TypeA))))
				if got := strings.NewReplacer(soa, "SOA", "."+origin, "").Replace(r.summary()); got != want {
					t.Errorf("%s:\ngot  %s\nwant %s", label, got, want)
				}
			}
		})
	}
}

func TestALargeAnswerIsTruncatedOverUDPAndWholeOverTCP(t *testing.T) {
	s := start(t, plan{records: "$GENERATE 1-128 many A 192.0.2.$"})
	const name = "many.example.test."
	for limit, m := range map[int]*dns.Msg{512: new(dns.Msg).SetQuestion(name, dns.TypeA), 1232: new(dns.Msg).SetQuestion(name, dns.TypeA).SetEdns0(4096, false)} {
		packet := s.exchange("udp", pack(t, m))
		if r := unpack(t, packet); !r.Truncated || len(packet) > limit || (r.IsEdns0() == nil) != (m.IsEdns0() == nil) {
			t.Errorf("%d bytes with a limit of %d: %v", len(packet), limit, r)
		}
		if r := unpack(t, s.exchange("tcp", pack(t, m))); r.Truncated || len(r.Answer) != 128 {
			t.Errorf("over TCP: %v", r)
		}
	}
}

func TestOnlyGlueIsWorthATruncation(t *testing.T) {
	s := start(t, plan{records: "$GENERATE 1-40 big A 192.0.2.$\n@ MX 1 big\nchild NS ns.child\n$GENERATE 1-40 ns.child A 192.0.2.$"})
	ask := func(name string) string {
		return unpack(t, s.exchange("udp", pack(t, new(dns.Msg).SetQuestion(name, dns.TypeMX)))).summary()
	}
	if got := ask(origin); got != "NOERROR aa | example.test. 300 IN MX 1 big.example.test." {
		t.Error(got)
	}
	if got := ask("child." + origin); got != "NOERROR tc" {
		t.Error(got)
	}
}

// Each Ferret case is one on which BIND, NSD, Knot and PowerDNS agree.
func TestFerretCases(t *testing.T) {
	text, err := os.ReadFile(testkit.Shared(t, "ferret/cases.jsonl"))
	testkit.Must(t, err)
	s, agreed := newSite(t, plan{}), 0
	file, routes := filepath.Join(s.dir, "ferret"), s.routes(plan{})
	for line := range strings.Lines(string(text)) {
		var c struct {
			Zone, Answer      []string
			Name, Type, Rcode string
			AA                bool
		}
		testkit.Must(t, json.Unmarshal([]byte(line), &c))
		testkit.Must(t, os.WriteFile(file, []byte(strings.Join(c.Zone, "\n")), 0o600))
		apex := c.Zone[slices.IndexFunc(c.Zone, func(record string) bool { return strings.Contains(record, " SOA ") })]
		authority, problems := Load(Config{Zones: []ZoneConfig{{Origin: strings.Fields(apex)[0], File: file}}}, nil)
		if authority == nil {
			t.Errorf("%s: %v", line, problems)
			continue
		}
		state, _ := authority.Prepare(routes)
		s.Swap(state)
		r := s.respondAt(time.Now(), "127.0.0.1", query(c.Name, dns.StringToType[c.Type]))
		var answer []string
		for _, rr := range r.Answer {
			answer = append(answer, strings.Join(strings.Fields(rr.String()), " "))
		}
		slices.Sort(answer)
		slices.Sort(c.Answer)
		if fmt.Sprint(dns.RcodeToString[r.Rcode], r.Authoritative, answer) != fmt.Sprint(c.Rcode, c.AA, c.Answer) {
			t.Errorf("%sgot %s", line, r.summary())
		} else {
			agreed++
		}
	}
	if agreed != 6310 {
		t.Errorf("%d cases agree", agreed)
	}
}
