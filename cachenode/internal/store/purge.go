package store

import (
	"sync"
	"sync/atomic"
	"time"
)

// Epoch orders fetches and purges without a clock. Each purge starts a new one, and
// covers the entries whose fetch began in an earlier one. Its high bits number the
// run, so a purge covers all that earlier processes stored or are still storing.
type Epoch uint64

const runShift = 28

// Pattern selects URLs, which have no scheme, by RFC 8007's wildcards.
type Pattern struct {
	Pattern       string `json:"pattern"`
	CaseSensitive bool   `json:"case-sensitive,omitempty"`
	MatchQuery    bool   `json:"match-query-string,omitempty"`
}

// Purge selects entries by their labels. It takes effect at once however many there
// are, as each is tested when next used; a sweep then frees their room.
type Purge struct {
	// URLs are compared with both the URL and the key of a label, however they are escaped.
	URLs        []string  `json:"urls,omitempty"`
	Patterns    []Pattern `json:"patterns,omitempty"`
	Collections []string  `json:"collections,omitempty"`
	// Invalidate keeps responses, but has them revalidated before their next use.
	Invalidate bool `json:"invalidate,omitempty"`
}

// Pending purges are in the memory budget. Beyond a part of it the sweep stops resting, and
// beyond a larger part each new purge waits for the sweep, though it is in force at once.
const (
	hurryDivisor    = 16
	throttleDivisor = 4
	throttleTime    = 5 * time.Second
)

// batch is purges that one sweep applies and retires together.
type batch struct {
	selection
	newest Epoch
	// files has the name of each in the purges directory.
	files map[string]bool
	// size is their memory, and reserved is how much of it the budget had room for.
	size, reserved int64
	retired        chan struct{}
}

func newBatch() *batch {
	return &batch{selection: newSelection(), files: map[string]bool{}, retired: make(chan struct{})}
}

// purges holds those that no sweep has finished with.
type purges struct {
	epoch atomic.Uint64

	mu sync.RWMutex
	// open takes new purges. sealed is being swept, or is empty.
	open, sealed *batch
	// retired is the epoch of the newest purge that has been retired, and verdicts
	// is what the retired ones did to the fetches that were then in flight.
	retired  Epoch
	verdicts map[Label]effect
}

// judge returns what the pending purges after since do to a label, and the epoch up to which that holds.
func (ps *purges) judge(l *Label, since Epoch) (effect, Epoch) {
	ps.mu.RLock()
	defer ps.mu.RUnlock()
	return ps.judgePending(l, since), Epoch(ps.epoch.Load())
}

func (ps *purges) judgePending(l *Label, since Epoch) (result effect) {
	for _, b := range [...]*batch{ps.sealed, ps.open} {
		if b.newest > since {
			result = result.and(b.judge(l, since))
		}
	}
	return result
}

// judgeFetch is judge for what is not stored yet, which no sweep has seen.
func (ps *purges) judgeFetch(l *Label) (effect, Epoch) {
	ps.mu.RLock()
	defer ps.mu.RUnlock()
	return ps.judgeRetired(l).and(ps.judgePending(l, l.Epoch)), Epoch(ps.epoch.Load())
}

// judgeRetired counts a label as purged if it was not tracked, since nothing can show that it was spared.
func (ps *purges) judgeRetired(l *Label) effect {
	if l.Epoch >= ps.retired {
		return effect{}
	}
	if verdict, tracked := ps.verdicts[*l]; tracked {
		return verdict
	}
	return effect{purged: true}
}

// spare brings a stored entry up to date with the purges, and reports whether it outlives them.
func (ps *purges) spare(e *Entry) bool {
	if checked := e.checked.Load(); checked != ps.epoch.Load() {
		e.apply(ps.judge(&e.Label, Epoch(checked)))
	}
	return !e.purged.Load()
}

// admit is spare for an entry that has just been fetched.
func (ps *purges) admit(e *Entry) bool {
	if uint64(e.Epoch) != ps.epoch.Load() {
		e.apply(ps.judgeFetch(&e.Label))
	}
	return !e.purged.Load()
}

func (e *Entry) apply(result effect, upTo Epoch) {
	if result.purged {
		e.purged.Store(true)
	}
	if result.invalid && e.Kind == Response {
		e.invalid.Store(true)
	}
	e.checked.Store(uint64(upTo))
}

// pending returns the number of purges that have not been retired, and their memory.
func (ps *purges) pending() (count int, size int64) {
	ps.mu.RLock()
	defer ps.mu.RUnlock()
	return len(ps.open.files) + len(ps.sealed.files), ps.open.size + ps.sealed.size
}

func (ps *purges) hasFile(name string) bool {
	ps.mu.RLock()
	defer ps.mu.RUnlock()
	return ps.open.files[name] || ps.sealed.files[name]
}

// Purge puts p in force. Once it has returned nil, p also holds after a crash.
//
// Each of paths is a URL without its query. It selects the entries that were fetched under
// that path with any query, unless their key has the whole of that query in it.
func (s *Store) Purge(p Purge, paths ...string) error {
	file := &purgeFile{Version: formatVersion, Purge: p, Paths: paths}
	compiled, err := compilePurge(file)
	if err != nil {
		return err
	}
	// The lease keeps a sweep from retiring the purge before its file is there to delete.
	lease := s.Lease()
	joined := s.enforce(file, compiled)
	err = s.savePurge(file)
	s.EndLease(lease)
	s.keepUpWithPurges(joined)
	return err
}

// enforce puts a purge in force, and gives it an epoch and a name unless it has them.
func (s *Store) enforce(p *purgeFile, compiled *compiledPurge) *batch {
	size := compiled.size()
	// A purge is never refused, even when fills have left no room for it.
	reserved := size * flag(s.memory.reserve(size))
	ps := &s.purges
	ps.mu.Lock()
	defer ps.mu.Unlock()
	if p.Epoch == 0 {
		p.Epoch = Epoch(ps.epoch.Add(1))
	} else if uint64(p.Epoch) > ps.epoch.Load() {
		ps.epoch.Store(uint64(p.Epoch))
	}
	if p.name == "" {
		p.name = purgeFileName(p.Epoch)
	}
	b := ps.open
	b.add(compiled, p.Epoch)
	b.newest = max(b.newest, p.Epoch)
	b.files[p.name] = true
	b.size += size
	b.reserved += reserved
	return b
}

func (s *Store) keepUpWithPurges(joined *batch) {
	_, size := s.purges.pending()
	if size <= s.memory.limit/hurryDivisor {
		return
	}
	select {
	case s.sweepNow <- struct{}{}:
	default:
	}
	if size > s.memory.limit/throttleDivisor {
		select {
		case <-joined.retired:
		case <-time.After(throttleTime):
		}
	}
}
