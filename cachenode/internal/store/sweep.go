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
	for rest := sweepInterval; s.pause(rest); {
		began := time.Now()
		s.sweep()
		rest = max(sweepInterval, sweepRest*time.Since(began))
	}
}

// sweep applies the pending purges to every entry and then retires them.
func (s *Store) sweep() {
	ripe := s.purges.ripe()
	if len(ripe) == 0 || s.disk != nil && (!s.disk.settled.Load() || !s.sweepDisk()) {
		return
	}
	for i := range s.shards {
		for _, e := range s.shards[i].list() {
			if !s.purges.spare(e) {
				s.forget(e)
			}
		}
	}
	if s.disk != nil {
		for p := range ripe {
			// If the file stays, the purge is only applied once more at the next start.
			_ = os.Remove(filepath.Join(s.disk.dir, purgesDir, p.file))
		}
	}
	s.purges.retire(ripe)
}

// ripe returns the purges that no fetch in flight is older than.
func (ps *purges) ripe() map[*pendingPurge]bool {
	ps.leaseLock.Lock()
	oldest := Epoch(ps.epoch.Load())
	for epoch := range ps.leases {
		oldest = min(oldest, epoch)
	}
	ps.leaseLock.Unlock()

	ps.mu.RLock()
	defer ps.mu.RUnlock()
	ripe := map[*pendingPurge]bool{}
	for _, p := range ps.pending {
		if p.epoch <= oldest {
			ripe[p] = true
		}
	}
	return ripe
}

func (ps *purges) retire(done map[*pendingPurge]bool) {
	ps.mu.Lock()
	defer ps.mu.Unlock()
	pending := ps.pending
	ps.pending, ps.wide = nil, nil
	clear(ps.byURL)
	clear(ps.files)
	for _, p := range pending {
		if !done[p] {
			ps.index(p)
		}
	}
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
		if purged, invalid, _ := s.purges.judge(&c.record.Label, c.record.Epoch); purged || invalid && c.record.Kind == Response && !c.record.invalid {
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
		s.put(key, e.Record, e.Body)
	}
}
