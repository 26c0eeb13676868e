package capacity

// history is the running total of a rate over time, in seconds. It keeps recent times finely
// and old ones coarsely, so hours of it fit in a few hundred points.
type history struct {
	points []point
	// before is the rate assumed for the time before the first point.
	before float64
	thinAt int
}

type point struct{ at, total float64 }

const (
	// resolution is the widest gap between points, as a part of their age.
	resolution = 1.0 / 48
	// longestMemory covers the longest session that is modelled behind the slowest telemetry.
	longestMemory = 6 * 3600
)

// add records that amount accrued between the previous time and now.
func (h *history) add(previous, now, amount float64) {
	if len(h.points) == 0 {
		h.points = append(h.points, point{at: previous})
	}
	h.points = append(h.points, point{now, h.points[len(h.points)-1].total + amount})
	if len(h.points) > h.thinAt {
		h.thin(now)
		h.thinAt = len(h.points) + 64
	}
}

func (h *history) thin(now float64) {
	for len(h.points) > 2 && now-h.points[1].at > longestMemory {
		first, second := h.points[0], h.points[1]
		h.before = (second.total - first.total) / (second.at - first.at)
		h.points = h.points[1:]
	}
	last := len(h.points) - 1
	kept := h.points[:1]
	for i := 1; i < last; i++ {
		next := h.points[i+1]
		if next.at-kept[len(kept)-1].at > (now-next.at)*resolution {
			kept = append(kept, h.points[i])
		}
	}
	kept = append(kept, h.points[last])
	h.points = kept
}

// total is the running total at t. Nothing accrues after the last point.
func (h *history) total(t float64) float64 {
	points := h.points
	if len(points) == 0 {
		return h.before * t
	}
	low, high := 0, len(points)-1
	if t >= points[high].at {
		return points[high].total
	}
	if t <= points[0].at {
		return points[0].total - h.before*(points[0].at-t)
	}
	for high-low > 1 {
		if middle := (low + high) / 2; points[middle].at <= t {
			low = middle
		} else {
			high = middle
		}
	}
	a, b := points[low], points[high]
	return a.total + (b.total-a.total)*(t-a.at)/(b.at-a.at)
}

// mean is the average rate over the span that ends at end.
func (h *history) mean(end, span float64) float64 {
	return max(0, h.total(end)-h.total(end-span)) / span
}
