package cachenode

import (
	"fmt"
	"sync/atomic"

	"github.com/cespare/xxhash/v2"

	"fingerpost/cachenode/internal/origin"
)

var errCrowded = fmt.Errorf("%w: %w: too many viewers are waiting", origin.ErrUnreachable, origin.ErrBusy)

// waiters counts the HTTP/1.1 viewers who wait for the head of an origin's response. Each holds a descriptor that
// cannot be taken away, so without a bound one silent origin would leave none for hits, other hosts or the redirector.
type waiters struct {
	// Beyond overall, each host may have no more than assured.
	overall, assured int32
	all              atomic.Int32
	// byHost is indexed by a hash, which spares a miss a lock. Hosts that collide share what is assured.
	byHost [1024]atomic.Int32
}

// limitTo sets the bounds from the number of descriptors that viewers may use.
func (w *waiters) limitTo(descriptors int) {
	w.overall, w.assured = int32(descriptors*3/4), int32(max(1, descriptors/32))
}

// enter returns the counter to hand to leave, or false if there is no room for another viewer of host.
func (w *waiters) enter(host string) (*atomic.Int32, bool) {
	ofHost := &w.byHost[xxhash.Sum64String(host)%uint64(len(w.byHost))]
	all, own := w.all.Add(1), ofHost.Add(1)
	if all > w.overall && own > w.assured {
		w.leave(ofHost)
		return nil, false
	}
	return ofHost, true
}

func (w *waiters) leave(ofHost *atomic.Int32) {
	if ofHost != nil {
		ofHost.Add(-1)
		w.all.Add(-1)
	}
}

// beginWait counts the viewer among the waiters, if its request has a connection to itself.
func (x *exchange) beginWait() (*atomic.Int32, bool) {
	if x.ctx == nil || x.Gone() != nil {
		return nil, true
	}
	return x.engine.waiters.enter(x.host.Authority)
}

// failCrowded answers a viewer who may not wait, as if the origin were at its cap.
func (x *exchange) failCrowded() next {
	x.engine.warn("too many viewers wait for an origin: raise the limit on open files", x.host.Authority+x.uri, errCrowded)
	x.adoptOriginRequest()
	return x.failFetch(errCrowded)
}
