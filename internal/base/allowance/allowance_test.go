package allowance

import (
	"testing"
	"time"
)

func TestAMeterForgivesOnlyTheLongestSearch(t *testing.T) {
	var m Meter
	for _, took := range []time.Duration{sharedTime / 2, time.Second, sharedTime / 2} {
		if err := m.Add(took); err != nil {
			t.Fatalf("after %v: %v", took, err)
		}
	}
	if m.Add(time.Microsecond) == nil {
		t.Error("the limit was passed unnoticed")
	}
}

func TestMemoryIsLentOnlyOnce(t *testing.T) {
	a := Allowance{Memory: make([]byte, 4)}
	first, second := append(a.Lend(2), "ab"...), append(a.Lend(2), "cd"...)
	if string(first)+string(second) != "abcd" || cap(first) != 2 || a.Lend(1) != nil {
		t.Errorf("lent %q and %q, with %d bytes left", first, second, len(a.Memory))
	}
}
