package store

import (
	"maps"
	"os"
	"path/filepath"
	"slices"
	"time"
)

const (
	sweepInterval = time.Second
	// sweepRest times as long as a sweep took passes before the next, which bounds their share of the machine.
	sweepRest = 20
)

func (s *Store) sweepPurges() {
	for rest := sweepInterval; ; {
		select {
		case <-s.closing:
			return
		case <-s.sweepNow:
		case <-time.After(rest):
		}
		began := time.Now()
		s.survive("sweeping purged objects", s.sweep)
		rest = max(sweepInterval, sweepRest*time.Since(began))
	}
}

// sweep applies the pending purges to every entry and then retires them.
func (s *Store) sweep() {
	s.sweeping.Lock()
	defer s.sweeping.Unlock()
	// What an earlier sweep could not finish comes first.
	if s.sweepSealed() {
		s.purges.seal()
		s.sweepSealed()
	}
}

func (ps *purges) seal() {
	ps.mu.Lock()
	defer ps.mu.Unlock()
	ps.open, ps.sealed = ps.sealed, ps.open
}

// sweepSealed reports whether the sealed batch is now empty. Only a sweep changes that batch, so it needs no lock to read it.
func (s *Store) sweepSealed() bool {
	b := s.purges.sealed
	if len(b.files) == 0 {
		return true
	}
	if s.inFlight.hasLeaseBefore(b.newest) || s.disk != nil && !s.disk.settled.Load() {
		return false
	}
	s.awaitWriters()
	if s.disk != nil && !s.sweepDisk() {
		return false
	}
	s.sweepMemory()
	if s.disk != nil {
		for name := range b.files {
			// If the file stays, the purge is only applied once more at the next start.
			_ = os.Remove(filepath.Join(s.disk.dir, purgesDir, name))
		}
	}
	s.retire(b)
	return true
}

// awaitWriters waits for each Put that is under way. One that judged its entry before
// a purge must have stored it before the sweep of that purge looks for it.
func (s *Store) awaitWriters() {
	for i := range s.writers {
		s.writers[i].Lock()
		s.writers[i].Unlock() //nolint:staticcheck // the wait is the purpose
	}
}

func (s *Store) sweepMemory() {
	for i := range s.shards {
		for _, e := range s.shards[i].list() {
			if !s.purges.spare(e) {
				s.forget(e)
			}
		}
	}
}

// retire drops a swept batch, and keeps only what it does to each fetch in flight.
func (s *Store) retire(b *batch) {
	ps := &s.purges
	retired := max(ps.retired, b.newest)
	verdicts := map[Label]effect{}
	for _, l := range s.inFlight.labelsBefore(retired) {
		verdicts[l] = ps.judgeRetired(&l).and(b.judge(&l, l.Epoch))
	}
	s.memory.release(b.reserved)
	ps.mu.Lock()
	defer ps.mu.Unlock()
	ps.sealed, ps.retired, ps.verdicts = newBatch(), retired, verdicts
	close(b.retired)
}

// sweepDisk reports whether it has been through every file, and its changes are durable.
func (s *Store) sweepDisk() bool {
	d, complete := s.disk, true
	d.indexLock.Lock()
	names := slices.AppendSeq(make([]fileName, 0, len(d.index)), maps.Keys(d.index))
	d.indexLock.Unlock()
	changed := map[byte]bool{}
	for _, name := range names {
		if s.closed() {
			return false
		}
		file, _, c := d.openIndexed(name)
		if file == nil {
			complete = complete && d.find(name) == nil
			continue
		}
		file.Close()
		result, _ := s.purges.judge(&c.record.Label, c.record.Epoch)
		if result.purged || result.invalid && c.record.Kind == Response && !c.record.invalid {
			s.sweepFile(c.key, name)
			changed[name[0]] = true
		}
	}
	for folder := range changed {
		if dir, err := os.Open(d.folder(int(folder))); err == nil {
			complete = dir.Sync() == nil && complete
			dir.Close()
		}
	}
	return complete
}

// sweepFile reads the file again under the key's lock, since it may have been replaced.
func (s *Store) sweepFile(key string, name fileName) {
	lock := s.writer(key)
	lock.Lock()
	defer lock.Unlock()
	e := s.disk.read(name)
	if e == nil {
		return
	}
	defer e.Body.Release()
	if !s.purges.spare(e) {
		s.disk.drop(e.file)
	} else if e.Invalid() {
		e.Record.invalid = true
		again := newEntry(key, e.Record, e.Body)
		again.checked.Store(e.checked.Load())
		s.store(again)
	}
}
