package store

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"sync"
	"testing"

	"fingerpost/internal/test/testkit"
)

// The sizes of these tests are in sixty-fourths of the budget.
const unit = 128 << 10

func onEachTier(t *testing.T, test func(t *testing.T, s testStore)) {
	if haveMemoryFiles {
		t.Run("memory", func(t *testing.T) { test(t, open(t, Options{Memory: 64 * unit})) })
	}
	t.Run("disk", func(t *testing.T) { test(t, open(t, Options{Memory: 1 << 20, Dir: t.TempDir(), DiskSize: 64 * unit})) })
}

func noise(size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	return data
}

// hitHotSet asks for 20 units of objects, stores those that are missing, and returns how many that was.
func (s testStore) hitHotSet() (misses int) {
	for i := range 20 {
		if _, err := s.read(fmt.Sprint("h/hot/", i)); err != nil {
			misses++
			s.put(fmt.Sprint("h/hot/", i), make([]byte, unit))
		}
	}
	return misses
}

// stallingSink sends some bytes of a file, and calls stall before it sends the rest.
type stallingSink struct {
	bufferSink
	stall func()
}

const sentBeforeStall = blockSize + 1000

func (w *stallingSink) SendFile(f *os.File, offset, n int64, _ bool) error {
	if err := CopyFile(w, f, offset, sentBeforeStall); err != nil {
		return err
	}
	w.stall()
	return CopyFile(w, f, offset+sentBeforeStall, n-sentBeforeStall)
}

func TestStalledReadersLeaveAHotSetItsHits(t *testing.T) {
	onEachTier(t, func(t *testing.T, s testStore) {
		for range 4 {
			s.hitHotSet()
		}
		for i := range 5 {
			s.put(fmt.Sprint("h/large/", i), make([]byte, 31*unit))
			defer s.Get(fmt.Sprint("h/large/", i)).Body.Release()
			if misses := s.hitHotSet() + s.hitHotSet(); misses != 0 {
				t.Fatalf("%d misses beside %d stalled readers", misses, i+1)
			}
		}
		if stats := s.Stats(); stats.BodiesTakenAway != 4 || stats.MemoryBytes > stats.MemoryLimit || stats.DiskBytes > stats.DiskLimit {
			t.Errorf("%+v", stats)
		}
	})
}

func TestSlowFillsLeaveAHotSetItsHits(t *testing.T) {
	onEachTier(t, func(t *testing.T, s testStore) {
		s.hitHotSet()
		s.hitHotSet()
		defer s.NewFill(31 * unit).End(io.ErrUnexpectedEOF)
		if s.NewFill(31*unit) != nil {
			t.Error("a second fill was given the room of the hot set")
		}
		if misses := s.hitHotSet(); misses != 0 {
			t.Errorf("%d misses", misses)
		}
	})
}

func TestReaderLearnsWhereItsBodyWasTakenAway(t *testing.T) {
	onEachTier(t, func(t *testing.T, s testStore) {
		data := noise(31 * unit)
		s.put("h/a", data)
		e := s.Get("h/a")
		w := &stallingSink{stall: func() {
			s.Remove("h/a")
			s.put("h/b", data)
			s.put("h/c", data)
		}}
		at, err := e.Body.Send(w, 0, ToEnd)
		if at != sentBeforeStall || !errors.Is(err, ErrNoRoom) || !bytes.Equal(w.Bytes(), data[:at]) {
			t.Fatalf("stopped at %d, having sent %d bytes: %v", at, w.Len(), err)
		}

		rest, start, err := e.Body.Continue(bytes.NewReader(data), at)
		testkit.Must(t, err)
		if got, _ := io.ReadAll(rest); start > at || !bytes.Equal(got, data[start:]) {
			t.Errorf("the same object continues at %d with the wrong bytes", start)
		}
		data[at-1]++
		if _, _, err := e.Body.Continue(bytes.NewReader(data), at); err == nil {
			t.Error("an object that differs in the last byte sent may continue it")
		}

		// A revalidation that began before must not store the body that is gone.
		s.Put("h/a", e.Record, e.Body)
		s.holds("h/a", "")
		e.Body.Release()
		s.Remove("h/b")
		s.Remove("h/c")
		if stats := s.Stats(); stats.MemoryBytes != 0 || stats.DiskBytes != 0 || stats.Faults != 0 {
			t.Errorf("an empty store has %+v", stats)
		}
	})
}

func TestReadersKeepTheirBodiesWithinTheirShareOrWhileThereIsRoom(t *testing.T) {
	for name, c := range map[string]struct{ size, others int }{"share": {15 * unit, 10}, "room": {31 * unit, 2}} {
		t.Run(name, func(t *testing.T) {
			onEachTier(t, func(t *testing.T, s testStore) {
				s.put("h/a", make([]byte, c.size))
				body := s.Get("h/a").Body
				defer body.Release()
				s.Remove("h/a")
				for i := range c.others {
					s.put(fmt.Sprint("h/", i), make([]byte, 10*unit))
				}
				if at, err := body.Send(new(bufferSink), 0, ToEnd); at != int64(c.size) || err != nil {
					t.Errorf("stopped at %d: %v", at, err)
				}
			})
		})
	}
}

func TestBodyThatIsTakenAwayOffersNoRest(t *testing.T) {
	onEachTier(t, func(t *testing.T, s testStore) {
		fill := s.NewFill(-1)
		body := fill.Body()
		body.Acquire()
		defer body.Release()
		fill.End(fill.Run(io.NopCloser(bytes.NewReader(make([]byte, 40*unit)))))
		s.put("h/a", make([]byte, 20*unit))
		s.put("h/b", make([]byte, 20*unit))
		if at, err := body.Send(new(bufferSink), 0, ToEnd); at != 0 || !errors.Is(err, ErrNoRoom) || body.TakeRest() != nil {
			t.Errorf("stopped at %d (%v), or may go on with bytes from further on", at, err)
		}
	})
}

func TestViewersWhoShareAFetchCountAsHits(t *testing.T) {
	onEachTier(t, func(t *testing.T, s testStore) {
		const size = 20 * unit
		fill := s.NewFill(size)
		testkit.Must(t, fill.Run(io.NopCloser(bytes.NewReader(make([]byte, size)))))
		for range 3 {
			_, err := fill.Body().Send(new(bufferSink), 0, 0)
			testkit.Must(t, err)
		}
		s.Put("h/shared", Record{Label: Label{Epoch: s.Lease()}}, fill.Body())
		fill.End(nil)
		for i := range 10 {
			s.put(fmt.Sprint("h/", i), make([]byte, 10*unit))
		}
		if !s.Has("h/shared") {
			t.Error("a scan has displaced it")
		}
	})
}

// Each worker keeps its last body open while it stores and revalidates others, so bodies are taken away at any moment.
func TestReadersGetTheRightBytesAndAllRoomComesBack(t *testing.T) {
	data := noise(12 * unit)
	onEachTier(t, func(t *testing.T, s testStore) {
		var workers sync.WaitGroup
		for worker := range uint64(6) {
			workers.Go(func() {
				random := rand.New(rand.NewPCG(worker, 0))
				var held *Entry
				for range 15 {
					key := fmt.Sprint("h/", random.IntN(12))
					if fill := s.NewFill(int64(len(data))); fill != nil {
						err := fill.Run(io.NopCloser(bytes.NewReader(data)))
						s.Put(key, Record{Label: Label{Epoch: s.firstEpoch}}, fill.Body())
						fill.End(err)
					}
					if held != nil {
						var got bufferSink
						at, err := held.Body.Send(copyingSink{&got}, 0, ToEnd)
						if !bytes.Equal(got.Bytes(), data[:at]) || (at < int64(len(data))) != errors.Is(err, ErrNoRoom) {
							t.Errorf("stopped at %d, having sent %d bytes: %v", at, got.Len(), err)
						}
						s.Put(held.CacheKey(), held.Record, held.Body)
						held.Body.Release()
					}
					held = s.Get(key)
				}
				if held != nil {
					held.Body.Release()
				}
			})
		}
		workers.Wait()
		for i := range 12 {
			s.Remove(fmt.Sprint("h/", i))
		}
		if stats := s.Stats(); stats.MemoryBytes != 0 || stats.DiskBytes != 0 || stats.Faults != 0 || len(s.orphans.bodies) != 0 {
			t.Errorf("an empty store has %+v, and %d orphans", stats, len(s.orphans.bodies))
		}
		t.Logf("%d bodies were taken away", s.Stats().BodiesTakenAway)
	})
}

type copyingSink struct{ *bufferSink }

func (w copyingSink) SendFile(f *os.File, offset, n int64, _ bool) error {
	return CopyFile(w, f, offset, n)
}
