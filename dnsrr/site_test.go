package dnsrr

import (
	"cmp"
	"context"
	"fmt"
	"net"
	"net/netip"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"
	"github.com/prometheus/client_golang/prometheus"

	"fingerpost/internal/base/diag"
	"fingerpost/internal/base/eventlog"
	"fingerpost/internal/model/capacity"
	"fingerpost/internal/model/cdni"
	"fingerpost/internal/model/route"
	"fingerpost/internal/test/testkit"
	"fingerpost/internal/transport/listen"
)

const (
	origin = "example.test."
	video  = "video.cdn.example.test."
	// head is the first four lines of a zone.
	head = "$TTL 300\n@ SOA ns hostmaster 7 1h 10m 1w 60\n@ NS ns\nns A 127.0.0.1\n"
	soa  = "example.test. 60 IN SOA ns.example.test. hostmaster.example.test. 7 3600 600 604800 60"
)

// plan describes a name server for the zone example.test.
type plan struct {
	Config
	// records follow head in the zone file.
	records string
	signed  bool
	// hosts are routed, by default just video. Each is a name, perhaps followed by its fallback.
	hosts []string
	// dcdns each give a target, followed by the prefixes of its footprint. A semicolon starts another target.
	dcdns []string
	// listen defaults to a free port on 127.0.0.1.
	listen string
}

// site is a running name server.
type site struct {
	*Server
	t         testing.TB
	dir, addr string
	authority *Authority
	state     *State
	dcdns     [8]capacity.DCDN
	metrics   *prometheus.Registry
	queries   eventlog.Log
}

// newSite returns a server with no sockets.
func newSite(t testing.TB, p plan) *site {
	t.Helper()
	s := &site{t: t, dir: t.TempDir(), metrics: prometheus.NewPedanticRegistry()}
	s.Server = New(Options{Registerer: s.metrics, QueryLog: &s.queries})
	t.Cleanup(func() {
		testkit.Must(t, s.Shutdown(context.Background()))
		if faults := s.events[eventFault].Load(); faults > 0 {
			t.Errorf("%d queries met an internal error", faults)
		}
	})
	s.reload(p)
	return s
}

func start(t testing.TB, p plan) *site {
	t.Helper()
	s := newSite(t, p)
	s.addr = cmp.Or(p.listen, testkit.FreeAddr(t))
	at := netip.MustParseAddrPort(s.addr)
	packets, err := listen.Sockets{}.UDP(at)
	testkit.Must(t, err)
	stream, err := listen.Sockets{}.TCP(at)
	testkit.Must(t, err)
	testkit.Must(t, s.Start(packets, []net.Listener{stream}))
	return s
}

func (s *site) reload(p plan) {
	s.t.Helper()
	testkit.Must(s.t, s.try(p).Err())
}

// try puts p in service unless it has errors.
func (s *site) try(p plan) diag.List {
	s.t.Helper()
	file := filepath.Join(s.dir, "zone")
	testkit.WriteFile(s.t, file, head+p.records)
	p.TTL, p.StateDir = cmp.Or(p.TTL, 120*time.Second), cmp.Or(p.StateDir, filepath.Join(s.dir, "state"))
	if p.Zones == nil {
		p.Zones = []ZoneConfig{{Origin: origin, File: file, DNSSEC: p.signed}}
	}
	authority, problems := Load(p.Config, s.authority)
	if authority == nil {
		return problems
	}
	state, found := authority.Prepare(s.routes(p))
	if problems = append(problems, found...); !problems.HasErrors() {
		s.authority, s.state = authority, state
		s.Swap(state)
	}
	return problems
}

func (s *site) routes(p plan) *route.Snapshot {
	s.t.Helper()
	if p.hosts == nil {
		p.hosts = []string{video}
	}
	var hosts []string
	for _, h := range p.hosts {
		name, fallback, _ := strings.Cut(h, " ")
		if fallback != "" {
			fallback = fmt.Sprintf(`{"generic-metadata-type": "MI.FallbackTarget", "generic-metadata-value": {"host": %q}}`, fallback)
		}
		hosts = append(hosts, fmt.Sprintf(`{"host": %q, "host-metadata": {"metadata": [%s]}}`, strings.TrimSuffix(name, "."), fallback))
	}
	index, problems := cdni.ParseHostIndex([]byte(`{"hosts": [`+strings.Join(hosts, ",")+`]}`), cdni.Options{Name: "hosts.json"})
	testkit.Must(s.t, problems.Err())
	input := route.Input{Hosts: index, DNS: true}
	for i, d := range p.dcdns {
		advertisement := new(cdni.Advertisement)
		for target := range strings.SplitSeq(d, ";") {
			one, problems := cdni.ParseAdvertisement(advertise(strings.Fields(target)), cdni.Options{Name: "fci.json"})
			testkit.Must(s.t, problems.Err())
			advertisement.Targets = append(advertisement.Targets, one.Targets...)
		}
		input.DCDNs = append(input.DCDNs, route.DCDNInput{Name: fmt.Sprint("dcdn", i), Priority: 1, Weight: 1, Advertisement: advertisement, State: &s.dcdns[i]})
	}
	snapshot, problems := route.Build(input)
	testkit.Must(s.t, problems.Err())
	return snapshot
}

func advertise(words []string) []byte {
	byType := map[bool][]string{}
	for _, prefix := range words[1:] {
		v6 := strings.Contains(prefix, ":")
		byType[v6] = append(byType[v6], `"`+prefix+`"`)
	}
	var capabilities []string
	add := func(footprints string) {
		capabilities = append(capabilities, fmt.Sprintf(
			`{"capability-type": "FCI.RedirectTarget", "capability-value": {"dns-target": {"host": %q}}, "footprints": [%s]}`, words[0], footprints))
	}
	for v6, prefixes := range byType {
		add(fmt.Sprintf(`{"footprint-type": "ipv%dcidr", "footprint-value": [%s]}`, 4+2*bit(v6), strings.Join(prefixes, ",")))
	}
	if len(words) == 1 {
		add("")
	}
	return []byte(`{"capabilities": [` + strings.Join(capabilities, ",") + `]}`)
}

// query makes a query with EDNS.
func query(name string, qtype uint16, options ...dns.EDNS0) *dns.Msg {
	m := new(dns.Msg).SetQuestion(name, qtype).SetEdns0(1232, false)
	m.IsEdns0().Option = options
	return m
}

func withDNSSEC(m *dns.Msg) *dns.Msg {
	m.IsEdns0().SetDo()
	return m
}

func subnet(text string) *dns.EDNS0_SUBNET {
	prefix := netip.MustParsePrefix(text)
	return &dns.EDNS0_SUBNET{
		Code: dns.EDNS0SUBNET, Family: uint16(1 + bit(prefix.Addr().Is6())), SourceNetmask: uint8(prefix.Bits()), Address: prefix.Addr().AsSlice(),
	}
}

func pack(t testing.TB, m *dns.Msg) []byte {
	t.Helper()
	packet, err := m.Pack()
	testkit.Must(t, err)
	return packet
}

// reply is a response, or with a nil Msg the lack of one.
type reply struct{ *dns.Msg }

func unpack(t testing.TB, packet []byte) reply {
	t.Helper()
	if packet == nil {
		return reply{}
	}
	m := new(dns.Msg)
	if err := m.Unpack(packet); err != nil {
		t.Fatalf("%v in the response %x", err, packet)
	}
	return reply{m}
}

func (s *site) dial(network string) *dns.Conn {
	s.t.Helper()
	conn, err := dns.Dial(network, s.addr)
	testkit.Must(s.t, err)
	s.t.Cleanup(func() { conn.Close() })
	conn.UDPSize = dns.MaxMsgSize
	testkit.Must(s.t, conn.SetDeadline(time.Now().Add(time.Minute)))
	return conn
}

func (s *site) exchange(network string, packet []byte) []byte {
	s.t.Helper()
	conn := s.dial(network)
	defer conn.Close()
	_, err := conn.Write(packet)
	testkit.Must(s.t, err)
	response, err := conn.ReadMsgHeader(nil)
	testkit.Must(s.t, err)
	return response
}

// expect asks over UDP and over TCP, and wants the same summary from both.
func (s *site) expect(m *dns.Msg, want string) reply {
	s.t.Helper()
	var r reply
	for _, network := range []string{"tcp", "udp"} {
		if r = unpack(s.t, s.exchange(network, pack(s.t, m))); r.summary() != want {
			s.t.Errorf("%v over %s:\ngot  %s\nwant %s", m.Question, network, r.summary(), want)
		}
	}
	return r
}

// respondAt answers without a socket, so that the test chooses the client and the clock.
func (s *site) respondAt(now time.Time, client string, m *dns.Msg) reply {
	s.t.Helper()
	return unpack(s.t, s.newResponder(new(tally)).respond(nil, pack(s.t, m), netip.MustParseAddr(client), now))
}

// summary gives the code, flags, ECS scope and extended error, and then the sections as zone text.
func (r reply) summary() string {
	if r.Msg == nil {
		return "silence"
	}
	text := dns.RcodeToString[r.Rcode]
	if r.Authoritative {
		text += " aa"
	}
	if r.Truncated {
		text += " tc"
	}
	if ecs := option[*dns.EDNS0_SUBNET](r); ecs != nil {
		text += fmt.Sprint(" scope ", ecs.SourceScope)
	}
	if ede := option[*dns.EDNS0_EDE](r); ede != nil {
		text += fmt.Sprint(" ede ", ede.InfoCode)
	}
	for _, section := range [][]dns.RR{r.Answer, r.Ns, r.Extra} {
		var lines []string
		for _, rr := range section {
			if signature, ok := rr.(*dns.RRSIG); ok {
				lines = append(lines, "RRSIG "+dns.TypeToString[signature.TypeCovered])
			} else if rr.Header().Rrtype != dns.TypeOPT {
				lines = append(lines, strings.Join(strings.Fields(rr.String()), " "))
			}
		}
		text += " | " + strings.Join(lines, ", ")
	}
	return strings.TrimRight(text, " |")
}

func option[T dns.EDNS0](r reply) (none T) {
	if opt := r.IsEdns0(); opt != nil {
		for _, o := range opt.Option {
			if found, ok := o.(T); ok {
				return found
			}
		}
	}
	return none
}

// metric returns the value of fingerpost_dns_NAME with these label values, in the order of the labels' names.
func (s *site) metric(name string, labels ...string) float64 {
	s.t.Helper()
	value, ok := testkit.Series(s.t, s.metrics)[strings.Join(append([]string{"fingerpost_dns_" + name}, labels...), " ")]
	if !ok {
		s.t.Fatalf("there is no metric %s %v", name, labels)
	}
	return value
}

func (s *site) expectMetric(want float64, name string, labels ...string) {
	s.t.Helper()
	if got := s.metric(name, labels...); got != want {
		s.t.Errorf("%s %v is %v, want %v", name, labels, got, want)
	}
}
