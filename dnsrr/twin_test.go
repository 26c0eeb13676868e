package dnsrr

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"fingerpost/dnsrr/internal/udp"
	"fingerpost/internal/test/testkit"
)

// everything is a server with every kind of answer.
var everything = plan{
	Config: Config{NSID: "ns1", Cookies: true, SigningRate: 1 << 30},
	signed: true,
	hosts:  []string{video + " origin.example.test", "bare.example.test"},
	dcdns:  append([]string{"192.0.2.7 203.0.113.0/25", "[2001:db8::7] 203.0.113.128/25"}, nested[:2]...),
	records: `
@         MX    10 mail
@         TXT   "v=spf1 -all"
mail      AAAA  2001:db8::25
origin    A     192.0.2.1
www       CNAME Origin
to-video  CNAME video.cdn
*.wild    A     192.0.2.2
old       DNAME wild
_s._tcp   SRV   0 0 1 mail
child     NS    ns.child
ns.child  A     192.0.2.3
safe      NS    ns.other.
safe      DS    1 13 2 8f5a1e5a8f5a1e5a8f5a1e5a8f5a1e5a8f5a1e5a8f5a1e5a8f5a1e5a8f5a1e5a
odd       TYPE65280 \# 2 abcd
$GENERATE 1-40 many A 192.0.2.$
$GENERATE 1-25 hosts MX "$ m$.a-long-name.other."
`,
}

func pick[T any](random *rand.Rand, choices ...T) T { return choices[random.IntN(len(choices))] }

// randomQuery makes queries that are mostly well formed, and sometimes damaged.
func randomQuery(t testing.TB, random *rand.Rand) []byte {
	name := []byte(pick(random, "video.cdn.", "video.cdn.", "video.cdn.", "bare.", "cdn.", "", "www.", "to-video.", "x.wild.", "x.old.", "_s._tcp.",
		"x.child.", "safe.", "odd.", "many.", "hosts.", "absent.", `a\.\000\200.`) + pick(random, origin, origin, origin, origin, "test."))
	for i, c := range name {
		if 'a' <= c && c <= 'z' && random.IntN(20) == 0 {
			name[i] = c - 'a' + 'A'
		}
	}
	m := new(dns.Msg).SetQuestion(string(name), pick(random, dns.TypeA, dns.TypeA, dns.TypeA, dns.TypeAAAA, dns.TypeMX, dns.TypeNS, dns.TypeSOA,
		dns.TypeSRV, dns.TypeDS, dns.TypeDNSKEY, dns.TypeNSEC, dns.TypeRRSIG, dns.TypeANY, dns.TypeAXFR, 65280))
	flag := func() bool { return random.IntN(4) == 0 }
	m.Id, m.RecursionDesired, m.CheckingDisabled, m.AuthenticatedData, m.Zero = uint16(random.Uint32()), flag(), flag(), flag(), flag()
	if !flag() {
		opt := m.SetEdns0(pick[uint16](random, 0, 512, 700, 1232, 4096), flag()).IsEdns0()
		opt.SetCo(flag())
		client := netip.MustParseAddr(pick(random, "198.51.100.1", "198.51.100.200", "203.0.113.1", "203.0.113.200", "10.1.2.3", "2001:db8::1", "::ffff:198.51.100.1"))
		for range random.IntN(4) {
			opt.Option = append(opt.Option, pick[dns.EDNS0](random,
				subnet(netip.PrefixFrom(client, client.BitLen()).String()),
				subnet(netip.PrefixFrom(client, random.IntN(client.BitLen())).String()),
				&dns.EDNS0_COOKIE{Cookie: strings.Repeat("c0", pick(random, 8, 8, 8, 24, 0, 9))},
				&dns.EDNS0_LOCAL{Code: pick[uint16](random, dns.EDNS0NSID, dns.EDNS0TCPKEEPALIVE, dns.EDNS0PADDING, 100)},
			))
		}
	}
	packet := pack(t, m)
	switch random.IntN(12) {
	case 0, 1:
		packet[random.IntN(len(packet))] ^= 1 << random.IntN(8)
	case 2:
		packet = append(packet, 0)[:random.IntN(len(packet)+2)]
	}
	return packet
}

// twins answers each packet on the tuned path and through miekg/dns.
type twins struct {
	tuned, library *responder
	now            time.Time
}

func newTwins(s *Server) twins {
	w := twins{s.newResponder(new(tally)), s.newResponder(new(tally)), time.Now()}
	w.tuned.tuned, w.library.tuned = true, false
	return w
}

func (w twins) compare(t *testing.T, packet []byte, overTCP bool) {
	t.Helper()
	client := netip.MustParseAddr("198.51.100.53")
	w.tuned.overTCP, w.library.overTCP = overTCP, overTCP
	fast, slow := w.tuned.respond(nil, packet, client, w.now), w.library.respond(nil, packet, client, w.now)
	if got, want := meaning(t, fast), meaning(t, slow); got != want {
		t.Fatalf("for the query %x the tuned path says\n%s\nand the library\n%s", packet, got, want)
	}
	if isQuery := len(packet) >= 12 && packet[2]&0x80 == 0; isQuery != (fast != nil) {
		t.Fatalf("the packet %x got the response %x", packet, fast)
	}
	if limit := min(w.library.inbox[0].Size, 1232); !overTCP && max(len(fast), len(slow)) > limit {
		t.Fatalf("the query %x got %d and %d bytes, over %d", packet, len(fast), len(slow), limit)
	}
	if faults := w.tuned.server.events[eventFault].Load(); faults > 0 {
		t.Fatalf("the query %x met an internal error", packet)
	}
}

// meaning is all that a response says. Only compression may differ, which shows in the case of records' names.
func meaning(t *testing.T, response []byte) string {
	t.Helper()
	if response == nil {
		return "silence"
	}
	r := unpack(t, response)
	text := fmt.Sprintln(hex.EncodeToString(response[:12]), r.Question)
	for _, section := range [][]dns.RR{r.Answer, r.Ns, r.Extra} {
		for _, rr := range section {
			if opt, ok := rr.(*dns.OPT); ok {
				text += fmt.Sprintln(opt.Hdr.Class, opt.Hdr.Ttl, opt.Option)
			} else {
				text += fmt.Sprintln(strings.ToLower(rr.String()))
			}
		}
	}
	return text
}

func TestTheTwoPathsAgree(t *testing.T) {
	const queries = 10_000
	w, random := newTwins(newSite(t, everything).Server), rand.New(rand.NewPCG(1, 2))
	for range queries {
		w.compare(t, randomQuery(t, random), random.IntN(5) == 0)
	}
	var sum totals
	sum.add(0, w.tuned.tally)
	for i, n := range sum.features {
		if features[i] != "valid-cookie" && (n == 0 || n > queries/2) {
			t.Errorf("%d of %d responses had the feature %s, so the comparison is lopsided", n, queries, features[i])
		}
	}
}

func FuzzTheTwoPathsAgree(f *testing.F) {
	random := rand.New(rand.NewPCG(3, 4))
	for range 100 {
		f.Add(randomQuery(f, random), random.IntN(5) == 0)
	}
	f.Fuzz(newTwins(newSite(f, everything).Server).compare)
}

func TestQueriesInOneBatchDoNotAffectEachOther(t *testing.T) {
	w, random := newTwins(newSite(t, everything).Server), rand.New(rand.NewPCG(5, 6))
	var inBatches, singly totals
	for range 50 {
		batch := make([]udp.Exchange, 1+random.IntN(udp.MaxBatch-1))
		for i := range batch {
			batch[i] = udp.Exchange{Client: netip.AddrFrom4([4]byte{203, 0, 113, byte(4 * i)}), Query: randomQuery(t, random)}
		}
		w.tuned.respondAll(batch, w.now)
		for _, e := range batch {
			fresh := newTwins(w.tuned.server).tuned
			alone := fresh.respond(nil, e.Query, e.Client, w.now)
			singly.add(0, fresh.tally)
			if !bytes.Equal(e.Response, alone) {
				t.Fatalf("the query %x got %x in a batch and %x alone", e.Query, e.Response, alone)
			}
		}
	}
	if inBatches.add(0, w.tuned.tally); inBatches != singly {
		t.Errorf("counted %v in batches and %v singly", inBatches, singly)
	}
}

// commonQueries are those that must stay on the tuned path.
func commonQueries(t testing.TB) map[string][]byte {
	ecs, cookie := subnet("198.51.100.0/24"), &dns.EDNS0_COOKIE{Cookie: "0123456789abcdef"}
	return map[string][]byte{
		"plain":  pack(t, new(dns.Msg).SetQuestion(video, dns.TypeA)),
		"subnet": pack(t, query(video, dns.TypeA, ecs)),
		"cookie": pack(t, query("ViDeO.cdn.example.test.", dns.TypeA, ecs, cookie)),
		"signed": pack(t, withDNSSEC(query(video, dns.TypeA, ecs))),
	}
}

func TestRoutedAnswersAllocateNothing(t *testing.T) {
	limited := everything
	limited.RateLimit = 1_000_000
	r, buf, now := newTwins(newSite(t, limited).Server).tuned, make([]byte, 0, 1400), time.Now()
	client := netip.MustParseAddr("198.51.100.53")
	for name, packet := range commonQueries(t) {
		var response []byte
		allocations := testkit.Allocations(100, func() { response = r.respond(buf, packet, client, now) })
		if len(unpack(t, response).Answer) == 0 || allocations > 0 && !testkit.Race {
			t.Errorf("%s: %v allocations for %s", name, allocations, unpack(t, response).summary())
		}
	}
}

func BenchmarkRespond(b *testing.B) {
	w, buf := newTwins(newSite(b, everything).Server), make([]byte, 0, 1400)
	client, queries := netip.MustParseAddr("198.51.100.53"), commonQueries(b)
	queries["static"] = pack(b, query("www.example.test.", dns.TypeA))
	run := func(name string, r *responder, packet []byte) {
		b.Run(name, func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				if response := r.respond(buf, packet, client, w.now); binary.BigEndian.Uint16(response[6:]) == 0 {
					b.Fatal("no answer")
				}
			}
		})
	}
	for _, name := range []string{"plain", "subnet", "cookie", "signed", "static"} {
		run(name, w.tuned, queries[name])
	}
	run("library", w.library, queries["subnet"])
}
