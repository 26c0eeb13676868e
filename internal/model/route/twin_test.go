package route

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/yl2chen/cidranger"

	"fingerpost/geo"
	"fingerpost/internal/model/capacity"
	"fingerpost/internal/model/route/internal/compile"
	"fingerpost/internal/test/geotest"
	"fingerpost/internal/test/testkit"
)

// An arena is a block of 256 cells: few enough to ask about each, and so to try every scope.
type arena struct{ netip.Prefix }

const cellBits = 8

// The arenas straddle the hashed subnet's length. The last is half private.
var arenas = []string{"198.18.0.0/19", "2001:db8::/43", "172.0.0.0/11"}

func (a arena) cell(n int) netip.Addr { return geotest.Cell(a.Prefix, cellBits, n) }

func (a arena) randomPrefix(r *rand.Rand, longest int) netip.Prefix {
	return netip.PrefixFrom(a.cell(r.IntN(1<<cellBits)), a.Bits()+r.IntN(longest+1)).Masked()
}

// slowFootprint is a union of prefixes, in a trie, and at most one country. With no values it is everywhere.
type slowFootprint struct {
	values  []string
	trie    cidranger.Ranger
	country string
}

func (a arena) randomFootprint(t *testing.T, r *rand.Rand) slowFootprint {
	f := slowFootprint{trie: cidranger.NewPCTrieRanger()}
	var union []string
	for range r.IntN(5) {
		union = append(union, a.randomPrefix(r, cellBits).String())
		_, network, _ := net.ParseCIDR(union[len(union)-1])
		testkit.Must(t, f.trie.Insert(cidranger.NewBasicRangerEntry(*network)))
	}
	if f.country = pick(r, "", "", "us", "se"); f.country != "" {
		union = append(union, f.country)
	}
	if len(union) > 0 {
		f.values = []string{strings.Join(union, "|")}
	}
	return f
}

const noMatch, everywhere, byCountry = 0, 1, 2

func (f slowFootprint) match(ip netip.Addr, db *geo.DB) int {
	best := noMatch
	if f.values == nil {
		best = everywhere
	} else if f.country != "" && f.country == db.Lookup(ip).Country {
		best = byCountry
	}
	entries, _ := f.trie.ContainingNetworks(ip.AsSlice())
	for _, entry := range entries {
		length, _ := entry.Network().Mask.Size()
		best = max(best, byCountry+length)
	}
	return best
}

func pick[T any](r *rand.Rand, values ...T) T { return values[r.IntN(len(values))] }

type slowTarget struct {
	slowFootprint
	host, name string
	dns, http  bool
	plainOnly  bool
}

type slowLimit struct {
	slowFootprint
	host string
}

type slowDCDN struct {
	targets []slowTarget
	limits  []slowLimit
	// https, if set, is where alone the dCDN delivers over HTTPS.
	https *slowFootprint
}

var twinHosts = []string{"one.example", "two.example"}

func (a arena) randomDCDN(t *testing.T, r *rand.Rand, name string) (slow slowDCDN, d dcdn) {
	d = advertises(name).at(1 + r.IntN(2)).weighing(1 + r.IntN(3))
	for range 1 + r.IntN(4) {
		s := slowTarget{a.randomFootprint(t, r), pick(r, "", "", twinHosts[0], twinHosts[0], twinHosts[1]), name + pick(r, "1", "2"), r.IntN(4) > 0, r.IntN(4) > 0, r.IntN(5) == 0}
		var value []string
		if s.host != "" {
			value = append(value, fmt.Sprintf(`"redirecting-hosts": [%q]`, s.host))
		}
		if s.dns {
			value = append(value, fmt.Sprintf(`"dns-target": {"host": %q}`, s.name))
		}
		if s.http {
			value = append(value, fmt.Sprintf(`"http-target": {"host": %q, "scheme": %q}`, s.name, map[bool]string{true: "http"}[s.plainOnly]))
		}
		text := capability("RedirectTarget", strings.Join(value, ","), s.values...)
		slow.targets, d = append(slow.targets, s), d.with(text)
		// Hosts that are alike but for their targets share a template.
		if s.host == twinHosts[0] && r.IntN(4) > 0 {
			other := name + pick(r, "1", "3")
			d = d.with(strings.NewReplacer(s.host, twinHosts[1], `"`+s.name+`"`, `"`+other+`"`).Replace(text))
			s.host, s.name = twinHosts[1], other
			slow.targets = append(slow.targets, s)
		}
	}
	for range r.IntN(3) {
		l, scope := slowLimit{a.randomFootprint(t, r), pick(r, "", twinHosts[0])}, ""
		if l.host != "" {
			scope = fmt.Sprintf(`"type": "published-host", "values": [%q]`, l.host)
		}
		slow.limits, d = append(slow.limits, l), d.with(egress(pick(r, 0, 150, 200), scope, l.values...))
	}
	if r.IntN(3) == 0 {
		slow.https = new(a.randomFootprint(t, r))
		d = d.with(capability("DeliveryProtocol", `"delivery-protocols": ["http/1.1"]`),
			capability("DeliveryProtocol", `"delivery-protocols": ["https/1.1"]`, slow.https.values...))
	}
	return slow, d
}

// A twin decides step by step, from the tries. It shares only the hashes and the live state with the Snapshot.
type twin struct {
	*Snapshot
	slow []slowDCDN
}

func (d slowDCDN) speaker(host string, w compile.Protocol, ip netip.Addr, db *geo.DB) (speaker slowTarget, best int) {
	var standing []slowTarget
	for _, s := range d.targets {
		otherMode := s.dns != s.http && s.dns != (w == compile.DNS)
		if s.match(ip, db) == noMatch || otherMode || cmp.Or(s.host, host) != host {
			continue
		}
		if !s.dns && !s.http {
			standing = slices.DeleteFunc(standing, func(earlier slowTarget) bool { return earlier.dns || earlier.http })
		}
		standing = append(standing, s)
	}
	for _, s := range standing {
		if match := s.match(ip, db); match >= best {
			speaker, best = s, match
		}
	}
	return speaker, best
}

// lists reports whether a target of d, even a deleted one, has ip in a footprint of its own.
func (d slowDCDN) lists(host string, ip netip.Addr, db *geo.DB) bool {
	return slices.ContainsFunc(d.targets, func(s slowTarget) bool {
		return s.match(ip, db) > everywhere && (s.dns || !s.http) && cmp.Or(s.host, host) == host
	})
}

func (w twin) decide(host string, way compile.Protocol, ip netip.Addr) string {
	if way == compile.DNS && ip.IsPrivate() && !slices.ContainsFunc(w.slow, func(d slowDCDN) bool { return d.lists(host, ip, w.geo) }) {
		ip = resolver
	}
	type entry struct {
		*DCDN
		name  string
		match int
	}
	var entries []entry
	for i, d := range w.slow {
		s, match := d.speaker(host, way, ip, w.geo)
		unable := way == compile.HTTPS && (s.plainOnly || d.https != nil && d.https.match(ip, w.geo) == noMatch)
		if (s.dns || s.http) && !unable {
			entries = append(entries, entry{w.dcdns[i], s.name, match})
		}
	}
	slices.SortFunc(entries, func(a, b entry) int {
		return cmp.Or(a.Priority-b.Priority, b.match-a.match, cmp.Compare(a.cost(subnetOf(ip)), b.cost(subnetOf(ip))))
	})
	for _, e := range entries {
		admitted := e.State.Healthy() && !e.State.Drained()
		for i, l := range w.slow[slices.Index(w.dcdns, e.DCDN)].limits {
			if l.match(ip, w.geo) != noMatch && cmp.Or(l.host, host) == host {
				admitted = admitted && capacity.Peek(e.Gates[i:i+1], subnetOf(ip), capacity.DNS).Refused == nil
			}
		}
		if admitted {
			return e.name
		}
	}
	return fallback
}

func (a arena) randomTwin(t *testing.T, r *rand.Rand) (w twin) {
	s := setup{hosts: []string{hostMatch(twinHosts[0], toFallback), hostMatch(twinHosts[1], toFallback)}}
	var networks []geotest.Network
	for range 8 {
		networks = append(networks, geotest.Network{Prefix: a.randomPrefix(r, 5).String(), Record: geotest.Nested(pick(r, "us", "se", "ca"), 0)})
	}
	var err error
	s.geo, err = geo.Open(geotest.File(t, networks...))
	testkit.Must(t, err)
	for _, name := range []string{"a", "b", "c", "d"}[:1+r.IntN(4)] {
		slow, d := a.randomDCDN(t, r, name)
		w.slow, s.dcdns = append(w.slow, slow), append(s.dcdns, d)
	}
	// The second build takes over the tables of the first, but must heed its own priorities.
	s.previous = s.build(t)
	s.dcdns[0].priority = 1 + r.IntN(2)
	w.Snapshot = s.build(t)
	for _, d := range w.dcdns {
		d.State.SetHealthy(r.IntN(8) > 0)
		d.State.SetDrained(r.IntN(8) == 0)
	}
	return w
}

func TestDecisionsAgreeWithTheSlowTwin(t *testing.T) {
	for seed := range uint64(120) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			r := rand.New(rand.NewPCG(seed, 0))
			a := arena{netip.MustParsePrefix(pick(r, arenas...))}
			w, host := a.randomTwin(t, r), pick(r, twinHosts...)
			var answers [1 << cellBits]Decision
			for n := range answers {
				ip := a.cell(n)
				answers[n] = overDNS(w.Snapshot, host, ip)
				if h := w.DNSHost(host); !slices.Contains(h.DNSTargets(), answers[n].Target) {
					t.Fatalf("%s is not among the host's DNS targets", nameOf(answers[n]))
				}
				for way, d := range [compile.Protocols]Decision{answers[n], overHTTP(w.Snapshot, host, ip, false), overHTTP(w.Snapshot, host, ip, true)} {
					w.check(t, host, way, ip, d)
				}
			}
			for n, d := range answers {
				block := netip.PrefixFrom(a.cell(n), int(d.Scope))
				size := 1 << min(cellBits, max(0, a.Bits()+cellBits-block.Bits()))
				for other := n / size * size; other < (n/size+1)*size; other++ {
					if answers[other].Target != d.Target {
						t.Fatalf("%s goes to %s, but %s to %s", block, nameOf(d), a.cell(other), nameOf(answers[other]))
					}
				}
			}
		})
	}
}

func (w twin) check(t *testing.T, host string, index int, ip netip.Addr, d Decision) {
	way := compile.Protocol(index)
	if want := w.decide(host, way, ip); nameOf(d) != want {
		t.Fatalf("way %d: %s goes to %s, want %s", way, ip, nameOf(d), want)
	}
	if way == compile.DNS && ip.IsPrivate() {
		return // The answer may be the resolver's, which a Question does not name.
	}
	e := explain(t, w.Snapshot, ip.String(), [compile.Protocols]string{"", "http://", "https://"}[way]+host, way == compile.DNS)
	first := slices.IndexFunc(e.DCDNs, func(v Verdict) bool { return v.Reason == Preferred || v.Reason == NextInLine || v.Reason == Standby })
	if e.Target != d.Target || (first >= 0) != (d.DCDN != nil) || first >= 0 && e.DCDNs[first].Name != d.DCDN.Name {
		t.Fatalf("way %d: the decision is %s, but explain says\n%s", way, nameOf(d), e)
	}
}
