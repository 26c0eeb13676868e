package capacity

import "math"

// spread is a number of decisions for each hash bucket.
type spread [buckets]float64

func (s *spread) sum() float64 { return s.under(1) }

// under is how many of the decisions a share admits.
func (s *spread) under(share float64) float64 {
	edge, sum := share*buckets, 0.0
	for i, n := range s {
		if part := edge - float64(i); part < 1 {
			return sum + n*part
		}
		sum += n
	}
	return sum
}

func (s *spread) addScaled(other *spread, factor float64) {
	for i, n := range other {
		s[i] += n * factor
	}
}

// demand estimates how fast clients are being offered to a gate, and where their hashes lie.
type demand struct {
	counts history
	shape  spread
	rate   float64 // per second
	window float64 // the seconds that rate is taken over
	age    float64
}

const (
	shortestWindow = 1.0
	longestWindow  = 64.0
	// evenPrior keeps a handful of decisions from being taken for the shape of all demand.
	evenPrior = 16.0
)

func (d *demand) add(previous, now float64, offered *spread) {
	d.age += now - previous
	d.counts.add(previous, now, offered.sum())
	d.rate, d.window = d.steadyRate(now)
	keep := math.Exp(-(now - previous) / d.window)
	for i, n := range offered {
		d.shape[i] = d.shape[i]*keep + n
	}
}

// steadyRate averages over the longest window that every shorter one agrees with, within
// counting noise. So it is smooth while demand holds, and follows a step within a second.
func (d *demand) steadyRate(now float64) (rate, window float64) {
	low, high := 0.0, math.Inf(1)
	for span := shortestWindow; span <= max(shortestWindow, min(longestWindow, d.age)); span *= 2 {
		mean := d.counts.mean(now, span)
		if mean < low || mean > high {
			break
		}
		rate, window = mean, span
		noise := 4*math.Sqrt(mean*span+4)/span + 0.02*mean
		low, high = max(low, mean-noise), min(high, mean+noise)
	}
	return rate, window
}

// shareFor is the share that admits the given rate. It exceeds 1 if demand is below that rate.
func (d *demand) shareFor(rate float64) float64 {
	if rate <= 0 {
		return 0
	}
	if rate >= d.rate {
		return rate / d.rate
	}
	left := rate / d.rate * (d.shape.sum() + evenPrior)
	for i, n := range d.shape {
		n += evenPrior / buckets
		if left < n {
			return (float64(i) + left/n) / buckets
		}
		left -= n
	}
	return 1
}
