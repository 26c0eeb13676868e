package gcpace

import (
	"context"
	"runtime/debug"
	"testing"
	"testing/synctest"
	"time"
)

func TestCollectorLeavesLittleGarbageBesideAFullCache(t *testing.T) {
	for _, c := range []struct {
		live, cached int64
		want         int
	}{{1 << 20, 0, 400}, {1 << 30, 0, 100}, {1 << 30, 1 << 30, 12}, {1 << 30, 4 << 30, 12}} {
		if got := collectorPercent(c.live, c.cached); got != c.want {
			t.Errorf("%+v: %d", c, got)
		}
	}
}

func TestOnePaceFollowsAllCachesAndEndsWithTheLast(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const original = 77
		defer debug.SetGCPercent(debug.SetGCPercent(original))
		expect := func(when string, want int) {
			t.Helper()
			time.Sleep(2 * interval)
			synctest.Wait()
			got := debug.SetGCPercent(want)
			if got != want {
				t.Errorf("%s: the percentage is %d, want %d", when, got, want)
			}
		}
		r := newRegistry()
		half := func() int64 { return 1 << 29 }
		dropFirst := r.register(half)
		expect("before anything paces", original)
		ctx, stop := context.WithCancel(t.Context())
		defer stop()
		go r.pace(ctx, func() int64 { return 1 << 30 })
		expect("with half of the heap in a cache", 56)
		dropSecond := r.register(half)
		expect("with all of it in two caches", 12)
		dropFirst()
		dropSecond()
		expect("with no cache", original)
	})
}
