package capacity

import (
	"cmp"
	"math"
	"slices"
)

const (
	// leak is a sliver of demand that the models count as always let in,
	// so that they can still tell a cost, and start again, from a share of 0.
	leak = 0.002
	// fewestCounts is how many decisions a minute make counts worth reading.
	fewestCounts = 60
	// caution is the part of all belief, taken from the most pessimistic end, that sets the share.
	caution = 0.3
	// doubt bounds how far a model can fall behind the best, so that it can come back when viewers change.
	doubt = 14
	// quietestNoise is the relative noise assumed of even the smoothest telemetry.
	quietestNoise = 0.015
	// smallStep is the relative cut that may be noise, and so is made as slowly as a rise.
	smallStep = 0.12
)

// steering is the closed loop of one limit. Times are in seconds.
type steering struct {
	limit   Limit
	demand  demand
	inputs  [signals]input
	dnsPart float64
	models  []model
	votes   []vote

	reading, readAt float64
	readings        int
	noise           noiseMeter
	highReadings    int     // in a row, above the target
	overSince       float64 // when readings went above the hard limit; NaN if they are not
	plannedAt       float64
}

type vote struct{ share, weight float64 }

func newSteering(limit Limit, shareBefore float64) *steering {
	s := &steering{limit: limit, overSince: math.NaN()}
	s.inputs[byShare].assumeBefore(shareBefore + leak)
	for signal := range signals {
		for _, stay := range stays {
			s.models = append(s.models, model{signal: signal, stay: stay})
		}
	}
	return s
}

// lag is the time from a change of share to the reading that shows it, as far as it is known.
func (s *steering) lag() float64 {
	return (s.limit.Latency + s.limit.Granularity + s.limit.Poll).Seconds() + s.dnsPart*s.limit.TTL.Seconds()
}

// count records the clients offered between previous and now, and the share in force meanwhile.
func (s *steering) count(previous, now float64, offered *spread, overDNS, share float64) {
	s.demand.add(previous, now, offered)
	total := offered.sum()
	if total > 0 {
		s.dnsPart += (overDNS/total - s.dnsPart) * total / s.demand.shape.sum()
	}
	ttl := s.limit.TTL.Seconds()
	counted := &s.inputs[byCount]
	if s.demand.age <= 4*shortestWindow {
		// A router that starts beside a busy dCDN takes the past to have been like its first moments.
		counted.assumeBefore(s.demand.counts.mean(now, s.demand.age) * s.inputs[byShare].decided.before)
	}
	counted.add(previous, now, offered.under(share)+leak*total, s.dnsPart, ttl)
	s.inputs[byShare].add(previous, now, (share+leak)*(now-previous), s.dnsPart, ttl)
}

// observe has every model learn from a reading.
func (s *steering) observe(now, usage float64) {
	span, elapsed := s.limit.Granularity.Seconds(), now-s.readAt
	s.watchLimits(now, usage)
	if s.readings > 0 && usage == s.reading && elapsed < span {
		return // the source has not yet published its next figure
	}
	s.reading, s.readAt = usage, now
	s.readings++

	// Near zero, ratios are all noise.
	logUsage := math.Log(max(usage, 0.01*s.limit.Target()))
	noise := s.noise.variance()
	drift := 0.03 * 0.03 * min(1, elapsed/s.lag())
	// Overlapping averages repeat each other's evidence.
	weight := min(1, 2*elapsed/max(span, 1e-3))
	end := now - s.limit.Latency.Seconds()
	plentiful := s.demand.counts.mean(end, longestWindow)*longestWindow >= fewestCounts
	var leader *model
	var leaderCost float64
	best := math.Inf(-1)
	likelihoods := make([]float64, len(s.models))
	for i := range s.models {
		m := &s.models[i]
		seen := 1 + leak
		if arrived := &s.inputs[m.signal].arrived; len(arrived.points) > 0 {
			seen = m.stay.seen(arrived, end, span)
		} else {
			seen = arrived.before
		}
		if seen <= 0 || m.signal == byCount && !plentiful {
			m.known, m.score = false, 0
			continue
		}
		logCost := logUsage - math.Log(seen)
		wasKnown := m.known
		likelihoods[i] = m.learn(logCost, noise, drift)
		if !wasKnown {
			likelihoods[i] = math.NaN()
			continue
		}
		m.score = m.score*math.Exp(-elapsed/(1800+20*s.lag())) + weight*likelihoods[i]
		if m.score > best {
			best, leader, leaderCost = m.score, m, logCost
		}
	}
	for i := range s.models {
		if m := &s.models[i]; m.known && !math.IsNaN(likelihoods[i]) {
			m.score = max(m.score-best, -doubt)
		}
	}
	_, _ = leader, leaderCost
	s.noise.add(logUsage)
	s.plan(now)
}

func (s *steering) watchLimits(now, usage float64) {
	if s.highReadings++; usage <= s.limit.Target() {
		s.highReadings = 0
	}
	if usage <= s.limit.Hard {
		s.overSince = math.NaN()
	} else if math.IsNaN(s.overSince) {
		s.overSince = now
	}
}

func (s *steering) plan(now float64) {
	s.plannedAt = now
	slack := 0.02 + math.Sqrt(s.noise.variance())
	for i := range s.models {
		if m := &s.models[i]; m.known {
			m.plan(&s.inputs[m.signal].decided, now, 2*s.lag(), s.limit.Target(), slack, s.highReadings > 1)
		}
	}
}

// wanted is the share that the models vote for. Above 1 it says how much room there is.
func (s *steering) wanted() float64 {
	s.votes = s.votes[:0]
	belief := 0.0
	for i := range s.models {
		m := &s.models[i]
		if !m.known || m.score <= -doubt/2 {
			continue
		}
		share := m.allowed - leak
		if m.signal == byCount {
			share = s.demand.shareFor(m.allowed - leak*s.demand.rate)
		}
		weight := math.Exp(m.score)
		belief += weight
		s.votes = append(s.votes, vote{max(0, min(share, 2)), weight})
	}
	slices.SortFunc(s.votes, func(a, b vote) int { return cmp.Compare(a.share, b.share) })
	sum, left := 0.0, caution*belief
	for _, v := range s.votes {
		weight := min(v.weight, left)
		sum += weight * v.share
		left -= weight
	}
	return sum / (caution * belief)
}

// next moves the share on by elapsed seconds: down at once, up slowly, and never up without fresh readings.
func (s *steering) next(now, elapsed, share float64, stale bool) float64 {
	lag := s.lag()
	if now-s.plannedAt >= lag/10 {
		s.plan(now)
	}
	wanted := s.wanted()
	switch {
	case wanted < share*(1-smallStep):
		share = wanted
	case !stale:
		share += (wanted - share) * -math.Expm1(-elapsed/(lag/2))
	}
	// Whatever the models make of it, usage that stays above the hard limit closes the gate.
	if over := s.readAt - s.overSince; over > 2*lag {
		share = min(share, max(0, 2-over/(2*lag)))
	}
	return min(share, 1)
}

// noiseMeter estimates the noise of a series from the median of its second differences,
// which neither a trend nor a few steps disturb.
type noiseMeter struct {
	last, slope float64
	seen        int
	bends       [31]float64
}

func (n *noiseMeter) add(value float64) {
	slope := value - n.last
	if n.seen >= 2 {
		n.bends[(n.seen-2)%len(n.bends)] = math.Abs(slope - n.slope)
	}
	n.last, n.slope = value, slope
	n.seen++
}

func (n *noiseMeter) variance() float64 {
	deviation := 0.0
	if count := min(n.seen-2, len(n.bends)); count >= 5 {
		bends := n.bends
		slices.Sort(bends[:count])
		// For normal noise the median second difference is 0.6745 × √6 deviations.
		deviation = bends[count/2] / 1.652
	}
	return quietestNoise*quietestNoise + deviation*deviation
}

// shareBefore is the share assumed for the time before the gate started.
func (s *steering) shareBefore() float64 { return s.inputs[byShare].decided.before - leak }

// restart forgets what was concluded from a wrong shareBefore.
func (s *steering) restart(shareBefore float64) {
	old := *s
	*s = *newSteering(s.limit, shareBefore)
	if old.readings > 0 {
		s.observe(old.readAt, old.reading)
	}
}
