package timing

import (
	"context"
	"testing"
	"testing/synctest"
	"time"
)

func TestASleepEndsWithItsTimeItsWakeOrItsContext(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, cancel := context.WithTimeout(t.Context(), 90*time.Second)
		defer cancel()
		began, wake := time.Now(), make(chan struct{})
		close(wake)
		check := func(alive, wantAlive bool, want time.Duration) {
			t.Helper()
			if alive != wantAlive || time.Since(began) != want {
				t.Errorf("it gave %v after %v, want %v after %v", alive, time.Since(began), wantAlive, want)
			}
		}
		check(SleepOrWake(ctx, time.Minute, wake), true, 0)
		check(Sleep(ctx, time.Minute), true, time.Minute)
		check(Sleep(ctx, time.Minute), false, 90*time.Second)
	})
}

func TestEveryKeepsItsPace(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, cancel := context.WithTimeout(t.Context(), 5500*time.Millisecond)
		defer cancel()
		calls := 0
		Every(ctx, time.Second, func() {
			calls++
			time.Sleep(400 * time.Millisecond)
		})
		if calls != 5 {
			t.Errorf("%d calls, want 5", calls)
		}
	})
}

func TestBackoffDoublesWithJitterUntilItIsReset(t *testing.T) {
	b, seen := Backoff{First: time.Second, Longest: 5 * time.Second}, map[time.Duration]bool{}
	for range 10 {
		for _, step := range []time.Duration{time.Second, 2 * time.Second, 4 * time.Second, 5 * time.Second, 5 * time.Second} {
			delay := b.Next()
			seen[delay] = true
			if delay < step/2 || delay > step {
				t.Errorf("a step of %v gave %v", step, delay)
			}
		}
		b.Reset()
	}
	if len(seen) < 40 {
		t.Errorf("50 delays took only %d values", len(seen))
	}
}
