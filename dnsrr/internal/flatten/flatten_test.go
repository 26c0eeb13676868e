package flatten

import (
	"context"
	"errors"
	"log/slog"
	"net/netip"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"fingerpost/zones"
)

func TestAddressesAreRefreshedByTTLAndOutliveAResolverFailure(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var lookups atomic.Int64
		var failure atomic.Pointer[error]
		f := New(func(context.Context, []netip.AddrPort, string, zones.Type) (*Addresses, error) {
			lookups.Add(1)
			if err := failure.Load(); err != nil {
				return nil, *err
			}
			return &Addresses{Data: []string{"\xc0\x00\x02\x01"}, TTL: 60}, nil
		}, slog.New(slog.DiscardHandler))
		defer f.Close()
		target := f.Track(nil, []string{"a.test"})["a.test"]
		after := func(d time.Duration, known bool, when string) {
			t.Helper()
			time.Sleep(d)
			synctest.Wait()
			if (target.Addresses(zones.TypeA) != nil) != known {
				t.Errorf("%s, known is %v", when, !known)
			}
		}
		after(150*time.Second, true, "at first")
		if f.Track(nil, []string{"a.test"})["a.test"] != target || lookups.Load() != 6 {
			t.Errorf("%d lookups, want three for each family, and the same target after a reload", lookups.Load())
		}
		failure.Store(new(errors.New("timeout")))
		after(23*time.Hour, true, "early in an outage")
		after(2*time.Hour, false, "after a day's outage")
		failure.Store(nil)
		after(time.Minute, true, "after the outage")
		failure.Store(&ErrNoSuchName)
		after(time.Minute, false, "once the name is gone")

		f.Track(nil, nil)
		before := lookups.Load()
		if time.Sleep(time.Hour); lookups.Load() != before {
			t.Error("a dropped target is still looked up")
		}
	})
}
