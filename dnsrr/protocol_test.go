package dnsrr

import (
	"encoding/hex"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"fingerpost/internal/test/testkit"
)

func changed(m *dns.Msg, change func(*dns.Msg)) *dns.Msg {
	change(m)
	return m
}

func TestWhatIsNotOfferedIsTurnedDown(t *testing.T) {
	s := start(t, plan{dcdns: nested})
	s.expect(query("other.test.", dns.TypeA), "REFUSED ede 20")
	s.expect(query(".", dns.TypeNS), "REFUSED ede 20")
	s.expect(query(origin, dns.TypeAXFR), "REFUSED ede 21")
	s.expect(new(dns.Msg).SetIxfr(origin, 1, "ns.", "hostmaster."), "REFUSED")
	s.expect(new(dns.Msg).SetNotify(origin).SetEdns0(1232, false), "REFUSED ede 21")
	s.expect(changed(new(dns.Msg).SetUpdate(origin), func(m *dns.Msg) {
		m.RemoveName([]dns.RR{&dns.ANY{Hdr: dns.RR_Header{Name: video}}})
	}), "REFUSED")
	s.expect(changed(query("version.bind.", dns.TypeTXT), func(m *dns.Msg) { m.Question[0].Qclass = dns.ClassCHAOS }), "REFUSED ede 21")
	s.expect(changed(query(video, dns.TypeA), func(m *dns.Msg) { m.Opcode = 15 }), "NOTIMP")
	if r := unpack(t, s.exchange("udp", pack(t, changed(query(video, dns.TypeA), func(m *dns.Msg) { m.IsEdns0().SetVersion(1) })))); r.Rcode != dns.RcodeBadVers || r.IsEdns0().Version() != 0 {
		t.Error(r)
	}
}

func TestMalformedQueriesGetFormErr(t *testing.T) {
	s := start(t, plan{dcdns: nested})
	s.expect(changed(query(video, dns.TypeA), func(m *dns.Msg) { m.Question = nil }), "FORMERR")
	s.expect(changed(query(video, dns.TypeA), func(m *dns.Msg) { m.Question = append(m.Question, m.Question[0]) }), "FORMERR")
	s.expect(query(video, dns.TypeA).SetEdns0(512, false), "FORMERR")
	s.expect(query(video, dns.TypeA, subnet("192.0.2.0/24"), subnet("192.0.2.0/24")), "FORMERR ede 0")
	for fault, option := range map[string]string{
		"no length": "0001", "an unknown family": "0003 18 00 c63364", "too many bits": "0001 21 00 c633640100", "a scope": "0001 18 18 c63364",
		"a short address": "0001 18 00 c633", "a long address": "0001 18 00 c6336400", "stray bits": "0001 16 00 c63365",
	} {
		data, _ := hex.DecodeString(strings.ReplaceAll(option, " ", ""))
		m := query(video, dns.TypeA, &dns.EDNS0_LOCAL{Code: dns.EDNS0SUBNET, Data: data})
		if got := unpack(t, s.exchange("udp", pack(t, m))).summary(); got != "FORMERR ede 0" {
			t.Errorf("a subnet with %s got %s", fault, got)
		}
	}
	whole := pack(t, query(video, dns.TypeA, subnet("198.51.100.0/24")))
	loop := slices.Concat(whole[:12], []byte{0xc0, 12, 0, 1, 0, 1})
	damaged := [][]byte{loop, slices.Concat(whole, []byte{0})}
	for size := 12; size < len(whole); size++ {
		damaged = append(damaged, whole[:size])
	}
	for _, packet := range damaged {
		if got := unpack(t, s.exchange("udp", packet)); got.Rcode != dns.RcodeFormatError {
			t.Errorf("%x got %s", packet, got.summary())
		}
	}
}

func TestResponsesAndScrapsAreNeverAnswered(t *testing.T) {
	s := start(t, plan{dcdns: nested})
	conn, last := s.dial("udp"), query(origin, dns.TypeSOA)
	for _, packet := range [][]byte{pack(t, new(dns.Msg).SetReply(query(video, dns.TypeA))), {}, {1, 2, 3}, pack(t, last)} {
		_, err := conn.Write(packet)
		testkit.Must(t, err)
	}
	r, err := conn.ReadMsg()
	testkit.Must(t, err)
	if r.Id != last.Id || r.Question[0] != last.Question[0] {
		t.Error(r)
	}
	s.expectMetric(3, "dropped_total", "not-a-query")
}

func TestEDNSOptions(t *testing.T) {
	s := start(t, plan{Config: Config{NSID: "ams1", TCPIdleTimeout: time.Minute}})
	m := query(origin, dns.TypeSOA, &dns.EDNS0_NSID{}, &dns.EDNS0_TCP_KEEPALIVE{}, &dns.EDNS0_LOCAL{Code: 100}, &dns.EDNS0_COOKIE{Cookie: "0123456789abcdef"})
	r := unpack(t, s.exchange("udp", pack(t, m)))
	if opt := r.IsEdns0(); opt.UDPSize() != 1232 || len(opt.Option) != 1 || option[*dns.EDNS0_NSID](r).Nsid != hex.EncodeToString([]byte("ams1")) {
		t.Error(r)
	}
	if r = unpack(t, s.exchange("tcp", pack(t, m))); option[*dns.EDNS0_TCP_KEEPALIVE](r).Timeout != 600 {
		t.Error(r)
	}
}

func TestCookiesWorkAcrossServersThatShareASecret(t *testing.T) {
	old, next := [16]byte{1}, [16]byte{2}
	server := func(secrets ...[16]byte) *site {
		return newSite(t, plan{Config: Config{Cookies: true, CookieSecrets: secrets}})
	}
	now := time.Now()
	// With no question, only a bad cookie is an error.
	probe := func(s *site, at time.Time, client, cookie string) reply {
		return s.respondAt(at, client, changed(query(".", 0, &dns.EDNS0_COOKIE{Cookie: cookie}), func(m *dns.Msg) { m.Question = nil }))
	}
	cookie := option[*dns.EDNS0_COOKIE](probe(server(old), now, "192.0.2.1", "0123456789abcdef")).Cookie
	for idea, c := range map[string]struct {
		got  reply
		want string
	}{
		"the same secret":   {probe(server(old), now, "192.0.2.1", cookie), "NOERROR"},
		"during a rollover": {probe(server(next, old), now, "192.0.2.1", cookie), "NOERROR"},
		"another secret":    {probe(server(next), now, "192.0.2.1", cookie), "BADCOOKIE"},
		"another client":    {probe(server(old), now, "192.0.2.2", cookie), "BADCOOKIE"},
		"too old":           {probe(server(old), now.Add(61*time.Minute), "192.0.2.1", cookie), "BADCOOKIE"},
		"a wrong length":    {probe(server(old), now, "192.0.2.1", cookie[:18]), "FORMERR ede 0"},
	} {
		if c.got.summary() != c.want {
			t.Errorf("%s: got %s, want %s", idea, c.got.summary(), c.want)
		}
	}
	if r := server(next).respondAt(now, "192.0.2.1", query(origin, dns.TypeSOA, &dns.EDNS0_COOKIE{Cookie: cookie})); len(r.Answer) != 1 {
		t.Errorf("a stale cookie cost the client its answer: %v", r)
	}
}

func TestRateLimit(t *testing.T) {
	s, now := start(t, plan{Config: Config{RateLimit: 2, Slip: 2, Cookies: true}, records: "*.wild A 192.0.2.1", dcdns: []string{"a.dcdn.test"}}), time.Now()
	run := func(client string, next func(i int) *dns.Msg) string {
		var fates []string
		for i := range 6 {
			fate, _, _ := strings.Cut(s.respondAt(now, client, next(i)).summary(), " |")
			fates = append(fates, fate)
		}
		return strings.Join(fates, ", ")
	}
	check := func(idea, got, want string) {
		t.Helper()
		if got != want {
			t.Errorf("%s:\ngot  %s\nwant %s", idea, got, want)
		}
	}
	const limited = "NOERROR aa, NOERROR aa, silence, NOERROR aa tc, silence, NOERROR aa tc"
	routed := func(int) *dns.Msg { return query(video, dns.TypeA) }
	under := func(parent string) func(int) *dns.Msg {
		return func(i int) *dns.Msg { return query(strings.Repeat("x", i+1)+parent, dns.TypeA) }
	}
	check("one answer", run("192.0.2.1", routed), limited)
	s.expectMetric(2, "dropped_total", "rate-limit")
	s.expectMetric(2, "rate_limit_slipped_total")
	check("a neighbour", run("192.0.2.2", routed), "silence, NOERROR aa tc, silence, NOERROR aa tc, silence, NOERROR aa tc")
	check("another network", run("203.0.113.1", routed), limited)
	check("names under a wildcard", run("192.0.2.1", under(".wild."+origin)), limited)
	check("absent names", run("192.0.2.1", under("."+origin)), strings.Replace(limited, "NOERROR", "NXDOMAIN", 2))
	now = now.Add(time.Second)
	check("the next second", run("192.0.2.1", routed), limited)

	cookie := &dns.EDNS0_COOKIE{Cookie: "0123456789abcdef"}
	withCookie := func(int) *dns.Msg { return query(video, dns.TypeA, cookie) }
	check("an unproven cookie", run("192.0.2.1", withCookie), "silence, BADCOOKIE, silence, BADCOOKIE, silence, BADCOOKIE")
	s.respondAt(now, "192.0.2.1", withCookie(0))
	cookie = option[*dns.EDNS0_COOKIE](s.respondAt(now, "192.0.2.1", withCookie(0)))
	check("a valid cookie", run("192.0.2.1", withCookie), strings.Repeat("NOERROR aa, ", 5)+"NOERROR aa")
	for range 20 {
		if r := unpack(t, s.exchange("tcp", pack(t, routed(0)))); len(r.Answer) != 1 {
			t.Errorf("over TCP: %v", r)
		}
	}
}
