package capacity

import "time"

const (
	// restAfter is how long, in seconds, a gate must have seen no client before it rests.
	restAfter = 5.0
	// slowTicks is how many ticks apart those of a resting gate are, if it needs any.
	slowTicks = int(time.Second / TickInterval)
)

// A Ticker ticks many gates at a cost that follows the number in use. A gate that sees no clients rests
// until the next one comes: it is ticked once a second if it has telemetry or other routers to listen to,
// and otherwise not at all. The zero Ticker is ready to use. It is not safe for concurrent use.
type Ticker struct{ turn int }

// Tick should be called every [TickInterval]. It returns the number of gates that it moved on.
func (t *Ticker) Tick(now time.Time, gates []*Gate) (ticked int) {
	t.turn++
	for i, g := range gates {
		if (!g.resting.Load() || (t.turn+i)%slowTicks == 0) && g.tickOrRest(now) {
			ticked++
		}
	}
	return ticked
}

func (g *Gate) tickOrRest(now time.Time) (ticked bool) {
	g.mu.Lock()
	defer g.mu.Unlock()
	at, woken := g.seconds(now), !g.resting.Load()
	if !woken && !g.changesWithTime() {
		return false
	}
	if justBefore := at - TickInterval.Seconds(); woken && g.rested && justBefore > g.tickedAt {
		// The clients that woke the gate came in the last interval. Spread over the whole rest, a surge would look like a trickle.
		g.count(justBefore, new([2]spread), 0)
	}
	// The flag is set before the counters are read, so a client that this tick misses clears it again.
	g.resting.Store(at-g.busyAt > restAfter)
	g.tick(at)
	g.rested = at-g.busyAt > restAfter && (g.counted == 1 || g.limit.Target() == 0)
	if !g.rested {
		g.resting.Store(false)
	}
	return true
}

// changesWithTime reports whether the share or the state could move with no client and no new reading.
func (g *Gate) changesWithTime() bool {
	if g.limit.Poll > 0 {
		return true
	}
	for _, p := range g.fleet.peers {
		if p.live(g.tickedAt) {
			return true
		}
	}
	return false
}

// Silent reports whether the gate has nothing to tell other routers: it is at rest, and its share
// follows from the advertisement alone.
func (g *Gate) Silent() bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.resting.Load() && g.limit.Poll == 0 && !g.countsRedirects
}
