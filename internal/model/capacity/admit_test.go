package capacity

import (
	"math"
	"testing"

	"fingerpost/internal/test/testkit"
)

// fixed returns a gate that its inline usage holds at the given share.
func fixed(dcdn string, share float64) *Gate {
	return NewGate(dcdn, Limit{Soft: 100, Hard: 200, Current: 200 - 100*share, HasCurrent: true})
}

// admittedPart is the part of many neighbouring subnets for which admits is true.
func admittedPart(admits func(subnet uint64) bool) float64 {
	const subnets = 40000
	count := 0
	for subnet := range uint64(subnets) {
		if admits(subnet << 8) {
			count++
		}
	}
	return float64(count) / subnets
}

func passes(subnet uint64, gates ...*Gate) bool { return Peek(gates, subnet, HTTP).Refused == nil }

func near(t *testing.T, what string, got, want, tolerance float64) {
	t.Helper()
	if !(math.Abs(got-want) <= tolerance) {
		t.Errorf("%s is %.4g, want %.4g ± %.2g", what, got, want, tolerance)
	}
}

func TestShareIsThePartOfSubnetsAdmitted(t *testing.T) {
	for _, share := range []float64{0, 0.1, 0.5, 1} {
		g := fixed("east", share)
		near(t, "the admitted part", admittedPart(func(subnet uint64) bool { return passes(subnet, g) }), share, 0.01)
		if hashed := Peek([]*Gate{g}, 1, DNS).Hashed; hashed != (share > 0 && share < 1) {
			t.Errorf("at share %v, Hashed is %v", share, hashed)
		}
	}
}

func TestLimitsOfOneDCDNNest(t *testing.T) {
	tight, loose := fixed("east", 0.3), fixed("east", 0.6)
	for subnet := range uint64(5000) {
		if passes(subnet, tight) && !passes(subnet, loose) {
			t.Fatalf("subnet %d is shed as the share rises", subnet)
		}
		verdict := Admit([]*Gate{loose, tight}, subnet, HTTP)
		if (verdict.Refused == nil) != passes(subnet, tight) || verdict.Refused == loose {
			t.Fatalf("subnet %d: the tighter limit did not decide", subnet)
		}
	}
}

func TestThoseShedByOneDCDNHaveAFairChanceAtTheNext(t *testing.T) {
	east, west := fixed("east", 0.5), fixed("west", 0.5)
	moved := admittedPart(func(subnet uint64) bool { return !passes(subnet, east) && passes(subnet, west) })
	near(t, "the part that moves", moved, 0.25, 0.01)
}

func TestAdmitAllocatesNothing(t *testing.T) {
	gates, subnet := []*Gate{fixed("east", 0.5), NewGate("east", Limit{Kind: Requests, Soft: 1e9, Hard: 1e9})}, uint64(0)
	if allocations := testkit.Allocations(1000, func() { subnet++; Admit(gates, subnet, HTTP) }); allocations != 0 {
		t.Errorf("Admit allocates %v times", allocations)
	}
}

func BenchmarkAdmit(b *testing.B) {
	gates := []*Gate{fixed("east", 0.5)}
	for subnet := uint64(0); b.Loop(); subnet++ {
		Admit(gates, subnet, DNS)
	}
}
