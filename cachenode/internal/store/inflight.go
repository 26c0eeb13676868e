package store

import "sync"

// inFlight knows the fetches under way, so that a purge covers what they store after it.
type inFlight struct {
	mu sync.Mutex
	// tracked has the label of each fetch, and any other labels that it stores under.
	tracked map[*Label][]Label
	leases  map[Epoch]int
}

// Track gives its epoch to the label of a fetch that is about to begin. Until Untrack, what is Put under
// an equal label is covered by exactly the purges that have come since, and none has to stay pending for that.
// The label must not change meanwhile.
func (s *Store) Track(l *Label) {
	f := &s.inFlight
	f.mu.Lock()
	defer f.mu.Unlock()
	l.Epoch = Epoch(s.purges.epoch.Load())
	f.tracked[l] = nil
}

// TrackAs says that the fetch tracked as l stores under another label of the same epoch too,
// such as one with a key that its response decided.
func (s *Store) TrackAs(l *Label, other Label) {
	if other == *l {
		return
	}
	f := &s.inFlight
	f.mu.Lock()
	defer f.mu.Unlock()
	if others, tracked := f.tracked[l]; tracked {
		f.tracked[l] = append(others, other)
	}
}

// Untrack says that a fetch will store nothing more.
func (s *Store) Untrack(l *Label) {
	f := &s.inFlight
	f.mu.Lock()
	defer f.mu.Unlock()
	delete(f.tracked, l)
}

// Lease returns the current epoch, and keeps every later purge pending until EndLease.
// It is for brief work under any labels. A fetch, which may take hours, uses Track.
func (s *Store) Lease() Epoch {
	f := &s.inFlight
	f.mu.Lock()
	defer f.mu.Unlock()
	epoch := Epoch(s.purges.epoch.Load())
	f.leases[epoch]++
	return epoch
}

// EndLease lets the purges since a Lease retire.
func (s *Store) EndLease(epoch Epoch) {
	f := &s.inFlight
	f.mu.Lock()
	defer f.mu.Unlock()
	f.leases[epoch]--
	if f.leases[epoch] == 0 {
		delete(f.leases, epoch)
	}
}

func (f *inFlight) hasLeaseBefore(epoch Epoch) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	for leased := range f.leases {
		if leased < epoch {
			return true
		}
	}
	return false
}

func (f *inFlight) labelsBefore(epoch Epoch) (labels []Label) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for l, others := range f.tracked {
		if l.Epoch < epoch {
			labels = append(append(labels, *l), others...)
		}
	}
	return labels
}

// Covered reports whether a purge or invalidation has selected a fetch in flight since it began.
func (s *Store) Covered(l *Label) bool {
	if uint64(l.Epoch) == s.purges.epoch.Load() {
		return false
	}
	result, _ := s.purges.judgeFetch(l)
	return result != effect{}
}
