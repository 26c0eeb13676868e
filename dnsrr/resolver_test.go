//go:build real

package dnsrr

import (
	"fmt"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"fingerpost/internal/test/testkit"
)

// startUnbound runs a resolver that can reach no server but s, and returns it as a site that can only be asked.
func startUnbound(t *testing.T, s *site, settings string) *site {
	addr := testkit.FreeAddr(t)
	dir := testkit.Dir(t, map[string]string{"unbound.conf": fmt.Sprintf(`server:
  interface: %s
  outgoing-interface: 127.0.0.1
  do-ip6: no
  do-not-query-localhost: no
  local-zone: "test." nodefault
  qname-minimisation: yes
  qname-minimisation-strict: yes
  harden-below-nxdomain: yes
  trust-anchor-signaling: no
  username: ""
  chroot: ""
  pidfile: ""
  directory: ""
  use-syslog: no
  val-log-level: 2
  %s
stub-zone:
  name: "."
  stub-addr: %[3]s
stub-zone:
  name: "example.test."
  stub-addr: %[3]s
`, strings.Replace(addr, ":", "@", 1), settings, strings.Replace(s.addr, ":", "@", 1))})
	testkit.Start(t, dir, testkit.Need(t, "unbound"), "-d", "-c", "unbound.conf").Await("start of service")
	return &site{t: t, addr: addr}
}

func TestRealUnboundNeverGivesAClientAnothersAnswer(t *testing.T) {
	s := start(t, plan{
		hosts: []string{video + " fallback.example.test"}, records: "a A 192.0.2.1\nb A 192.0.2.2\nfallback A 192.0.2.4\nwww CNAME video.cdn",
		dcdns: []string{"a.example.test 198.51.0.0/16 2001:db8::/32", "b.example.test 198.51.100.0/24 2001:db8:1::/48", "192.0.2.3 198.51.100.128/25"},
	})
	unbound := startUnbound(t, s, `module-config: "subnetcache iterator"
  send-client-subnet: 127.0.0.1
  client-subnet-always-forward: yes
  max-client-subnet-ipv4: 32`)
	// The wider footprint asks first, so that too wide a scope would spoil the cache for those inside it.
	clients := [][2]string{
		{"203.0.113.1/32", "192.0.2.4"}, {"198.51.101.1/32", "192.0.2.1"}, {"198.51.100.1/32", "192.0.2.2"}, {"198.51.100.200/32", "192.0.2.3"},
		{"198.51.7.1/32", "192.0.2.1"}, {"2001:db8::/56", "192.0.2.1"}, {"2001:db8:1::/56", "192.0.2.2"},
	}
	round := func() float64 {
		for _, name := range []string{video, "www." + origin} {
			for _, c := range clients {
				if got := unpack(t, unbound.exchange("udp", pack(t, query(name, dns.TypeA, subnet(c[0]))))).summary(); !strings.HasSuffix(got, " IN A "+c[1]) {
					t.Errorf("%s got %s, want %s", c[0], got, c[1])
				}
			}
		}
		return s.metric("response_features_total", "routed")
	}
	if first, second := round(), round(); second != first {
		t.Errorf("the second round was not answered from the cache: %v queries became %v", first, second)
	}
}

func TestRealValidatorsAcceptEveryKindOfAnswer(t *testing.T) {
	for name, algorithms := range map[string][]string{"its own key": nil, "keys from BIND": {"RSASHA256 -f KSK", "RSASHA256", "ED25519 -f KSK"}} {
		t.Run(name, func(t *testing.T) { testValidators(t, algorithms) })
	}
}

func testValidators(t *testing.T, algorithms []string) {
	dir := testkit.Dir(t, map[string]string{"child": head + "www A 192.0.2.5"})
	parent := ZoneConfig{Origin: origin, File: dir + "/parent", DNSSEC: true}
	for _, algorithm := range algorithms {
		out, err := exec.Command(testkit.Need(t, "dnssec-keygen"), strings.Fields("-q -K "+dir+" -a "+algorithm+" "+origin)...).Output()
		testkit.Must(t, err)
		parent.Keys = append(parent.Keys, filepath.Join(dir, strings.TrimSpace(string(out))))
	}
	secure := ZoneConfig{Origin: "secure." + origin, File: dir + "/child", DNSSEC: true, Keys: []string{writeKey(t, dir, "secure."+origin, "257")}}
	delegation, err := DS(secure, "")
	testkit.Must(t, err)
	testkit.WriteFile(t, parent.File, head+"edge A 192.0.2.1\nMixed CNAME EDGE\n*.wild A 192.0.2.2\nold DNAME wild\n@ MX 1 Edge\n"+
		"secure NS ns\ninsecure NS ns\n"+delegation[0])
	s := start(t, plan{
		Config: Config{StateDir: dir, Zones: []ZoneConfig{parent, secure, {Origin: "insecure." + origin, File: dir + "/child"}}},
		hosts:  []string{video + " edge.example.test", "direct.example.test 192.0.2.7"},
	})
	anchors, err := DS(parent, dir)
	testkit.Must(t, err)
	ds := strings.Fields(anchors[0])
	testkit.WriteFile(t, dir+"/anchor", fmt.Sprintf("trust-anchors { %s static-ds %s %q; };", origin, strings.Join(ds[4:7], " "), ds[7]))
	unbound := startUnbound(t, s, fmt.Sprintf("module-config: \"validator iterator\"\n  aggressive-nsec: yes\n  trust-anchor: %q", strings.Join(ds, " ")))

	const positive, negative, unsigned = "; fully validated", "; negative response, fully validated", "; unsigned answer"
	for _, c := range [][2]string{
		{"video.cdn A", positive}, {"direct AAAA", negative}, {"direct A", positive}, {"edge A", positive}, {"mixed A", positive}, {"@ MX", positive},
		{"@ CDS", positive}, {"x.y.wild A", positive}, {"x.wild TXT", negative}, {"x.old A", positive}, {"edge TXT", negative}, {"cdn A", negative},
		{"absent A", negative}, {"x.absent A", negative}, {"www.secure A", positive}, {"absent.secure A", negative}, {"insecure DS", negative},
		{"www.insecure A", unsigned},
	} {
		label, qtype, _ := strings.Cut(c[0], " ")
		name, verdict := strings.TrimPrefix(label+"."+origin, "@."), c[1]
		if out := ask(t, "delv", s.addr, fmt.Sprintf("-a %s/anchor +root=%s %s %s", dir, origin, name, qtype)); !strings.Contains(out, verdict) {
			t.Errorf("delv %s:\n%s", c[0], out)
		}
		r := unpack(t, unbound.exchange("tcp", pack(t, withDNSSEC(query(name, dns.StringToType[qtype])))))
		if r.Rcode != dns.RcodeSuccess || r.AuthenticatedData != (verdict != unsigned) || (len(r.Answer) == 0) != (verdict == negative) {
			t.Errorf("Unbound, %s:\n%v", c[0], r)
		}
	}
}
