package usage

import (
	"math"

	"fingerpost/cachenode/internal/store"
	"fingerpost/internal/model/capacity"
)

func (m *Meter) stored(a *account) store.Usage {
	if a.scope != nil && len(a.hosts) == 0 {
		return store.Usage{}
	}
	return m.store.Usage(a.hosts...)
}

// storage returns one of the three storage figures. An object that is both in memory and
// on disk is stored once, but takes up room in the cache twice.
func storage(u store.Usage, kind capacity.Kind) float64 {
	switch kind {
	case capacity.StorageObjects:
		return float64(u.Objects())
	case capacity.StorageSize:
		return float64(max(u.MemoryBytes, u.DiskBytes))
	}
	return float64(u.MemoryBytes + u.DiskBytes)
}

// trim evicts down to the soft limits, not the hard ones: routers shed viewers from there on, and would never stop.
func (m *Meter) trim() {
	for _, a := range m.plan.Load().accounts {
		if math.IsInf(min(a.limits[capacity.StorageSize].Hard, a.limits[capacity.StorageObjects].Hard, a.limits[capacity.CacheSize].Hard), 1) {
			continue
		}
		u := m.stored(a)
		// kept is the part of a figure that may stay.
		kept := func(kind capacity.Kind) float64 {
			m.mu.Lock()
			defer m.mu.Unlock()
			own := storage(u, kind)
			most, _ := m.allowance(a, kind, own, a.limits[kind].Target())
			return most / max(own, 1)
		}
		size, objects, room := kept(capacity.StorageSize), kept(capacity.StorageObjects), kept(capacity.CacheSize)
		if min(size, objects, room) >= 1 || u == (store.Usage{}) {
			continue
		}
		mostBytes, mostObjects := scaled(max(u.MemoryBytes, u.DiskBytes), size), scaled(u.Objects(), objects)
		m.store.Trim(store.Usage{
			MemoryBytes: min(mostBytes, scaled(u.MemoryBytes, room)), MemoryObjects: mostObjects,
			DiskBytes: min(mostBytes, scaled(u.DiskBytes, room)), DiskObjects: mostObjects,
		}, a.hosts...)
	}
}

// scaled returns the part of amount that may stay, or no bound if all of it may.
func scaled(amount int64, part float64) int64 {
	if part >= 1 {
		return math.MaxInt64
	}
	const slack = 1e-6 // keeps 50/98 × 98 from coming out as 49
	return int64(float64(amount)*part + slack)
}
