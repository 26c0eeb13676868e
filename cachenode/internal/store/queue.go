package store

import (
	"sync"
	"sync/atomic"
)

const (
	// maxUses is how many laps of the main queue an item can earn in advance.
	maxUses = 3
	// Evictions cost less in a run, so a full tier makes up to evictionRun more than
	// it must, while they free less than its size over slackDivisor.
	evictionRun  = 16
	slackDivisor = 512
	// A large body is refused rather than squeeze the main queue below the budget over provenDivisor.
	provenDivisor = 3
)

// item is the place of a value in a tier's queues.
type item[T any] struct {
	prev, next *item[T]
	list       *list[T]
	value      T
	cost       int64
	hash       uint32
	uses       atomic.Int32
}

// touch records a hit. A popular item's counter is only read, so cores do not contend for it.
func (i *item[T]) touch() {
	if n := i.uses.Load(); n < maxUses {
		i.uses.CompareAndSwap(n, n+1)
	}
}

type list[T any] struct {
	oldest, newest *item[T]
	cost           int64
}

func (l *list[T]) push(i *item[T]) {
	i.list, i.prev, i.next = l, l.newest, nil
	if l.newest != nil {
		l.newest.next = i
	} else {
		l.oldest = i
	}
	l.newest = i
	l.cost += i.cost
}

func (l *list[T]) remove(i *item[T]) {
	if i.prev != nil {
		i.prev.next = i.next
	} else {
		l.oldest = i.next
	}
	if i.next != nil {
		i.next.prev = i.prev
	} else {
		l.newest = i.prev
	}
	i.list, i.prev, i.next = nil, nil, nil
	l.cost -= i.cost
}

// tier is a hard budget of bytes with S3-FIFO eviction. Newcomers pass through a
// small queue and reach the main one only if they are hit there, or return soon
// after leaving it; so a scan displaces nothing that is popular. The caching
// libraries evict after the fact and cannot set bytes aside for a fill in flight.
type tier[T any] struct {
	limit int64
	// evict drops a value that has left the queues, and releases its bytes once nobody reads it.
	evict func(T)
	// reclaim takes one body away from its readers if they pin more than share, and reports whether it did.
	reclaim func(share int64) bool

	mu          sync.Mutex
	used        int64
	count       int
	small, main list[T]
	// ghosts holds the hashes of items that lately left the small queue unused.
	ghosts []uint32
}

// reserve sets n bytes aside, evicting to make room. It fails if fills in flight and
// readers of evicted bodies hold too much of the budget.
func (t *tier[T]) reserve(n int64) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	full := t.used+n > t.limit
	// Readers can only come to pin more when something is evicted.
	for evicted := true; t.used+n > t.limit; {
		if evicted && t.reclaimFromReaders() {
			continue
		}
		if !t.couldFit(n) {
			return false
		}
		evicted = t.advance()
	}
	t.used += n
	for extra := 0; full && extra < evictionRun && t.used > t.limit-t.limit/slackDivisor && t.count > 0; {
		extra += int(flag(t.advance()))
	}
	return true
}

// held returns the bytes that eviction cannot free.
func (t *tier[T]) held() int64 { return t.used - t.small.cost - t.main.cost }

// couldFit reports whether eviction may go on for the sake of n bytes.
func (t *tier[T]) couldFit(n int64) bool {
	var protected int64
	if n > smallBody && t.held()+n > leastReaderShare {
		protected = min(t.main.cost, t.limit/provenDivisor)
	}
	return t.count > 0 && t.held()+protected+n <= t.limit
}

// reclaimFromReaders lets go of the lock while it asks.
func (t *tier[T]) reclaimFromReaders() bool {
	share := readerShare(t.limit)
	if t.held() <= share {
		return false
	}
	t.mu.Unlock()
	defer t.mu.Lock()
	return t.reclaim(share)
}

// charge counts bytes that are there already, and release takes them off.
func (t *tier[T]) charge(n int64) {
	t.mu.Lock()
	t.used += n
	t.mu.Unlock()
}

func (t *tier[T]) release(n int64) { t.charge(-n) }

// shed evicts about n bytes.
func (t *tier[T]) shed(n int64) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for goal := t.small.cost + t.main.cost - n; t.count > 0 && t.small.cost+t.main.cost > goal; {
		t.advance()
	}
}

// advance takes the next item in line. If it has been used it goes to the back of the main queue.
// Otherwise advance evicts it and reports true; it lets go of the lock for that, which may touch the disk.
func (t *tier[T]) advance() (evicted bool) {
	from := &t.main
	if t.small.oldest != nil && (t.small.cost > t.limit/10 || t.main.cost <= t.limit/provenDivisor) {
		from = &t.small
	}
	i := from.oldest
	from.remove(i)
	if i.uses.Load() > 0 {
		i.uses.Add(-1)
		t.main.push(i)
		return false
	}
	t.count--
	if from == &t.small {
		*t.ghost(i.hash) = i.hash
	}
	t.mu.Unlock()
	defer t.mu.Lock()
	t.evict(i.value)
	return true
}

// ghost returns the slot of a hash, in a table that stays about as large as the tier's count.
func (t *tier[T]) ghost(hash uint32) *uint32 {
	if len(t.ghosts) <= t.count {
		t.ghosts = make([]uint32, 2*t.count+64)
	}
	return &t.ghosts[hash%uint32(len(t.ghosts))]
}

// add queues an item whose bytes are reserved. One that replaces a proven item takes over its standing.
func (t *tier[T]) add(i *item[T], proven bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.count++
	if proven || *t.ghost(i.hash) == i.hash {
		t.main.push(i)
	} else {
		t.small.push(i)
	}
}

// remove takes an item out of the queues, if it is in one.
func (t *tier[T]) remove(i *item[T]) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if i.list != nil {
		i.list.remove(i)
		t.count--
	}
}

func (t *tier[T]) bytes() int64 {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.used
}

// oldest returns up to n values that wanted accepts, those nearest to eviction first.
func (t *tier[T]) oldest(n int, wanted func(T) bool) []T {
	t.mu.Lock()
	defer t.mu.Unlock()
	var values []T
	for _, l := range [...]*list[T]{&t.small, &t.main} {
		for i := l.oldest; i != nil && len(values) < n; i = i.next {
			if wanted(i.value) {
				values = append(values, i.value)
			}
		}
	}
	return values
}
