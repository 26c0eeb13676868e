package capacity

import "math"

// No advertisement says how long viewers stay, or whether the router's counts say anything
// about traffic (behind big resolvers they do not). So the controller keeps one model for
// each possibility, and believes each as far as it has predicted the readings.
//
// Every model reads: usage = cost × (what was let in, averaged over the time that viewers stay) + base,
// where base is usage that this router does not cause. Usage is in units of the target.

// signal is a measure of what the router let in.
type signal uint8

const (
	// byCount is admitted decisions per second; cost is then the usage that one causes.
	byCount signal = iota
	// byShare is the share alone; cost is then the whole demand.
	byShare
	signals
)

// input is the history of one signal.
type input struct {
	// decided is as the router decided it; arrived is that spread over the TTL of DNS answers.
	decided, arrived history
}

func (in *input) add(previous, now, amount, dnsPart, ttl float64) {
	in.decided.add(previous, now, amount)
	if ttl > 0 {
		amount += dnsPart * (in.decided.mean(now, ttl)*(now-previous) - amount)
	}
	in.arrived.add(previous, now, amount)
}

func (in *input) assumeBefore(rate float64) { in.decided.before, in.arrived.before = rate, rate }

// stay is how the load of an admitted client is spread over the time after the decision:
// in parts, each of which lasts for a fixed time.
type stay []struct{ weight, seconds float64 }

// guesses lists sessions of one length and of mixed lengths, from a single request to over an hour.
var guesses = func() (all []guess) {
	for seconds := 0.25; seconds < 60; seconds *= math.Sqrt2 {
		all = append(all, guess{stay{{1, seconds}}, 1})
	}
	// Long sessions are most of the lag, so their length must be known more closely.
	for seconds := 64.0; seconds < 5000; seconds *= math.Sqrt(math.Sqrt2) {
		all = append(all, guess{stay{{1, seconds}}, 0.5})
	}
	for seconds := 1.0; seconds < 2500; seconds *= 2 {
		all = append(all, guess{stay{{0.2, 0.6 * seconds}, {0.5, 1.7 * seconds}, {0.3, 3.8 * seconds}}, 1})
	}
	return all
}()

// guess is a stay, and its weight before any reading.
type guess struct {
	stay  stay
	prior float64
}

// seen is the input that a reading should reflect, if it averages over the span that ends at end.
func (s stay) seen(h *history, end, span float64) float64 {
	sum := 0.0
	for _, part := range s {
		long, short := max(part.seconds, span), min(part.seconds, span)
		for _, back := range [...]float64{1. / 6, 3. / 6, 5. / 6} {
			sum += part.weight / 3 * h.mean(end-back*short, long)
		}
	}
	return sum
}

// ahead looks horizon seconds past now. It returns the input so far that will still
// be felt then, and the part of a steady new input that will be felt by then.
func (s stay) ahead(h *history, now, horizon float64) (left, felt float64) {
	for _, part := range s {
		left += part.weight * h.mean(now+horizon, part.seconds)
		felt += part.weight * min(1, horizon/part.seconds)
	}
	return left, felt
}

// model is one guess at how admissions become usage, with a Kalman filter on its cost and base.
type model struct {
	signal signal
	*guess

	readings   int // learnt from in a row
	cost, base float64
	// The filter's covariance.
	costVar, baseVar, covar float64
	// surprise is the last error if it was too large to be noise, else 0.
	surprise float64
	// score is the log-likelihood of the readings, less the best model's.
	score float64
	// allowed is the input that this model would let in now.
	allowed float64
}

const (
	// surprising is the error, in standard deviations, beyond which the cost itself may have jumped.
	surprising = 3
	// likelyBase is the standard deviation of the base, as a part of the usage, before anything is known.
	likelyBase = 0.2
	// baseFading, times the drift, is the part of the base that is put down to cost again.
	baseFading = 100
	// leastEffect is the part of the usage that is always put down to what was let in.
	leastEffect = 0.05
	// leastUsage stands in for less, where ratios are all noise.
	leastUsage = 0.01
)

// learn takes a reading and the input that it should reflect, and returns the reading's log-likelihood.
// noise and drift are relative variances. A jump is believed, in full, when a second reading confirms it.
func (m *model) learn(usage, seen, noise, drift float64) float64 {
	usage = max(usage, leastUsage)
	m.readings++
	if m.readings == 1 {
		m.cost, m.base, m.surprise = usage/seen, 0, 0
		m.baseVar = square(likelyBase * usage)
		m.costVar, m.covar = (m.baseVar+noise*square(usage))/square(seen), -m.baseVar/seen
		return 0
	}
	// Steady readings cannot tell base from cost, and noise then creeps into the base, which makes the loop twitchy.
	faded := m.base * baseFading * drift
	m.base, m.cost = m.base-faded, m.cost+faded/seen
	m.costVar += drift * square(m.cost)
	m.baseVar += drift * square(likelyBase*min(usage, 1))
	expected := m.cost*seen + m.base
	miss, readingVar := usage-expected, noise*usage*expected
	spread := m.spread(seen) + readingVar
	// Student's t on the ratio: heavy tails, so that one wild reading condemns no model.
	relative := spread / (usage * expected)
	likelihood := -2*math.Log1p(square(math.Log(usage/expected))/min(relative, 1)/6) - math.Log(min(relative, 1))/2

	previous := m.surprise
	m.surprise = 0
	if square(miss) > square(surprising)*spread {
		m.surprise = miss
		if previous*miss <= 0 {
			return likelihood
		}
		m.costVar += square(surprising * miss / seen)
		m.baseVar += square(likelyBase * miss)
		spread = m.spread(seen) + readingVar
	}
	costGain, baseGain := (m.costVar*seen+m.covar)/spread, (m.covar*seen+m.baseVar)/spread
	fitted := expected + m.spread(seen)/spread*miss
	m.base = max(0, min(m.base+baseGain*miss, (1-leastEffect)*fitted))
	m.cost = (fitted - m.base) / seen
	m.costVar = max(0, m.costVar-costGain*costGain*spread)
	m.baseVar = max(0, m.baseVar-baseGain*baseGain*spread)
	// Rounding must not leave a correlation beyond ±1.
	bound := math.Sqrt(m.costVar * m.baseVar)
	m.covar = max(-bound, min(m.covar-costGain*baseGain*spread, bound))
	return likelihood
}

// spread is the variance of the usage that the model expects.
func (m *model) spread(seen float64) float64 {
	return max(0, m.costVar*seen*seen+2*m.covar*seen+m.baseVar)
}

func square(x float64) float64 { return x * x }

// urgentGap is the gap from the target at which a model closes it as fast as it can.
const urgentGap = 0.3

// plan sets allowed. In the steady state that does not depend on the stay. Where viewers stay longer
// than the horizon, usage would take a whole session to get to the target, so the model lets in more
// or less for a while: gently for a small gap, and not at all for one within slack.
func (m *model) plan(decided *history, now, horizon, slack float64, mayCutDeep bool) {
	room := 1 - m.base
	left, felt := m.stay.ahead(decided, now, horizon)
	gap := room*(1-felt) - m.cost*left
	gap -= max(-slack, min(slack, gap))
	if gap < 0 && !mayCutDeep {
		gap = 0
	}
	m.allowed = max(0, room+gap/max(felt, urgentGap-math.Abs(gap))) / m.cost
}
