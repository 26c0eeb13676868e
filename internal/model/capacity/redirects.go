package capacity

import "math"

// redirects enforces a requests limit on the router's own redirects, each of which is at least one
// request to the dCDN. A share holds them at the target; a cap holds them under the hard limit
// within any second, even in the moment before the share has followed a surge.
type redirects struct {
	demand demand
	sent   history
	// trim corrects the share where a few busy subnets make it a coarse control.
	trim float64
}

// count records what was offered and sent between previous and now, and returns the share.
func (r *redirects) count(previous, now float64, offered *spread, sent, target, part float64) float64 {
	r.demand.add(previous, now, offered)
	r.sent.add(previous, now, sent)
	if r.demand.rate <= target || target == 0 {
		r.trim = 0
		return min(1, r.demand.shareFor(target))
	}
	const settle = 4 // seconds
	shortfall := (now - previous) - sent/(target*part)
	r.trim = max(-1, min(r.trim+shortfall/settle, r.demand.rate/target))
	return min(1, r.demand.shareFor(target*(1+r.trim)))
}

// lastSecond is how many redirects went out in the second up to now. r may be nil.
func (r *redirects) lastSecond(now float64) float64 {
	if r == nil {
		return 0
	}
	return r.sent.mean(now, 1)
}

// room is how many more redirects may go out before the next tick.
func (r *redirects) room(now, hard float64) uint64 {
	window := 1 - TickInterval.Seconds()
	recent := r.sent.mean(now, window) * window
	return uint64(max(0, math.Round(min(max(hard, 1), 1<<53)-recent)))
}
