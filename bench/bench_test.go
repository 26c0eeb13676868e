//go:build linux

package main

import (
	"fmt"
	"net"
	"net/netip"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"fingerpost/internal/test/testkit"
)

func TestSpeedIsTheMedianOfEachRoundsRatio(t *testing.T) {
	var r report
	r.addSpeeds(speedRow{work: "work"}, []*contender{
		{costs: []float64{1, 2, 4, 8, 10}},
		{costs: []float64{5, 2, 12, 4, 20}, server: &server{name: "peer"}},
	})
	if want := "| work | peer | 2.000 (1.000 to 3.000) | 4.0 | 5.0 |\n"; r.speeds[0] != want {
		t.Errorf("got %s, want %s", r.speeds[0], want)
	}
}

func TestGrowthIsTheMedianOfItsStarts(t *testing.T) {
	var r report
	r.addGrowth("input", 10, []startCost{{1, 1, 30, 50, 9}, {4, 3, 60, 70, 9}, {2, 2, 40, 60, 9}})
	if want := "| input | 10 | 2.00 (1.50 to 3.00) | 2.00 | 40 (35 to 50) | 60 | 9.0 |\n"; r.growth[0] != want {
		t.Errorf("got %s, want %s", r.growth[0], want)
	}
}

func TestWrongDNSRepliesAreRefused(t *testing.T) {
	for fault, spoil := range map[string]func(*dns.Msg){
		"":                     func(*dns.Msg) {},
		"wrong header":         func(m *dns.Msg) { m.Rcode = dns.RcodeServerFailure },
		"names another target": func(m *dns.Msg) { m.Answer[0].(*dns.CNAME).Target = targetName(13) + "." },
		"lacks the subnet":     func(m *dns.Msg) { m.IsEdns0().Option[0].(*dns.EDNS0_SUBNET).Address = net.IPv4(192, 0, 3, 0) },
	} {
		c := &dnsConversation{next: func() client { return client{[4]byte{192, 0, 2, 1}, 3} }}
		var m dns.Msg
		testkit.Must(t, m.Unpack(c.ask(nil)))
		m.Response, m.Authoritative, m.IsEdns0().Option[0].(*dns.EDNS0_SUBNET).SourceScope = true, true, 24
		m.Answer = []dns.RR{&dns.CNAME{Hdr: dns.RR_Header{Name: m.Question[0].Name, Rrtype: dns.TypeCNAME, Class: dns.ClassINET}, Target: targetName(3) + "."}}
		spoil(&m)
		reply, err := m.Pack()
		testkit.Must(t, err)
		if got := c.check(reply); !strings.Contains(got, fault) || (got == "") != (fault == "") {
			t.Errorf("got %q, want %q", got, fault)
		}
	}
}

func TestWrongResponsesAreRefusedHoweverTheyAreSplit(t *testing.T) {
	const field = "\r\nX-Group: g\r\n"
	right := fmt.Sprintf("HTTP/1.1 200 OK%sContent-Length: 8\r\n\r\n%s", field, object(8, 1))
	for _, response := range []string{
		right, strings.Replace(right, "200", "502", 1), strings.Replace(right, ": g", ": h", 1),
		strings.Replace(right[:len(right)-1], ": 8", ": 7", 1), right[:len(right)-8] + string(object(8, 2)),
	} {
		for split := 1; split < len(response); split++ {
			c := objectWork(8, 0, field).converse()
			c.ask(nil)
			done, err := c.hear([]byte(response[:split]))
			if !done && err == nil {
				done, err = c.hear([]byte(response[split:]))
			}
			if done != (response == right) || done == (err != nil) {
				t.Fatalf("%q split at %d: done %v, error %v", response, split, done, err)
			}
		}
	}
}

func TestTheGeneratorCountsAndPacesItsQuestions(t *testing.T) {
	o, err := startOrigin()
	testkit.Must(t, err)
	defer o.Close()
	g, err := dial(netip.MustParseAddrPort(o.Addr().String()), objectWork(100*kibibyte, 0, ""))
	testkit.Must(t, err)
	defer g.close()
	counted, err := g.run(t.Context(), load{answers: 100})
	testkit.Must(t, err)
	paced, err := g.run(t.Context(), load{duration: 99 * time.Millisecond, rate: 200})
	testkit.Must(t, err)
	if counted.answers != 100 || len(paced.latencies) != 20 || o.requests.Load() != 120 {
		t.Errorf("%d answers, %d latencies and %d requests", counted.answers, len(paced.latencies), o.requests.Load())
	}
}

func TestTheCountersToLeaveOutStillExist(t *testing.T) {
	for _, c := range counters {
		if _, err := withoutCounting(filepath.Join(testkit.Root(), c.file), c.function); err != nil {
			t.Error(err)
		}
	}
}
