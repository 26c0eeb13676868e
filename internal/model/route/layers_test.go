package route

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"testing"
)

// crowded has enough targets for all hosts that each host's own are laid over them, and not built in with them.
func (a arena) crowded(r *rand.Rand) (s setup, hosts []string) {
	for n := range 4 {
		hosts = append(hosts, fmt.Sprintf("h%d.example", n))
		s.hosts = append(s.hosts, hostMatch(hosts[n], toFallback, pick(r,
			generic("ServiceIDs", `"service-id": "s1"`), generic("OcnSelection", `"ocn-type": "HOME"`), generic("CachePolicy", `"internal": 5`))))
	}
	footprint := func() []string {
		prefix := netip.PrefixFrom(a.cell(r.IntN(1<<cellBits)), a.Bits()+pick(r, 1, 2, 4, 5, 6, 6, 7, 7, 8)).Masked()
		if r.IntN(15) == 0 {
			return nil
		}
		return []string{prefix.String()}
	}
	for _, name := range []string{"a", "b", "c"} {
		d := advertises(name).at(1 + r.IntN(2))
		for range 40 {
			value := []string{
				pick(r, "", "", `"redirecting-hosts": ["`+pick(r, hosts...)+`"]`),
				pick(r, "", `"dns-target": {}`, `"dns-target": {"host": "`+name+`"}`, `"dns-target": {"host": "192.0.2.1"}`,
					`"dns-target": {"host": "192.0.2.2"}`, `"dns-target": {"host": "2001:db8::1"}`, `"dns-target": {"host": "2001:db8::2"}`),
				pick(r, "", `"http-target": {}`, `"http-target": {"host": "one"}`, `"http-target": {"host": "two"}`,
					`"http-target": {"host": "three", "scheme": "https"}`, `"http-target": {"host": "four", "scheme": "http"}`),
			}
			d = d.with(capability("RedirectTarget", strings.Join(slices.DeleteFunc(value, func(v string) bool { return v == "" }), ","), footprint()...))
		}
		for range 6 {
			scope := pick(r, "", `"type": "service-id", "values": ["s1"]`, `"type": "published-host", "values": ["`+pick(r, hosts...)+`"]`)
			d = d.with(egress(pick(r, 0, 150, 200), scope, footprint()...), pick(r,
				capability("OcnSelection", `"ocn-type-list": ["HOME"]`, footprint()...),
				capability("OcnSelection", `"ocn-type-list": ["HOME"]`, footprint()...),
				capability("DeliveryProtocol", `"delivery-protocols": ["https/1.1"]`, footprint()...)+","+
					capability("DeliveryProtocol", `"delivery-protocols": ["http/1.1"]`)))
		}
		if r.IntN(4) == 0 {
			d.hosts = hosts[1:]
		}
		s.dcdns = append(s.dcdns, d)
	}
	return s, hosts
}

// The verdicts of Explain come from the advertisements, one target at a time, and its answer from the tables.
func TestLayeredTablesAgreeWithTheAdvertisements(t *testing.T) {
	for seed := range uint64(12) {
		r := rand.New(rand.NewPCG(seed, 1))
		a := arena{netip.MustParsePrefix(pick(r, arenas[:2]...))}
		input, hosts := a.crowded(r)
		// Some tables are then taken over, and some are laid on a shared one that had to be built again.
		all := input.hosts
		input.hosts = all[:2]
		input.previous, input.hosts = input.build(t), all
		s := input.build(t)
		if fresh := (setup{hosts: all, dcdns: input.dcdns}).build(t); fresh.steps != s.steps {
			t.Errorf("seed %d: %d steps were counted with a cache, and %d without", seed, s.steps, fresh.steps)
		}
		for _, host := range hosts {
			var overDNS [1 << cellBits]*Explanation
			for n := range overDNS {
				client := a.cell(n).String()
				overDNS[n] = explain(t, s, client, host, true)
				wantAgreement(t, seed, overDNS[n])
				wantAgreement(t, seed, explain(t, s, client, pick(r, "http://", "https://")+host, false))
			}
			for n, e := range overDNS {
				size := 1 << min(cellBits, max(0, a.Bits()+cellBits-*e.Scope))
				for _, other := range overDNS[n/size*size:][:size] {
					if other.Answer != e.Answer {
						t.Fatalf("seed %d: the scope is too wide:\n%s\n%s", seed, e, other)
					}
				}
			}
		}
	}
}

func wantAgreement(t *testing.T, seed uint64, e *Explanation) {
	t.Helper()
	var want Verdict
	for _, v := range e.DCDNs {
		if v.candidate && !slices.ContainsFunc(v.Limits, func(l LimitState) bool { return !l.Admits }) {
			want = v
			break
		}
	}
	if e.DCDN != want.Name || e.DCDN != "" && e.Answer != want.Answer {
		t.Fatalf("seed %d: the advertisements give %q %s, but the tables\n%s", seed, want.Name, want.Answer, e)
	}
}
