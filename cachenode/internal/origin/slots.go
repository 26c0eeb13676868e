package origin

import (
	"container/list"
	"errors"
	"sync/atomic"
	"time"
)

// Each fetch holds one of its origin's slots, and has at most one connection. When all are taken, fetches queue.

const (
	defaultPerOrigin = 1024
	// A fetch is slow once it has waited this long for its viewer, all told.
	slowViewer = 3 * time.Second
	// recheckEvery is how often a fetch in the queue looks for a slow one to replace.
	recheckEvery = 250 * time.Millisecond
	warnEvery    = time.Minute
)

var errReclaimed = errors.New("the viewer was slow, and its connection to the origin was needed for another")

// limits bound connections, and so fetches.
type limits struct {
	perOrigin int
	// Beyond overall, for all origins together, each gets no more than assured. So several silent
	// origins can neither use up the process's descriptors nor starve one that answers.
	overall, assured int
}

// limitsFor works out the limits from the configured cap, which is 0 for the default,
// and the number of descriptors that are set aside for origins.
func limitsFor(perOrigin, descriptors int) limits {
	if perOrigin <= 0 {
		perOrigin = max(1, min(defaultPerOrigin, descriptors/2))
	}
	return limits{perOrigin: perOrigin, overall: max(descriptors, 2*perOrigin), assured: max(1, perOrigin/8)}
}

func (l limits) allowAnother(ofOrigin, ofAll int) bool {
	return ofOrigin < l.perOrigin && (ofAll < l.overall || ofOrigin < l.assured)
}

// tooManyIdle always allows a few, so that origins that answer keep their connections while silent ones fill the limit.
func (l limits) tooManyIdle(idle, busy int) bool { return idle+busy > l.overall && idle > l.assured }

// slot is an exchange's place in its pool.
type slot struct {
	pool *pool
	// These are guarded by pools.mu. index is the place in pool.busy. granted is closed when queued has become nil.
	index   int
	queued  *list.Element
	granted chan struct{}

	// The rest measures how long the viewer has kept the fetch waiting, in nanoseconds since began.
	began          time.Time
	waitsForViewer atomic.Bool
	since, waited  atomic.Int64
}

func (x *exchange) beginViewerWait() {
	x.since.Store(int64(x.transport.now().Sub(x.began)))
	x.waitsForViewer.Store(true)
}

func (x *exchange) endViewerWait() {
	if x.waitsForViewer.Swap(false) {
		x.waited.Add(int64(x.transport.now().Sub(x.began)) - x.since.Load())
	}
}

// takeSlot gets x a slot, waiting for one as long as it would for a connection.
func (t *transport) takeSlot(x *exchange, out *outgoing) error {
	x.began = t.now()
	if t.pools.enter(x, out.address) {
		return nil
	}
	wait := out.connectTimeout()
	if out.impatient {
		wait = 0
	}
	err := t.awaitSlot(x, out, wait)
	if err == nil || !t.pools.leaveQueue(x) {
		return nil
	}
	if !errors.Is(err, ErrBusy) {
		return err
	}
	t.metrics.busy.Inc()
	if t.pools.isTimeToWarn(x.pool, t.now()) {
		t.log.Warn("an origin has as many fetches as it may, and more are refused; see cache.origin-connections", "endpoint", out.address)
	}
	return err
}

func (t *transport) awaitSlot(x *exchange, out *outgoing, wait time.Duration) error {
	expiry, recheck := time.NewTimer(wait), time.NewTicker(recheckEvery)
	defer expiry.Stop()
	defer recheck.Stop()
	for {
		if slow := t.pools.findSlow(x, t.now()); slow != nil {
			t.metrics.reclaimed.Inc()
			slow.release(false)
		}
		select {
		case <-x.granted:
			return nil
		case <-out.abandonment():
			return ErrAbandoned
		case <-t.ctx.Done():
			return t.ctx.Err()
		case <-expiry.C:
			return ErrBusy
		case <-recheck.C:
		}
	}
}

// enter gives x a slot and reports true, or puts it in the queue.
func (ps *pools) enter(x *exchange, address string) bool {
	ps.mu.Lock()
	defer ps.mu.Unlock()
	p := ps.get(address, x.began)
	x.pool = p
	if p.waiting.Len() == 0 && ps.limits.allowAnother(len(p.busy), ps.busy) {
		ps.seat(x)
		return true
	}
	x.granted, x.queued = make(chan struct{}), p.waiting.PushBack(x)
	ps.waiting++
	return false
}

func (ps *pools) seat(x *exchange) {
	x.index, x.pool.busy = len(x.pool.busy), append(x.pool.busy, x)
	ps.busy++
}

func (ps *pools) dequeue(x *exchange) {
	x.pool.waiting.Remove(x.queued)
	x.queued = nil
	ps.waiting--
}

// admit gives the free slots to those who have waited longest. The lock is held.
func (ps *pools) admit(p *pool) {
	for p.waiting.Len() > 0 && ps.limits.allowAnother(len(p.busy), ps.busy) {
		x := p.waiting.Front().Value.(*exchange)
		ps.dequeue(x)
		ps.seat(x)
		close(x.granted)
	}
}

// leaveQueue reports false if x has got its slot after all.
func (ps *pools) leaveQueue(x *exchange) bool {
	ps.mu.Lock()
	defer ps.mu.Unlock()
	if x.queued == nil {
		return false
	}
	ps.dequeue(x)
	return true
}

// giveBack frees the slot of x. With keep, its connection may serve another request.
func (ps *pools) giveBack(x *exchange, keep bool) {
	ps.mu.Lock()
	defer ps.mu.Unlock()
	p := x.pool
	last := len(p.busy) - 1
	moved := p.busy[last]
	p.busy[x.index], moved.index = moved, x.index
	p.busy[last] = nil
	p.busy = p.busy[:last]
	ps.busy--
	if keep {
		ps.keepIdle(p, x.conn)
	}
	ps.admit(p)
}

// findSlow returns a fetch that must give up its slot because waiter is in the queue, or nil.
// There is one only if slow fetches hold most of the slots: it is the one whose viewer has been still for longest.
func (ps *pools) findSlow(waiter *exchange, now time.Time) *exchange {
	ps.mu.Lock()
	defer ps.mu.Unlock()
	p := waiter.pool
	// Another origin may have made room under the overall limit.
	ps.admit(p)
	// After a search in vain, the rest of a long queue need not repeat it.
	if waiter.queued == nil || now.Sub(p.searched) < recheckEvery/2 {
		return nil
	}
	var slowest *exchange
	var slow int
	var longest time.Duration
	for _, x := range p.busy {
		if !x.waitsForViewer.Load() || x.reclaimed.Load() {
			continue
		}
		still := now.Sub(x.began) - time.Duration(x.since.Load())
		if still+time.Duration(x.waited.Load()) < slowViewer {
			continue
		}
		slow++
		if slowest == nil || still > longest {
			slowest, longest = x, still
		}
	}
	if 2*slow <= len(p.busy) {
		p.searched = now
		return nil
	}
	slowest.reclaimed.Store(true)
	return slowest
}

func (ps *pools) isTimeToWarn(p *pool, now time.Time) bool {
	ps.mu.Lock()
	defer ps.mu.Unlock()
	if now.Sub(p.warned) < warnEvery {
		return false
	}
	p.warned = now
	return true
}

// setLimits takes effect as fetches end: it cuts none that is under way.
func (ps *pools) setLimits(l limits) {
	ps.mu.Lock()
	defer ps.mu.Unlock()
	ps.limits = l
	for _, p := range ps.byAddress {
		ps.admit(p)
	}
}
