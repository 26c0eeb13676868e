package footprint

import (
	"fmt"
	"math/bits"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"testing"

	"github.com/yl2chen/cidranger"

	"fingerpost/geo"
	"fingerpost/internal/base/iprange"
	"fingerpost/internal/test/geotest"
	"fingerpost/internal/test/testkit"
)

// An arena is a block divided into 1,024 cells: few enough to ask about every one, which makes
// the widest scope something that can be found by trying.
type arena netip.Prefix

const cellBits = 10

// The arenas reach both ends of each family, and cross each word boundary of a range's start.
var arenas = []string{
	"0.0.0.0/0", "198.18.0.0/22", "255.255.252.0/22", "2001:db8::/29", "2001:db8::/59", "2001:db8::/91",
	"2001:db8::/118", "ffff:ffff:ffff:ffff:ffff:ffff:ffff:fc00/118",
}

func (a arena) cell(n int) netip.Addr { return geotest.Cell(netip.Prefix(a), cellBits, n) }

func (a arena) randomPrefix(random *rand.Rand, shortest int) string {
	length := netip.Prefix(a).Bits() + shortest + random.IntN(cellBits+1-shortest)
	return netip.PrefixFrom(a.cell(random.IntN(1<<cellBits)), length).Masked().String()
}

func (a arena) randomGeo(t *testing.T, random *rand.Rand) *geo.DB {
	var networks []geotest.Network
	for range 1 + random.IntN(200) {
		record := geotest.Nested([]string{"us", "ca", "se"}[random.IntN(3)], random.Uint32N(3), []string{"", "a", "b"}[random.IntN(3)])
		networks = append(networks, geotest.Network{Prefix: a.randomPrefix(random, 5), Record: record})
	}
	db, err := geo.Open(geotest.File(t, networks...))
	testkit.Must(t, err)
	return db
}

// slowSet is a Set's slow twin: a cidranger trie and a list of names.
type slowSet struct {
	trie  cidranger.Ranger
	names []string
}

func (a arena) randomSet(t *testing.T, random *rand.Rand) (*Set, slowSet) {
	slow := slowSet{trie: cidranger.NewPCTrieRanger()}
	var prefixes []string
	shortest := random.IntN(cellBits)
	for range []int{0, 1, 3, 10, 150}[random.IntN(5)] {
		prefixes = append(prefixes, a.randomPrefix(random, shortest))
		_, network, _ := net.ParseCIDR(prefixes[len(prefixes)-1])
		testkit.Must(t, slow.trie.Insert(cidranger.NewBasicRangerEntry(*network)))
	}
	for range random.IntN(3) {
		slow.names = append(slow.names, []string{"us", "ca", "us-a", "se-b", "as1", "as2"}[random.IntN(6)])
	}
	return setOf(append(prefixes, slow.names...)...), slow
}

func slowMatch(t *testing.T, sets []slowSet, ip netip.Addr, l geo.Location) Specificity {
	best := Everywhere
	for _, set := range sets {
		match := NoMatch
		entries, err := set.trie.ContainingNetworks(ip.AsSlice())
		testkit.Must(t, err)
		for _, entry := range entries {
			length, _ := entry.Network().Mask.Size()
			match = max(match, prefixSpecificity(length))
		}
		for _, name := range set.names {
			switch name {
			case l.Country:
				match = max(match, Country)
			case l.Subdivisions[0]:
				match = max(match, Subdivision)
			case formatASN(l.ASN):
				match = max(match, Network)
			}
		}
		if match == NoMatch {
			return NoMatch
		}
		best = max(best, match)
	}
	return best
}

// ranking spells out which footprints match and in what order, which is all that a Table keeps.
func ranking(specificities []Specificity) string {
	levels := slices.Compact(slices.Sorted(slices.Values(append([]Specificity{NoMatch}, specificities...))))
	var text []byte
	for _, s := range specificities {
		text = append(text, '0'+byte(slices.Index(levels, s)))
	}
	return string(text)
}

func TestViewsAgreeWithATrieAndGiveTheWidestScope(t *testing.T) {
	for seed := range uint64(48) {
		random := rand.New(rand.NewPCG(seed, 0))
		a := arena(netip.MustParsePrefix(arenas[int(seed)%len(arenas)]))
		db := a.randomGeo(t, random)
		footprints, want := a.randomFootprints(t, random, db)
		viewer := NewTable(footprints, db).Viewer()
		for range 4 {
			chosen := random.Perm(len(footprints))[:1+random.IntN(len(footprints))]
			var rankings []string
			view := viewer.View(chosen, func(matches []Match) uint32 {
				specificities := make([]Specificity, len(chosen))
				for _, m := range matches {
					specificities[m.Footprint] = m.Specificity
				}
				if !slices.Contains(rankings, ranking(specificities)) {
					rankings = append(rankings, ranking(specificities))
				}
				return uint32(slices.Index(rankings, ranking(specificities)))
			})
			labels := make([]uint32, 1<<cellBits)
			for cell := range labels {
				var specificities []Specificity
				for _, f := range chosen {
					specificities = append(specificities, want[cell][f])
				}
				if labels[cell] = view.Label(a.cell(cell)); rankings[labels[cell]] != ranking(specificities) {
					t.Fatalf("seed %d, %s: ranking %s, want %s", seed, a.cell(cell), rankings[labels[cell]], ranking(specificities))
				}
			}
			a.checkScopes(t, seed, view, labels)
		}
	}
}

// randomFootprints also returns the slow twin's matches, by cell and footprint.
func (a arena) randomFootprints(t *testing.T, random *rand.Rand, db *geo.DB) ([]Footprint, [][]Specificity) {
	footprints := make([]Footprint, 1+random.IntN(6))
	want := make([][]Specificity, 1<<cellBits)
	for i := range footprints {
		var slow []slowSet
		for range []int{0, 1, 1, 1, 2}[random.IntN(5)] {
			set, twin := a.randomSet(t, random)
			footprints[i], slow = append(footprints[i], set), append(slow, twin)
		}
		for cell := range want {
			ip := a.cell(cell)
			want[cell] = append(want[cell], slowMatch(t, slow, ip, db.Lookup(ip)))
			if got := footprints[i].Match(ip, db.Lookup(ip)); got != want[cell][i] {
				t.Fatalf("%s: Match gives %s, want %s", ip, got, want[cell][i])
			}
		}
	}
	return footprints, want
}

func (a arena) checkScopes(t *testing.T, seed uint64, view *View, labels []uint32) {
	outside := view.Label(netip.MustParseAddr("4000::"))
	for cell, label := range labels {
		depth := cellBits
		for ; depth > 0; depth-- {
			size := 1 << (cellBits - depth + 1)
			if slices.ContainsFunc(labels[cell/size*size:][:size], func(l uint32) bool { return l != label }) {
				break
			}
		}
		want := netip.Prefix(a).Bits() + depth
		if depth == 0 && label == outside {
			want = 0
		}
		if got, scope := view.Lookup(a.cell(cell)); got != label || scope != want {
			t.Fatalf("seed %d, %s: label %d and scope %d, want %d and %d", seed, a.cell(cell), got, scope, label, want)
		}
	}
}

func anyMatch(matches []Match) uint32 { return uint32(min(len(matches), 1)) }

func TestScopeCrossesLongRunsOfOtherViewsRanges(t *testing.T) {
	var noise []string
	for i := range 20_000 {
		noise = append(noise, fmt.Sprintf("100.%d.%d.0/25", i/256, i%256))
	}
	table := NewTable([]Footprint{{setOf(noise...)}, {setOf("100.0.0.128/25", "100.77.0.0/16")}}, nil)
	view := table.Viewer().View([]int{1}, anyMatch)
	if table.ranges[iprange.IPv4].Len() < 64*blockSize*4 {
		t.Fatal("too few ranges to span several words of the bitmap")
	}
	for ip, want := range map[string]int{"100.40.0.1": 11, "100.31.255.255": 12, "100.77.3.4": 16, "100.200.0.0": 9, "100.0.0.1": 25, "1.1.1.1": 2, "::1": 0} {
		addr := netip.MustParseAddr(ip)
		if _, scope := view.Lookup(addr); scope != want {
			t.Errorf("%s: scope %d, want %d", ip, scope, want)
		}
		if n := testkit.Allocations(10, func() { view.Lookup(addr) }); n != 0 {
			t.Errorf("%s: %v allocations", ip, n)
		}
	}
}

func TestEqualViewsAreOne(t *testing.T) {
	viewer := NewTable([]Footprint{{setOf("192.0.2.0/24")}, {setOf("192.0.2.0/25", "192.0.2.128/25")}}, nil).Viewer()
	if viewer.View([]int{0}, anyMatch) != viewer.View([]int{1}, anyMatch) {
		t.Error("two Views with the same labels everywhere are kept apart")
	}
}

func TestViewsOfAFewAmongManyFootprints(t *testing.T) {
	var footprints []Footprint
	subnet := func(n int) netip.Addr { return netip.AddrFrom4([4]byte{100, byte(n >> 8), byte(n), 0}) }
	for n := range 1024 {
		footprints = append(footprints, Footprint{setOf(subnet(n).String() + "/24")})
	}
	viewer, random := NewTable(footprints, nil).Viewer(), rand.New(rand.NewPCG(1, 0))
	for range 50 {
		chosen := []int{2 * random.IntN(512), 2 * random.IntN(512), 2 * random.IntN(512)}
		view := viewer.View(chosen, anyMatch)
		for n := range footprints {
			wantLabel, wantScope := uint32(0), 0
			for _, c := range chosen {
				wantScope = max(wantScope, min(24, 25-bits.Len(uint(n^c))))
				if c == n {
					wantLabel = 1
				}
			}
			if label, scope := view.Lookup(subnet(n)); label != wantLabel || scope != wantScope {
				t.Fatalf("%v: %s has label %d and scope %d, want %d and %d", chosen, subnet(n), label, scope, wantLabel, wantScope)
			}
		}
	}
}
