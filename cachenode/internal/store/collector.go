package store

import (
	"os"
	"runtime/debug"
	"runtime/metrics"
	"time"
)

const (
	paceInterval = 100 * time.Millisecond
	// leastGarbage is how much garbage may always gather between two collections.
	leastGarbage = 24 << 20
	// cacheGarbageDivisor gives the garbage allowed for the part of the heap that is the cache.
	cacheGarbageDivisor = 8
)

// paceCollector keeps the process near its memory budget. By default Go lets the
// heap grow to twice what is live, which would double the budget. Bodies hold no
// pointers, so collecting more often costs little. GOGC, if set, is left alone.
func (s *Store) paceCollector() {
	if os.Getenv("GOGC") != "" {
		return
	}
	live := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	for current := 100; s.pause(paceInterval); {
		metrics.Read(live)
		// Changing the setting stops the world, so small changes are let pass.
		if percent := collectorPercent(int64(live[0].Value.Uint64()), s.memory.bytes()); percent < current*9/10 || percent > current*11/10 {
			debug.SetGCPercent(percent)
			current = percent
		}
	}
}

func collectorPercent(live, cached int64) int {
	cached = min(cached, live)
	garbage := max(leastGarbage, live-cached+cached/cacheGarbageDivisor)
	return int(min(400, 100*garbage/max(live, 1)))
}
