package capacity

import (
	"math"
	"testing"
)

func TestRoutersSteerOneShare(t *testing.T) {
	r := newRig(t, steered, 2400, 500, 100)
	last, _ := r.run(30)
	near(t, "usage", last, 800, 80)
	for _, g := range r.gates {
		near(t, "a router's share", g.Share(), r.share(), 0)
	}
}

func TestRoutersThatAreCutOffKeepTheirPartsOfARequestsLimit(t *testing.T) {
	r := newRig(t, Limit{Kind: Requests, Soft: 800, Hard: 1000}, 2400, 600)
	r.run(15)
	for _, r.apart = range []bool{false, true, false} {
		last, most := r.run(20)
		near(t, "redirects a second", last, 800, 80)
		if most > 1000 {
			t.Errorf("%v redirects in one second", most)
		}
	}
	r.apart, r.demand[1] = true, 0
	r.gates[0].SetFleet(nil, nil)
	last, _ := r.run(20)
	near(t, "redirects a second once the other has left", last, 800, 80)
}

func TestRouterWithoutTelemetryFollowsOneThatHasIt(t *testing.T) {
	r := newRig(t, steered, 0)
	r.run(5)
	r.gates[0].Miss()
	for _, share := range []float64{0.2, 0.9} {
		if err := r.gates[0].Merge(r.now, "other", Report{Version: reportVersion, Share: &share}); err != nil {
			t.Fatal(err)
		}
		r.tick()
		near(t, "the share", r.share(), share, 1e-9)
	}
}

func TestBadReportChangesNothing(t *testing.T) {
	r := newRig(t, steered, 0)
	for name, report := range map[string]Report{
		"version": {Version: reportVersion + 1, Share: new(0.0)},
		"buckets": {Version: reportVersion, Seconds: 1, HTTP: []uint64{1e9}, Share: new(0.0)},
		"seconds": {Version: reportVersion, Seconds: -1, Share: new(0.0)},
		"share":   {Version: reportVersion, Share: new(math.NaN())},
	} {
		err := r.gates[0].Merge(r.now, "other", report)
		if r.tick(); err == nil || r.share() != 1 || len(r.gates[0].Parts()) != 0 {
			t.Errorf("bad %s: error %v, share %v", name, err, r.share())
		}
	}
}
