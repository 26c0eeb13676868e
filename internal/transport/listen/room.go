package listen

import (
	"io"
	"iter"
	"maps"
	"math"
	"sync"
	"sync/atomic"
)

// Room bounds the connections of some listeners. When it is full, a connection that waits for its
// client gives way to the new one, so that holding connections open shuts nobody out.
type Room struct {
	size int
	// arrivals counts the connections so far, and is the clock by which they are idle.
	arrivals atomic.Int64

	mu    sync.Mutex
	seats map[*Seat]struct{}
}

// NewRoom returns a room for size connections.
func NewRoom(size int) *Room { return &Room{size: size, seats: map[*Seat]struct{}{}} }

// Size returns how many connections the room holds when it is full.
func (r *Room) Size() int { return r.size }

// Seat is one connection's place in a Room. The zero value is ready for Admit.
type Seat struct {
	room *Room
	conn io.Closer
	// busy counts the requests being answered, and is far below zero once the seat has been taken away.
	busy      atomic.Int32
	idleSince atomic.Int64
}

const evicted = math.MinInt32 / 2

// Admit seats conn, and closes an idle connection if that is what it takes. It reports whether conn got a seat,
// which it does not if every connection is busy, and whether the room was full.
func (r *Room) Admit(s *Seat, conn io.Closer) (seated, full bool) {
	s.room, s.conn = r, conn
	s.idleSince.Store(r.arrivals.Add(1))
	r.mu.Lock()
	var leaver *Seat
	full = len(r.seats) >= r.size
	if full {
		leaver = EvictOne(maps.Keys(r.seats))
		delete(r.seats, leaver)
	}
	seated = !full || leaver != nil
	if seated {
		r.seats[s] = struct{}{}
	}
	r.mu.Unlock()
	if leaver != nil {
		leaver.Close()
	}
	return seated, full
}

// The longest idle connection is chosen from a sample, which spares every request a lock and a list.
const (
	idleSample  = 64
	maxExamined = 4096
)

// EvictOne takes away a seat that has been idle for long, so that no request begins on it.
// The caller must close it. It returns nil if it finds none.
func EvictOne(seats iter.Seq[*Seat]) *Seat {
	// The chosen connection may begin a request at the last moment.
	for range 3 {
		s := longestIdle(seats)
		if s == nil {
			return nil
		}
		if busy := s.busy.Load(); isIdle(busy) && s.busy.CompareAndSwap(busy, evicted) {
			return s
		}
	}
	return nil
}

func isIdle(busy int32) bool { return busy <= 0 && busy > evicted/2 }

func longestIdle(seats iter.Seq[*Seat]) (longest *Seat) {
	examined, idle := 0, 0
	for s := range seats {
		if isIdle(s.busy.Load()) {
			idle++
			if longest == nil || s.idleSince.Load() < longest.idleSince.Load() {
				longest = s
			}
		}
		examined++
		if idle == idleSample || examined == maxExamined {
			break
		}
	}
	return longest
}

// Begin keeps the seat until End. It reports false if the seat has been taken away, and the connection is closing.
func (s *Seat) Begin() bool { return s.busy.Add(1) > evicted/2 }

// End says that the connection waits for its client again, unless another Begin is outstanding.
func (s *Seat) End() {
	// Reading is far cheaper than writing, and most requests see no new arrival.
	if now := s.room.arrivals.Load(); s.idleSince.Load() != now {
		s.idleSince.Store(now)
	}
	s.busy.Add(-1)
}

// Close closes the seat's connection.
func (s *Seat) Close() { _ = s.conn.Close() }

// Leave frees the seat of a connection that has closed. It may be called more than once.
func (s *Seat) Leave() {
	s.room.mu.Lock()
	defer s.room.mu.Unlock()
	delete(s.room.seats, s)
}
