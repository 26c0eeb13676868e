package footprint

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
)

func TestAnExtendedViewIsLikeOneMadeWhole(t *testing.T) {
	const count = 5000 // more classes than one chapter has
	subnet := func(n int) netip.Addr { return netip.AddrFrom4([4]byte{100, byte(n >> 8), byte(n), 0}) }
	random := rand.New(rand.NewPCG(1, 0))
	footprints := []Footprint{{}}
	for n := range count {
		length := []int{24, 24, 24, 24, 24, 24, 24, 25, 22, 17}[random.IntN(10)]
		footprints = append(footprints, Footprint{setOf(netip.PrefixFrom(subnet(n), length).Masked().String())})
	}
	// Few labels, so that long runs cross the edges of both layers.
	label := func(matches []Match) uint32 { return uint32(len(matches) / 2 % 3) }
	table := NewTable(footprints, nil)
	layered, whole := table.Viewer(), table.Viewer()
	for range 3 {
		base := random.Perm(len(footprints))[:random.IntN(count/4)]
		layered.View(base, label)
		for i := range 4 {
			more := random.Perm(len(footprints))[:1+random.IntN(30)]
			if i == 2 {
				more[0] = 0
			}
			got, want := layered.Extend(more, label), whole.View(slices.Concat(base, more), label)
			for n := range count {
				gotLabel, gotScope := got.Lookup(subnet(n))
				if wantLabel, wantScope := want.Lookup(subnet(n)); gotLabel != wantLabel || gotScope != wantScope {
					t.Fatalf("%s: label %d and scope %d, want %d and %d", subnet(n), gotLabel, gotScope, wantLabel, wantScope)
				}
			}
		}
	}
}

func TestOnlyDeepOverlapCountsTowardTheLimit(t *testing.T) {
	var apart, narrowed, entangled []Footprint
	for n := range 200 {
		own := fmt.Sprintf("100.0.%d.0/24", n)
		apart, entangled = append(apart, Footprint{setOf(own)}), append(entangled, Footprint{setOf("100.0.0.0/8", own)})
		narrowed = append(narrowed, Footprint{setOf("100.0.0.0/8"), setOf(own)})
	}
	for _, footprints := range [][]Footprint{apart, narrowed} {
		if table, steps := NewTableWithin(footprints, nil, 0); table == nil || steps != 0 {
			t.Errorf("%d steps", steps)
		}
	}
	table, steps := NewTableWithin(entangled, nil, 200*200)
	if refused, _ := NewTableWithin(entangled, nil, steps-1); table == nil || refused != nil {
		t.Errorf("%d steps are not the limit", steps)
	}
}
