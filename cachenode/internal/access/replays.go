package access

import (
	"hash/maphash"
	"sync"
)

// remembered is the least number of recent uses that Replays holds. It holds at most twice as many.
const remembered = 500_000

var seed = maphash.MakeSeed()

// Replays remembers which token IDs have been used for which content. The zero value is ready to use.
type Replays struct {
	mu            sync.Mutex
	recent, older map[uint64]struct{}
}

type use struct{ issuer, id, host, uri string }

// first records u, and reports whether it is new.
func (r *Replays) first(u use) bool {
	hash := maphash.Comparable(seed, u)
	r.mu.Lock()
	defer r.mu.Unlock()
	_, inRecent := r.recent[hash]
	if _, inOlder := r.older[hash]; inRecent || inOlder {
		return false
	}
	if r.recent == nil || len(r.recent) == remembered {
		r.recent, r.older = map[uint64]struct{}{}, r.recent
	}
	r.recent[hash] = struct{}{}
	return true
}
