package udp

import "time"

const (
	// turn is how long a busy worker keeps its processor before other goroutines get it.
	turn = time.Millisecond
	// heavyGap is the mean time between queries below which traffic is heavy.
	heavyGap = 15 * time.Microsecond
)

// pace measures a worker's traffic, turn by turn. The zero value is light.
type pace struct {
	heavy   bool
	since   time.Time
	queries int
}

// count adds a batch, and reports whether it ends a turn.
func (p *pace) count(queries int, now time.Time) bool {
	p.queries += queries
	elapsed := now.Sub(p.since)
	if elapsed < turn {
		return false
	}
	*p = pace{heavy: elapsed/time.Duration(p.queries) < heavyGap, since: now}
	return true
}
