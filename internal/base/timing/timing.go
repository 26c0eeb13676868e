// Package timing paces background work: pauses and loops that end with a context, and retries that back off.
package timing

import (
	"cmp"
	"context"
	"math/rand/v2"
	"time"
)

// Sleep waits for d to pass, and reports whether ctx is still alive.
func Sleep(ctx context.Context, d time.Duration) bool { return SleepOrWake(ctx, d, nil) }

// SleepOrWake is a Sleep that wake cuts short.
func SleepOrWake(ctx context.Context, d time.Duration, wake <-chan struct{}) bool {
	select {
	case <-ctx.Done():
	case <-wake:
	case <-time.After(d):
	}
	return ctx.Err() == nil
}

// Every calls do at the end of each interval, until ctx ends. After a slow call the missed ones are not made up.
func Every(ctx context.Context, interval time.Duration, do func()) {
	ticker := time.NewTicker(interval)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
			do()
		}
	}
}

// Backoff spaces attempts out. Its step doubles from First up to Longest.
type Backoff struct {
	First, Longest time.Duration
	step           time.Duration
}

// Next returns the delay after one more failure: from half a step to a whole one, so that a fleet does not come back all at once.
func (b *Backoff) Next() time.Duration {
	b.step = min(cmp.Or(2*b.step, b.First), b.Longest)
	return b.step/2 + rand.N(b.step/2)
}

// Wait sleeps for the next delay, and reports whether ctx is still alive.
func (b *Backoff) Wait(ctx context.Context) bool { return Sleep(ctx, b.Next()) }

// Reset starts again from First.
func (b *Backoff) Reset() { b.step = 0 }
