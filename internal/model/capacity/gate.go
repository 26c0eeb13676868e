package capacity

import (
	"math"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cespare/xxhash/v2"
)

// TickInterval is how often a gate that is in use must be ticked.
const TickInterval = 100 * time.Millisecond

// Gate is one limit of one dCDN. It outlives routing snapshots, which only point to it,
// so a change of share rebuilds nothing. Its methods are safe for concurrent use.
type Gate struct {
	// The request path uses only the fields above mu.
	salt            uint64
	countsRedirects bool
	resting         atomic.Bool   // see rest.go
	threshold       atomic.Uint64 // hashes below it are admitted
	redirectCap     atomic.Uint64 // the value of redirected at which to refuse
	_               [64]byte      // keeps the counters' writes off the line that every request reads
	redirected      atomic.Uint64
	offered         [2][buckets]atomic.Uint32

	mu       sync.Mutex
	limit    Limit
	epoch    time.Time
	tickedAt float64

	hasReading, missed bool
	reading, readAt    float64

	steering  *steering  // nil unless the limit is steered
	redirects *redirects // nil unless it is a requests limit
	fleet     fleet

	// metered is the share by usage, and counted that by our own redirects. own is the
	// lower of them, and what is in force once the fleet has had its say is in threshold.
	metered, counted, own float64
	redirectsSeen         uint64

	// busyAt is the last tick that found clients. rested says that ticks have been left out since.
	busyAt float64
	rested bool
}

// NewGate returns the gate of a limit. Each dCDN's name orders the clients in another way,
// so that those whom one dCDN sheds are not also the first to be shed by the next.
func NewGate(dcdn string, limit Limit) *Gate {
	g := &Gate{salt: xxhash.Sum64String(dcdn), countsRedirects: limit.Kind == Requests, metered: 1, counted: 1, busyAt: math.Inf(-1)}
	if g.countsRedirects {
		g.redirects = new(redirects)
	}
	g.fleet = fleet{announced: math.NaN(), part: 1}
	g.SetLimit(limit)
	return g
}

// SetLimit changes the limit's figures, keeping all that has been learnt. Its Kind must not change.
func (g *Gate) SetLimit(limit Limit) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.limit = limit
	if limit.Poll == 0 {
		g.hasReading, g.missed = false, false
	}
	switch {
	case limit.Poll == 0 || limit.Kind.Storage() || limit.Target() == 0:
		g.steering = nil
	case g.steering == nil:
		g.steering = newSteering(limit, 1)
	default:
		g.steering.setLimit(g.tickedAt, limit)
	}
	g.update(g.tickedAt, 0)
}

// Observe takes a reading of the limit's metric, which must be finite and not negative.
func (g *Gate) Observe(now time.Time, usage float64) {
	g.mu.Lock()
	defer g.mu.Unlock()
	at := g.seconds(now)
	g.hasReading, g.missed, g.reading, g.readAt = true, false, usage, at
	if g.steering != nil {
		g.steering.observe(g.tickedAt, usage)
	}
	g.update(at, 0)
}

// ObservePartial takes a reading that may leave some usage out. It can show that the dCDN is
// overloaded, but never that it has room: the share may fall, and does not rise.
func (g *Gate) ObservePartial(now time.Time, usage float64) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.missed = true
	if usage <= g.limit.Target() || g.steering == nil && g.limit.Linear(usage) >= g.metered {
		return
	}
	at := g.seconds(now)
	g.hasReading, g.reading, g.readAt = true, usage, at
	if g.steering != nil {
		g.steering.share = min(g.steering.share, g.metered)
		g.steering.observe(g.tickedAt, usage)
	}
	g.update(at, 0)
}

// Miss records that a poll brought no reading. The share does not rise until one does.
func (g *Gate) Miss() {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.missed = true
}

// Tick folds in the decisions since the last tick and moves the share.
func (g *Gate) Tick(now time.Time) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.tick(g.seconds(now))
}

func (g *Gate) tick(at float64) {
	if at <= g.tickedAt {
		return
	}
	var offered [2]spread
	for mode := range offered {
		for i := range offered[mode] {
			if counter := &g.offered[mode][i]; counter.Load() != 0 {
				offered[mode][i] = float64(counter.Swap(0))
			}
		}
	}
	sent := g.redirected.Load() - g.redirectsSeen
	g.redirectsSeen += sent
	g.count(at, &offered, float64(sent))
}

// count moves the gate on to a time, with the clients offered and the redirects sent since the last tick.
func (g *Gate) count(at float64, offered *[2]spread, sent float64) {
	previous := g.tickedAt
	g.tickedAt = at
	g.fleet.widen(at, at-previous, offered)
	if *offered != ([2]spread{}) {
		g.busyAt = at
	}
	if g.countsRedirects {
		g.counted = g.redirects.count(previous, at, &offered[HTTP], sent, g.limit.Target(), g.fleet.part)
	}
	if g.steering != nil {
		all := offered[HTTP]
		all.addScaled(&offered[DNS], 1)
		g.steering.count(previous, at, &all, offered[DNS].sum(), g.Share())
	}
	g.update(at, at-previous)
}

// update works out the share, and publishes it to the request path.
func (g *Gate) update(now, elapsed float64) {
	stale := g.stale(now)
	switch {
	case g.limit.Hard == 0:
		g.metered = 0
	case g.steering != nil && g.steering.readings > 0:
		g.metered = g.steering.next(g.tickedAt, elapsed, stale)
	case g.steering != nil:
		g.metered = min(g.unsteeredShare(), g.steering.shareBefore)
	default:
		g.metered = g.unsteeredShare()
	}
	g.own = min(g.metered, g.counted)
	share := g.fleet.agree(now, g.own, stale)
	g.threshold.Store(uint64(share * everyone))
	if g.countsRedirects {
		g.redirectCap.Store(g.redirectsSeen + g.redirects.room(g.tickedAt, g.limit.Hard*g.fleet.part))
	}
}

// unsteeredShare is the linear rule on the best figure that there is.
func (g *Gate) unsteeredShare() float64 {
	switch {
	case g.hasReading:
		return g.limit.Linear(g.reading)
	case g.limit.HasCurrent:
		return g.limit.Linear(g.limit.Current)
	}
	return 1
}

// Resume tells a new gate which share was in force when the router last stopped,
// so that a restart under overload does not let everyone in.
func (g *Gate) Resume(share float64) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.inherit(g.tickedAt, max(0, share))
	g.update(g.tickedAt, 0)
}

// inherit tells a gate that has only just started which share was in force before it.
func (g *Gate) inherit(now, share float64) {
	if g.steering == nil || now > peerTimeout || !(share < g.steering.shareBefore*(1-smallStep)) {
		return
	}
	g.steering = newSteering(g.limit, share)
	if g.hasReading {
		g.steering.observe(g.tickedAt, g.reading)
	}
}

// seconds puts a time on the gate's own scale, which starts at the first time that it is given.
func (g *Gate) seconds(now time.Time) float64 {
	if g.epoch.IsZero() {
		g.epoch = now
	}
	return now.Sub(g.epoch).Seconds()
}

func (g *Gate) stale(now float64) bool {
	return g.limit.Poll > 0 && (g.missed || g.hasReading && now-g.readAt > 2*g.limit.Poll.Seconds()+1)
}

// Share is the part of all client subnets that the gate admits, from 0 to 1.
func (g *Gate) Share() float64 { return float64(g.threshold.Load()) / everyone }

// State says where a gate's usage figure comes from.
type State string

// The states of a gate.
const (
	Unmetered State = "unmetered" // nothing is known of the usage
	Inline    State = "inline"    // the advertisement's own figure
	Counted   State = "counted"   // the router's own redirects
	Live      State = "live"      // telemetry
	Stale     State = "stale"     // telemetry that has stopped
)

// Status is a gate at one moment.
type Status struct {
	Limit Limit
	State State
	Share float64
	// Usage is valid if HasUsage is set.
	Usage    float64
	HasUsage bool
}

// Status reports the gate as of its last tick or reading.
func (g *Gate) Status() Status {
	g.mu.Lock()
	defer g.mu.Unlock()
	status := Status{Limit: g.limit, State: Unmetered, Share: g.Share()}
	switch {
	case g.hasReading:
		status.State, status.Usage, status.HasUsage = Live, g.reading, true
	case g.limit.HasCurrent:
		status.State, status.Usage, status.HasUsage = Inline, g.limit.Current, true
	}
	if sent := g.redirects.lastSecond(g.tickedAt) / g.fleet.part; sent > status.Usage {
		status.Usage, status.HasUsage = sent, true
		if !g.hasReading {
			status.State = Counted
		}
	}
	if g.stale(g.tickedAt) {
		status.State = Stale
	}
	return status
}
