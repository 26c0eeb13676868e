package capacity

import (
	"math"
	"slices"
)

// gauge is what has been seen of one metric. Times are in seconds.
type gauge struct {
	// reading is the last figure that was news, at readAt.
	reading, readAt float64
	readings        int
	polledAt        float64
	past            history

	// How many readings in a row were above each line.
	aboveTarget, aboveHard int
	// pinned counts those that sat on the hard limit.
	pinned         int
	aboveHardSince float64

	noise noiseMeter
	swing swingMeter
}

// take records a reading. If it is news, take returns the usage to steer by and the time since the last news.
func (g *gauge) take(now, reading float64, limit Limit, lag float64) (usage, elapsed float64, isNews bool) {
	// The bound keeps one absurd figure from swamping the arithmetic.
	reading = min(reading, 1000*limit.Hard)
	if g.readings == 0 {
		g.past.before, g.polledAt = reading, now
	}
	if now > g.polledAt {
		g.past.add(g.polledAt, now, reading*(now-g.polledAt))
	}
	g.polledAt, elapsed = now, now-g.readAt
	if g.readings > 0 && reading == g.reading && elapsed < limit.Granularity.Seconds() {
		return 0, 0, false // the source has not yet published its next figure
	}
	g.reading, g.readAt = reading, now
	g.readings++
	g.aboveTarget = streak(g.aboveTarget, reading > limit.Target())
	g.pinned = streak(g.pinned, math.Abs(reading/limit.Hard-1) < pinnedBand && limit.Target() < 0.9*limit.Hard)
	g.aboveHard = streak(g.aboveHard, reading > limit.Hard)
	if g.aboveHard == 1 {
		g.aboveHardSince = now
	}
	g.swing.add(now, elapsed, reading/limit.Target(), math.Sqrt(g.noise.variance()), lag)
	usage = reading
	if g.swing.period > 0 {
		usage = g.past.mean(now, g.swing.period)
	}
	g.noise.add(math.Log(max(reading/limit.Target(), leastUsage)))
	return usage, elapsed, true
}

func streak(count int, continues bool) int {
	if continues {
		return count + 1
	}
	return 0
}

// The bounds on the relative noise that is assumed of telemetry.
const (
	quietestNoise = 0.015
	loudestNoise  = 0.15
)

// pinnedBand is how near to the hard limit the readings of a dCDN stay that is turning viewers away.
const pinnedBand = 0.02

// noiseMeter estimates the noise of a series from the median of its second differences,
// which neither a trend nor a few steps disturb.
type noiseMeter struct {
	last, slope float64
	seen        int
	bends       [31]float64
	deviation   float64
}

func (n *noiseMeter) add(value float64) {
	slope := value - n.last
	if n.seen >= 2 {
		n.bends[(n.seen-2)%len(n.bends)] = math.Abs(slope - n.slope)
	}
	n.last, n.slope = value, slope
	n.seen++
	if count := min(n.seen-2, len(n.bends)); count >= 5 {
		bends := n.bends
		slices.Sort(bends[:count])
		// For normal noise the median second difference is 0.6745 × √6 deviations.
		// Among the first few, a start under overload can spoil most: the lower quartile is 0.3186 × √6.
		n.deviation = min(bends[count/2]/1.652, 1.5*bends[count/4]/0.78, loudestNoise)
	}
}

func (n *noiseMeter) variance() float64 {
	return quietestNoise*quietestNoise + n.deviation*n.deviation
}

// swingMeter notices usage that swings about the target more slowly than the known lag explains,
// which means that the telemetry is later than advertised. Averaged over the period of the swing,
// readings say the same however late they are, and the loop settles.
type swingMeter struct {
	// period is 0 unless a swing was seen. It fades, in case the cause has gone.
	period float64

	side, run  int // +1 or -1, and for how many readings in a row
	phase      int // the last side that lasted
	roseAt     float64
	highFor    float64
	lastPeriod float64
}

const (
	swingBand    = 0.12
	longestSwing = 2 * 3600
	// swingMemory is the number of periods for which a swing is remembered.
	swingMemory = 100
)

func (m *swingMeter) add(now, elapsed, ofTarget, noise, lag float64) {
	m.period = max(0, m.period-elapsed/swingMemory)
	if elapsed > 3*lag {
		*m = swingMeter{period: m.period, roseAt: now} // nothing is known of the gap
	}
	side := 0
	if band := swingBand + 2*noise; ofTarget > 1+band {
		side = 1
	} else if ofTarget < 1-band {
		side = -1
	}
	m.run, m.side = streak(m.run, side == m.side), side
	if side == 0 || m.run == 0 {
		return
	}
	if side > 0 && m.phase > 0 {
		m.highFor = now - m.roseAt
	}
	if side == m.phase {
		return
	}
	m.phase = side
	if side < 0 {
		return
	}
	// Peaks that are far apart for their length, or unevenly spaced, are surges and not a swing.
	period := now - m.roseAt
	if period > 3*lag && period < longestSwing && period < 8*m.highFor && math.Abs(period-m.lastPeriod) < period/2 {
		m.period = period
	}
	m.roseAt, m.highFor, m.lastPeriod = now, 0, period
}
