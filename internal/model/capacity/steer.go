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
	// fewestCounts is how many decisions a second make counts worth reading.
	fewestCounts = 1
	// probation is how many readings a model of counts must have seen before it has a vote.
	probation = 4
	// caution is the part of all belief, taken from the most pessimistic end, that sets the share.
	caution = 0.3
	// doubt bounds how far a model's score can fall, so that it can come back when viewers change.
	doubt = 14
	// driftPerLag is how far the cost is expected to wander during one lag.
	driftPerLag = 0.03
	// smallStep is the relative cut that may be noise, and so is made as slowly as a rise.
	smallStep = 0.12
	// pinnedExcess is the guess at demand, as a multiple of the hard limit, on a dCDN that holds itself to that limit.
	pinnedExcess = 1.5
)

// steering is the closed loop of one limit. Times are in seconds.
type steering struct {
	limit Limit
	// shareBefore is the share taken to have been in force before the gate started.
	shareBefore float64
	share       float64

	demand  demand
	inputs  [signals]input
	dnsPart float64
	models  []model

	gauge
	plannedAt float64
}

// maxModels is enough for the votes of all models to stay on the stack.
const maxModels = 128

type vote struct{ share, weight float64 }

func newSteering(limit Limit, shareBefore float64) *steering {
	s := &steering{limit: limit, shareBefore: shareBefore, share: shareBefore}
	s.inputs[byShare].assumeBefore(shareBefore + leak)
	s.models = make([]model, 0, int(signals)*len(guesses))
	for signal := range signals {
		for i := range guesses {
			s.models = append(s.models, model{signal: signal, guess: &guesses[i]})
		}
	}
	return s
}

// setLimit restates what the models have learnt in units of the new target.
func (s *steering) setLimit(now float64, limit Limit) {
	ratio := s.limit.Target() / limit.Target()
	for i := range s.models {
		m := &s.models[i]
		m.cost, m.base = m.cost*ratio, m.base*ratio
		m.costVar, m.baseVar, m.covar = m.costVar*square(ratio), m.baseVar*square(ratio), m.covar*square(ratio)
	}
	s.limit = limit
	s.plan(now)
}

// span is the time that a figure averages over.
func (s *steering) span() float64 { return s.limit.Granularity.Seconds() + s.swing.period }

// lag is the time from a change of share to the reading that shows it, as far as it is known.
func (s *steering) lag() float64 {
	return (s.limit.Latency + s.limit.Poll).Seconds() + s.span() + s.dnsPart*s.limit.TTL.Seconds()
}

// count records the clients offered between previous and now, and the share in force meanwhile.
func (s *steering) count(previous, now float64, offered *spread, overDNS, share float64) {
	s.demand.add(previous, now, offered)
	total := offered.sum()
	if total > 0 {
		s.dnsPart += (overDNS/total - s.dnsPart) * total / s.demand.shape.sum()
	}
	if s.demand.age <= 4*shortestWindow {
		// A router that starts beside a busy dCDN takes the past to have been like its first moments.
		s.inputs[byCount].assumeBefore(s.demand.counts.mean(now, s.demand.age) * (s.shareBefore + leak))
	}
	ttl := s.limit.TTL.Seconds()
	s.inputs[byCount].add(previous, now, offered.under(share)+leak*total, s.dnsPart, ttl)
	s.inputs[byShare].add(previous, now, (share+leak)*(now-previous), s.dnsPart, ttl)
}

// observe has every model learn from a reading, and scores it on how well it foresaw it.
func (s *steering) observe(now, reading float64) {
	usage, elapsed, isNews := s.take(now, reading, s.limit, s.lag())
	if !isNews {
		return
	}
	noise := s.noise.variance()
	drift := driftPerLag * driftPerLag * min(1, elapsed/s.lag())
	memory := math.Exp(-elapsed / (1800 + 20*s.lag()))
	// Overlapping averages repeat each other's evidence.
	novelty := min(1, 2*elapsed/max(s.span(), 1e-3))
	end := now - s.limit.Latency.Seconds()
	best := math.Inf(-1)
	for i := range s.models {
		m := &s.models[i]
		seen := m.stay.seen(&s.inputs[m.signal].arrived, end, s.span())
		if m.signal == byCount && (seen <= 0 || s.demand.counts.mean(end, longestWindow) < fewestCounts) {
			m.readings, m.score = 0, 0
			continue
		}
		told := usage / s.limit.Target()
		if s.pinned > 1 {
			// The dCDN is turning viewers away, so the reading only says that there are more of them.
			told = max(told*pinnedExcess, m.cost*seen+m.base)
		}
		m.score = m.score*memory + novelty*m.learn(told, seen, noise, drift)
		if m.votes() {
			best = max(best, m.score)
		}
	}
	for i := range s.models {
		if m := &s.models[i]; m.readings > 1 {
			m.score = max(m.score-best, -doubt)
		}
	}
	s.plan(now)
}

func (m *model) votes() bool { return m.signal == byShare || m.readings >= probation }

func (s *steering) plan(now float64) {
	s.plannedAt = now
	slack := 0.02 + math.Sqrt(s.noise.variance())
	for i := range s.models {
		if m := &s.models[i]; m.votes() {
			m.plan(&s.inputs[m.signal].decided, now, 2*s.lag(), slack, s.aboveTarget > 1)
		}
	}
}

// wanted is the share that the models vote for. Above 1 it says how much room there is.
func (s *steering) wanted() float64 {
	var room [maxModels]vote
	votes := room[:0]
	belief := 0.0
	for i := range s.models {
		m := &s.models[i]
		if !m.votes() || m.score <= -doubt/2 {
			continue
		}
		share := m.allowed - leak
		if m.signal == byCount {
			share = s.demand.shareFor(m.allowed - leak*s.demand.rate)
		}
		weight := m.prior * math.Exp(m.score)
		belief += weight
		votes = append(votes, vote{max(0, min(share, 2)), weight})
	}
	slices.SortFunc(votes, func(a, b vote) int { return cmp.Compare(a.share, b.share) })
	sum, left := 0.0, caution*belief
	for _, v := range votes {
		weight := min(v.weight, left)
		sum += weight * v.share
		left -= weight
	}
	return sum / (caution * belief)
}

// next moves the share on by elapsed seconds: down at once, up slowly, and never up without fresh readings.
func (s *steering) next(now, elapsed float64, stale bool) float64 {
	lag := s.lag()
	if now-s.plannedAt >= lag/10 {
		s.plan(now)
	}
	switch wanted := s.wanted(); {
	case wanted < s.share*(1-smallStep):
		s.share = wanted
	case !stale && (wanted < s.share || s.aboveHard == 0):
		s.share = min(1, s.share+(wanted-s.share)*-math.Expm1(-elapsed/(lag/2)))
	}
	// Whatever the models make of it, usage that stays above the hard limit closes the gate.
	if over := s.polledAt - s.aboveHardSince; s.aboveHard > 0 && over > 2*lag {
		s.share = min(s.share, max(0, 2-over/(2*lag)))
	}
	if s.aboveHard == 1 {
		// The models wait for a second reading. Until then shed some, in a way that is undone at once if it was a fluke.
		return min(s.share, max(0.5, s.limit.Target()/s.reading))
	}
	return s.share
}
