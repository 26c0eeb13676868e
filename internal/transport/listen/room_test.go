package listen

import (
	"sync"
	"sync/atomic"
	"testing"
)

type guest struct {
	Seat
	closed atomic.Bool
}

func (g *guest) Close() error {
	g.closed.Store(true)
	g.Leave()
	return nil
}

func enter(r *Room) (g *guest, seated bool) {
	g = new(guest)
	seated, _ = r.Admit(&g.Seat, g)
	return g, seated
}

func TestTheLongestIdleGivesWayAndTheBusyStay(t *testing.T) {
	r := NewRoom(3)
	busy, _ := enter(r)
	longest, _ := enter(r)
	recent, _ := enter(r)
	busy.Begin()
	next, seated := enter(r)
	if !seated || !longest.closed.Load() || longest.Begin() || busy.closed.Load() || recent.closed.Load() {
		t.Fatalf("seated %v; closed: longest idle %v, busy %v, recent %v", seated, longest.closed.Load(), busy.closed.Load(), recent.closed.Load())
	}
	recent.Begin()
	next.Begin()
	if _, seated := enter(r); seated {
		t.Error("a room of busy connections took one more")
	}
	busy.Leave()
	if _, seated := enter(r); !seated {
		t.Error("a seat that was left is not free")
	}
}

func TestNoConnectionIsClosedDuringARequest(t *testing.T) {
	r := NewRoom(2)
	var all sync.WaitGroup
	for range 4 {
		all.Go(func() {
			for range 2000 {
				g, seated := enter(r)
				for i := 0; seated && i < 10 && g.Begin(); i++ {
					if g.closed.Load() {
						t.Error("a busy connection was closed")
					}
					g.End()
				}
			}
		})
	}
	all.Wait()
	if len(r.seats) > r.Size() {
		t.Errorf("%d seats are taken", len(r.seats))
	}
}
