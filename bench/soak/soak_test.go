package main

import (
	"bytes"
	"errors"
	"io"
	"net/http"
	"testing"
	"testing/iotest"
)

// The soak is worth only as much as its checks, so each is shown a fault.

func TestWrongBodiesAreFaultsAndBrokenOnesAreFailures(t *testing.T) {
	const wanted = object(3)
	var versions change
	versions.begun.Store(2)
	good := wanted.body(1)
	damaged := bytes.Clone(good)
	damaged[len(damaged)-1]++
	for name, c := range map[string]struct {
		version string
		body    io.Reader
		want    string
	}{
		"right":           {"1", bytes.NewReader(good), "right"},
		"broken off":      {"1", io.MultiReader(bytes.NewReader(good[:9]), iotest.ErrReader(io.ErrUnexpectedEOF)), "failed"},
		"damaged":         {"1", bytes.NewReader(damaged), "wrong"},
		"short":           {"1", bytes.NewReader(good[:9]), "wrong"},
		"long":            {"1", bytes.NewReader(append(bytes.Clone(good), 'a')), "wrong"},
		"purged":          {"0", bytes.NewReader(wanted.body(0)), "wrong"},
		"another version": {"2", bytes.NewReader(good), "wrong"},
	} {
		a := ask{object: wanted, versions: &versions, oldest: 1, leaveAfter: wanted.size() + 1}
		err := a.judge(&http.Response{StatusCode: http.StatusOK, Header: http.Header{"Version": {c.version}}, Body: io.NopCloser(c.body)}, make([]byte, 512))
		got := "wrong"
		if err == nil {
			got = "right"
		} else if errors.Is(err, errFailed) {
			got = "failed"
		}
		if got != c.want {
			t.Errorf("%s is judged %s: %v", name, got, err)
		}
	}
}

func TestWrongTargetsAreFaults(t *testing.T) {
	s := &soak{tally: newTally()}
	s.pushed.begun.Store(5)
	s.pushed.done.Store(4)
	s.outage.Store(dead)
	for _, c := range []struct {
		region region
		target string
		right  bool
	}{
		{eastRegion, "east" + dcdnDomain, true}, {eastRegion, fallback, false}, {nobodysRegion, "east" + dcdnDomain, false},
		{westRegion, fallback, true}, {westRegion, "west" + dcdnDomain, false},
		{pushedRegion, "pushed-4" + dcdnDomain, true}, {pushedRegion, "pushed-3" + dcdnDomain, false},
	} {
		if err := s.judgeTarget(c.region, c.target, s.now()); (err == nil) != c.right {
			t.Errorf("%+v: %v", c, err)
		}
	}
}

func TestALeakIsToldFromAFillingCache(t *testing.T) {
	var leak, filling []float64
	for i := range 150 {
		leak, filling = append(leak, 50+float64(i)/4), append(filling, float64(min(i*3, 120)+i%7))
	}
	if r := resources[0]; r.levelsOff(thirds(leak)) == nil || r.levelsOff(thirds(filling)) != nil {
		t.Errorf("leak %v, filling %v", thirds(leak), thirds(filling))
	}
}

func TestARunThatTestedNothingFails(t *testing.T) {
	if faults := newTally().report(io.Discard); faults != len(required) {
		t.Errorf("%d faults", faults)
	}
}
