package testkit

import "testing"

var sink []byte

func TestEveryAllocationIsCounted(t *testing.T) {
	twoBuffers := func() {
		sink = make([]byte, 1024)
		sink = make([]byte, 4096)
	}
	for _, runs := range []int{1, 100} {
		if objects, bytes := Allocations(runs, twoBuffers), AllocatedBytes(runs, twoBuffers); objects != 2 || bytes != 5120 {
			t.Errorf("%d runs: %v objects and %v bytes, want 2 and 5120", runs, objects, bytes)
		}
	}
}

func TestAStrayAllocationIsNotCounted(t *testing.T) {
	calls := 0
	disturbedAtFirst := func() {
		calls++
		if calls <= 6 {
			sink = make([]byte, 1024)
		}
	}
	if n := Allocations(1, disturbedAtFirst); n != 0 {
		t.Errorf("%v allocations", n)
	}
}
