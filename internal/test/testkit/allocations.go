package testkit

import (
	"runtime"
	"testing"
	"time"
)

// The runtime counts allocations for the whole process, so a timer, a finalizer or a goroutine left by another
// test can add to a count. Nothing can take from one. The least of several rounds is therefore the true figure.
const (
	mostRounds = 10
	// A round of this many allocations is costly to repeat, and a few stray ones hardly change its result.
	largeRound  = 10_000
	largeRounds = 2
)

// Allocations returns how many heap objects one call of f allocates: the average of runs calls, rounded down.
// Use it in place of testing.AllocsPerRun. It calls f more than runs times, and the first call, which may fill
// pools and caches, is not counted. It panics in a parallel test.
func Allocations(runs int, f func()) float64 {
	return float64(leastCost(runs, f).objects)
}

// AllocatedBytes is Allocations for bytes. It counts all that f allocates, not only what stays in use.
func AllocatedBytes(runs int, f func()) float64 {
	return float64(leastCost(runs, f).bytes)
}

type cost struct{ objects, bytes uint64 }

func leastCost(runs int, f func()) cost {
	calls := uint64(runs)
	least := measure(runs, f)
	for round := 1; round < mostRounds && least.bytes >= calls; round++ {
		if round >= largeRounds && least.objects >= largeRound {
			break
		}
		time.Sleep(time.Millisecond) // lets whatever disturbed the last round finish
		next := measure(runs, f)
		least = cost{min(least.objects, next.objects), min(least.bytes, next.bytes)}
	}
	return cost{least.objects / calls, least.bytes / calls}
}

// measure returns the cost of runs calls. AllocsPerRun keeps the process to one thread and refuses parallel tests.
func measure(runs int, f func()) cost {
	var before, after runtime.MemStats
	calls := 0
	testing.AllocsPerRun(runs, func() { //nolint:forbidigo // the one use, which leastCost repeats
		calls++
		if calls == 2 { // the first call is AllocsPerRun's warm-up, which refills the pools of the one thread
			runtime.ReadMemStats(&before)
		}
		f()
		if calls == runs+1 {
			runtime.ReadMemStats(&after)
		}
	})
	return cost{after.Mallocs - before.Mallocs, after.TotalAlloc - before.TotalAlloc}
}
