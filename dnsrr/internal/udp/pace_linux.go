package udp

import "time"

const (
	// turn is how long a busy worker keeps its processor before other goroutines get it.
	turn = time.Millisecond
	// heavyGap is the mean time between queries below which traffic is heavy.
	heavyGap = 15 * time.Microsecond
	// thinBatch is the most queries that cost less each, in heavy traffic, if more can join them.
	thinBatch = 7
)

// step is what a worker does after a batch.
type step uint8

const (
	// poll waits in Go's poller, which lets other goroutines run.
	poll step = iota
	// gather sleeps for a moment, so that several queries share the next wake-up and system calls.
	gather
	readOn
)

// pace measures a worker's traffic, turn by turn. The zero value is light.
type pace struct {
	heavy   bool
	since   time.Time
	queries int
}

// count adds a batch, and returns what should follow it.
func (p *pace) count(queries int, now time.Time) step {
	p.queries += queries
	switch elapsed := now.Sub(p.since); {
	case elapsed >= turn:
		*p = pace{heavy: elapsed/time.Duration(p.queries) < heavyGap, since: now}
		return poll
	case p.heavy && queries <= thinBatch:
		return gather
	case queries == 1: // another look would find nothing
		return poll
	}
	return readOn
}
