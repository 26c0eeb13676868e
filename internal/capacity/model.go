package capacity

import "math"

// No advertisement says how long viewers stay, or whether the router's counts say anything
// about traffic (behind big resolvers they do not). So the controller keeps one model for
// each possibility, and believes each as far as it has predicted the readings.
//
// Every model reads: usage = cost × (what was let in, averaged over the time that viewers stay).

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

// stays lists sessions of one length and of mixed lengths, from a single request to over an hour.
var stays = func() (all []stay) {
	for seconds := 0.25; seconds < 5000; seconds *= math.Sqrt2 {
		all = append(all, stay{{1, seconds}})
	}
	for seconds := 1.0; seconds < 2500; seconds *= 2 {
		all = append(all, stay{{0.2, 0.6 * seconds}, {0.5, 1.7 * seconds}, {0.3, 3.8 * seconds}})
	}
	return all
}()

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

// model is one guess at how admissions become usage, with a Kalman filter on the logarithm of its cost.
type model struct {
	signal signal
	stay   stay

	readings int // learnt from in a row
	logCost  float64
	variance float64
	// surprise is the last error if it was too large to be noise, else 0.
	surprise float64
	// score is the log-likelihood of the readings, less the best model's.
	score float64
	// allowed is the input that this model would let in now.
	allowed float64
}

// surprising is the error, in standard deviations, beyond which the cost itself may have jumped.
const surprising = 3

// learn takes the logarithm of the cost that a reading implies, and returns the reading's log-likelihood.
// A jump is believed, in full, when a second reading confirms it.
func (m *model) learn(logCost, noise, drift float64) float64 {
	if m.readings++; m.readings == 1 {
		m.logCost, m.variance, m.surprise = logCost, noise, 0
		return 0
	}
	m.variance += drift
	miss, spread := logCost-m.logCost, m.variance+noise
	switch {
	case miss*miss <= surprising*surprising*spread:
		gain := m.variance / spread
		m.logCost, m.variance, m.surprise = m.logCost+gain*miss, m.variance*(1-gain), 0
	case m.surprise*miss > 0:
		m.logCost, m.variance, m.surprise = logCost, noise, miss
	default:
		m.surprise = miss
	}
	// Student's t: heavy tails, so that one wild reading condemns no model.
	return -2 * math.Log1p(miss*miss/(noise+drift)/6)
}

// urgentGap is the relative gap from the target at which a model closes it as fast as it can.
const urgentGap = 0.3

// plan sets allowed. In the steady state that is target/cost whatever the stay. Where viewers stay
// longer than the horizon, usage would take a whole session to get there, so the model lets in more
// or less than that for a while: gently for a small gap, and not at all for one within slack.
func (m *model) plan(decided *history, now, horizon, target, slack float64, mayCutDeep bool) {
	steady := target / math.Exp(m.logCost)
	left, felt := m.stay.ahead(decided, now, horizon)
	gap := 1 - felt - left/steady
	gap -= max(-slack, min(slack, gap))
	if gap < 0 && !mayCutDeep {
		gap = 0
	}
	m.allowed = steady * max(0, 1+gap/max(felt, urgentGap-math.Abs(gap)))
}
