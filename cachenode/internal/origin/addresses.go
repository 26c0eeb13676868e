package origin

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

// The system's resolver does not tell a record's TTL, so these are fixed.
const (
	// After refreshAfter a name is looked up again in the background. After staleAfter a fetch waits for that.
	refreshAfter = 20 * time.Second
	staleAfter   = 45 * time.Second
	// A fetch that has stale addresses waits no longer than this for new ones.
	staleWait = time.Second
	// retryAfter is the least time between two lookups, when they or the connections fail.
	retryAfter = time.Second
	// While DNS gives no answer, the last one holds for this long.
	outlastOutage = 10 * time.Minute
	lookupTimeout = 15 * time.Second
	// An address that has failed is tried last for this long.
	addressRest = 30 * time.Second
)

// addressBook knows the addresses of one origin.
type addressBook struct {
	name string
	// literal says that the name is an IP address.
	literal bool
	current atomic.Pointer[addressSet]

	// mu is held to replace current. lookup is closed when the one under way ends, and is nil if there is none.
	mu     sync.Mutex
	lookup chan struct{}
}

// addressSet is immutable.
type addressSet struct {
	// list is sorted, so that a hash keeps picking the same address. If it is empty, err says why.
	list []netip.Addr
	err  error
	// restsUntil has the addresses that have failed.
	restsUntil map[netip.Addr]time.Time

	asked, answered    time.Time
	refreshAt, staleAt time.Time
}

// addressChoice is what a request wants of the addresses of a name.
type addressChoice struct {
	// draw spreads requests over the addresses.
	draw uint64
	// pin, unless it is 0, is the addressID of the one to ask first.
	pin uint32
	// failed has just failed this request.
	failed     netip.Addr
	publicOnly bool
}

func (c addressChoice) isPinned(addr netip.Addr) bool { return c.pin != 0 && c.pin == addressID(addr) }

func (b *addressBook) init(name string) {
	b.name = name
	set := new(addressSet)
	if addr, err := netip.ParseAddr(name); err == nil {
		b.literal, set.list = true, []netip.Addr{addr.Unmap()}
	}
	b.current.Store(set)
}

// resolve returns the addresses that the request may use. There is at least one.
func (t *transport) resolve(b *addressBook, out *outgoing) (*addressSet, error) {
	set := b.current.Load()
	if !b.literal {
		if now := t.now(); !now.Before(set.refreshAt) {
			if err := t.refresh(b, set, now, out); err != nil {
				return nil, err
			}
			set = b.current.Load()
		}
	}
	switch {
	case len(set.list) == 0:
		return nil, set.err
	case out.choice.publicOnly:
		return set.only(t.public)
	}
	return set, nil
}

// refresh starts a lookup to replace old, and waits for it if old is of no use.
func (t *transport) refresh(b *addressBook, old *addressSet, now time.Time, out *outgoing) error {
	done := t.startLookup(b, now)
	if done == nil || now.Before(old.staleAt) {
		return nil
	}
	wait := out.connectTimeout()
	usable := len(old.list) > 0 && now.Sub(old.answered) < outlastOutage
	if usable {
		wait = min(wait, staleWait)
	}
	select {
	case <-done:
	case <-out.abandonment():
		return ErrAbandoned
	case <-time.After(wait):
		if !usable {
			return fmt.Errorf("cannot look up %s: %w", b.name, ErrTimeout)
		}
	}
	return nil
}

// startLookup returns a channel that is closed when the lookup has ended, or nil if one has ended just now.
func (t *transport) startLookup(b *addressBook, now time.Time) <-chan struct{} {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.lookup != nil || now.Before(b.current.Load().refreshAt) {
		return b.lookup
	}
	b.lookup = make(chan struct{})
	go func() {
		ctx, cancel := context.WithTimeout(t.ctx, lookupTimeout)
		defer cancel()
		var list []netip.Addr
		err := contain(t.log, func() (err error) {
			list, err = t.lookUp(ctx, "ip", b.name)
			return err
		})
		b.record(list, err, now)
	}()
	return b.lookup
}

// record ends the lookup that began at asked.
func (b *addressBook) record(list []netip.Addr, err error, asked time.Time) {
	b.mu.Lock()
	defer b.mu.Unlock()
	set := *b.current.Load()
	set.asked, set.err = asked, err
	dnsErr, _ := errors.AsType[*net.DNSError](err)
	switch {
	case err == nil && len(list) > 0:
		set.list, set.answered = sortedAddresses(list), asked
		set.refreshAt, set.staleAt = asked.Add(refreshAfter), asked.Add(staleAfter)
	case err != nil && (dnsErr == nil || !dnsErr.IsNotFound) && asked.Sub(set.answered) < outlastOutage:
		set.refreshAt, set.staleAt = asked.Add(retryAfter), asked.Add(staleAfter)
	default:
		if err == nil {
			set.err = fmt.Errorf("%s has no address", b.name)
		}
		set.list = nil
		set.refreshAt, set.staleAt = asked.Add(retryAfter), asked
	}
	b.current.Store(&set)
	close(b.lookup)
	b.lookup = nil
}

func sortedAddresses(list []netip.Addr) []netip.Addr {
	sorted := make([]netip.Addr, len(list))
	for i, addr := range list {
		sorted[i] = addr.Unmap()
	}
	slices.SortFunc(sorted, netip.Addr.Compare)
	return slices.Compact(sorted)
}

// fail rests an address. If that leaves none, the origin may have moved, and its name is looked up again soon.
func (b *addressBook) fail(addr netip.Addr, now time.Time) {
	if b.literal {
		return
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	set := *b.current.Load()
	rests := map[netip.Addr]time.Time{}
	maps.Copy(rests, set.restsUntil)
	maps.DeleteFunc(rests, func(_ netip.Addr, until time.Time) bool { return !now.Before(until) })
	rests[addr] = now.Add(addressRest)
	set.restsUntil = rests
	if set.err == nil && !slices.ContainsFunc(set.list, func(other netip.Addr) bool { return !set.isResting(other, now) }) {
		set.refreshAt = set.asked.Add(retryAfter)
		set.staleAt = set.refreshAt
	}
	b.current.Store(&set)
}

func (s *addressSet) isResting(addr netip.Addr, now time.Time) bool {
	return now.Before(s.restsUntil[addr])
}

// only returns the public addresses. These are the very ones that are dialled, so no DNS answer can get round it.
func (s *addressSet) only(public func(netip.Addr) bool) (*addressSet, error) {
	list := slices.DeleteFunc(slices.Clone(s.list), func(addr netip.Addr) bool { return !public(addr) })
	if len(list) == 0 {
		return nil, fmt.Errorf("%w: it leads from a public source to the internal address %s", ErrRedirect, s.list[0])
	}
	return &addressSet{list: list, restsUntil: s.restsUntil}, nil
}

// choose returns the address to ask: the pinned one, or else the one that the draw picks among those that have not failed.
func (s *addressSet) choose(choice addressChoice, clock func() time.Time) netip.Addr {
	if len(s.list) == 1 {
		return s.list[0]
	}
	now := clock()
	var room [16]netip.Addr
	healthy, resting := room[:0], netip.Addr{}
	for _, addr := range s.list {
		switch {
		case addr == choice.failed:
		case choice.isPinned(addr):
			return addr
		case !s.isResting(addr, now):
			healthy = append(healthy, addr)
		case !resting.IsValid() || s.restsUntil[addr].Before(s.restsUntil[resting]):
			resting = addr
		}
	}
	if len(healthy) == 0 {
		return resting
	}
	return healthy[choice.draw%uint64(len(healthy))]
}

// startingAt returns the addresses in the order to dial them. The other family comes second, because
// a broken route takes all the addresses of one, and those that rest come last.
func (s *addressSet) startingAt(first netip.Addr, now time.Time) []netip.Addr {
	if len(s.list) == 1 {
		return s.list
	}
	rank := func(addr netip.Addr) int {
		switch {
		case addr == first:
			return 0
		case s.isResting(addr, now):
			return 3
		case addr.Is4() == first.Is4():
			return 2
		}
		return 1
	}
	return slices.SortedStableFunc(slices.Values(s.list), func(a, b netip.Addr) int { return rank(a) - rank(b) })
}
