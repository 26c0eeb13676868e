package store

import (
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"
)

// Usage is what is stored. An object is a cache key, with however many variants and parts.
type Usage struct {
	MemoryBytes, MemoryObjects int64
	DiskBytes, DiskObjects     int64
}

// Objects returns the number of objects: nearly all that is in memory is on disk too, if there is one.
func (u Usage) Objects() int64 { return max(u.MemoryObjects, u.DiskObjects) }

// Stats describes the whole store. Its bytes include fills in flight.
type Stats struct {
	Usage
	MemoryLimit, DiskLimit int64
	// Faults counts damaged files and failed writes.
	Evictions, Faults uint64
	PendingPurges     int
	// BodiesTakenAway counts the bodies whose room was taken back from their readers.
	BodiesTakenAway uint64
}

type usage struct{ memoryBytes, memoryObjects, diskBytes, diskObjects atomic.Int64 }

func (u *usage) addMemory(e *Entry, sign int64) {
	u.memoryBytes.Add(sign * e.place.cost)
	u.memoryObjects.Add(sign * flag(isPrimary(e.key)))
}

func (u *usage) addDisk(f *diskFile, sign int64) {
	u.diskBytes.Add(sign * f.place.cost)
	u.diskObjects.Add(sign * flag(f.name.primary()))
}

func (u *usage) addTo(total *Usage) {
	total.MemoryBytes += u.memoryBytes.Load()
	total.MemoryObjects += u.memoryObjects.Load()
	total.DiskBytes += u.diskBytes.Load()
	total.DiskObjects += u.diskObjects.Load()
}

type hostUsage struct {
	mu   sync.Mutex
	byID map[uint32]*usage
}

func (h *hostUsage) of(host uint32) *usage {
	h.mu.Lock()
	defer h.mu.Unlock()
	u := h.byID[host]
	if u == nil {
		if h.byID == nil {
			h.byID = map[uint32]*usage{}
		}
		u = new(usage)
		h.byID[host] = u
	}
	return u
}

// Usage adds up the entries of the hosts with which keys start, or with none of all hosts.
func (s *Store) Usage(hosts ...string) Usage {
	var total Usage
	s.hosts.mu.Lock()
	defer s.hosts.mu.Unlock()
	for _, host := range hosts {
		if u := s.hosts.byID[hostID(host)]; u != nil {
			u.addTo(&total)
		}
	}
	if len(hosts) == 0 {
		for _, u := range s.hosts.byID {
			u.addTo(&total)
		}
	}
	return total
}

// Stats returns the current figures.
func (s *Store) Stats() Stats {
	stats := Stats{Usage: s.Usage(), MemoryLimit: s.memory.limit, Evictions: s.evictions.Load(), Faults: s.faults.count.Load()}
	stats.MemoryBytes = s.memory.bytes()
	if s.disk != nil {
		stats.DiskBytes, stats.DiskLimit = s.disk.bytes(), s.disk.limit
	}
	stats.PendingPurges, _ = s.purges.pending()
	stats.BodiesTakenAway = s.orphans.taken.Load()
	return stats
}

// Trim evicts entries of the hosts, or with none of all hosts, until their usage is
// within most. Give math.MaxInt64 for a figure that has no limit.
func (s *Store) Trim(most Usage, hosts ...string) {
	ids := make([]uint32, len(hosts))
	for i, host := range hosts {
		ids[i] = hostID(host)
	}
	selected := func(id uint32) bool { return len(ids) == 0 || slices.Contains(ids, id) }
	if s.disk != nil {
		trim(&s.disk.tier, func(f *diskFile) bool { return selected(f.name.host()) }, func() bool {
			u := s.Usage(hosts...)
			return u.DiskBytes > most.DiskBytes || u.DiskObjects > most.DiskObjects
		})
	}
	trim(&s.memory, func(e *Entry) bool { return selected(hostID(e.key)) }, func() bool {
		u := s.Usage(hosts...)
		return u.MemoryBytes > most.MemoryBytes || u.MemoryObjects > most.MemoryObjects
	})
}

func trim[T any](t *tier[T], selected func(T) bool, over func() bool) {
	const batch = 1024
	for over() {
		victims := t.oldest(batch, selected)
		for _, victim := range victims {
			t.evict(victim)
			if !over() {
				return
			}
		}
		if len(victims) < batch {
			return
		}
	}
}

// faultLog counts every fault, and logs few enough that a failing disk does not flood the log.
type faultLog struct {
	logger *slog.Logger
	count  atomic.Uint64
	once   sync.Once
	limit  *rate.Limiter
}

func (l *faultLog) report(what, path string, err error) {
	l.count.Add(1)
	l.once.Do(func() { l.limit = rate.NewLimiter(rate.Every(time.Second), 20) })
	if l.limit.Allow() {
		l.logger.Warn(what, "file", path, "error", err)
	}
}
