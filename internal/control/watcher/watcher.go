// Package watcher makes changed files live. It looks at them twice a second, and reads each
// part of the inputs apart, so that a broken file or a slow link holds up no other.
package watcher

import (
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"fingerpost/internal/base/panics"
	"fingerpost/internal/base/timing"
	"fingerpost/internal/base/watch"
	"fingerpost/internal/control/config"
	"fingerpost/internal/control/inputs"
	"fingerpost/internal/control/journal"
	"fingerpost/internal/control/live"
)

// interval is the time between looks at the files. A file is read only when it
// looks the same twice, since one that is being written may be valid and yet not whole.
const interval = 500 * time.Millisecond

// A part that was refused is read again even if its files do not change: the process may
// have been out of descriptors, or a link may have been down.
const firstRetry, lastRetry = time.Second, 10 * time.Second

// Watcher watches the files of the live inputs.
type Watcher struct {
	live    *live.Live
	journal *journal.Journal
	// reloading is held by a reload. Zones keep serial numbers and keys on disk, so two readings of them must not overlap.
	reloading *sync.Mutex
	readings  sync.WaitGroup

	mu     sync.Mutex
	config *config.Config
	parts  map[string]*watched
}

// watched is what is known of one part's files. Its fields are guarded by the Watcher's mu.
type watched struct {
	// seen is how the files looked last time.
	seen watch.Stamps
	busy bool
	// refused is how they looked when they were last refused. It is nil if they were not.
	refused watch.Stamps
	retryAt time.Time
	backoff timing.Backoff
}

// due is a part that is to be read.
type due struct {
	inputs.Part
	state *watched
	// retry says that the files are as they were when they were refused.
	retry bool
}

// New returns a Watcher. It holds reloading while it reads any part that is not a document.
func New(l *live.Live, j *journal.Journal, reloading *sync.Mutex) *Watcher {
	return &Watcher{live: l, journal: j, reloading: reloading}
}

// Run watches until ctx ends.
func (w *Watcher) Run(ctx context.Context) {
	defer w.readings.Wait()
	for pause := interval; timing.Sleep(ctx, pause); {
		began := time.Now()
		err := panics.Catch(func() error {
			w.look(ctx, began)
			return nil
		})
		w.journal.RecordIfNew("watcher", journal.ByFile, err)
		// With very many files, looking at them may take no more than a fiftieth of the time.
		pause = min(max(interval, 50*time.Since(began)), 10*time.Second)
	}
}

// look starts to read the parts that are due.
func (w *Watcher) look(ctx context.Context, now time.Time) {
	if w.live.Frozen() {
		return
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	in := w.live.Inputs()
	if in.Config != w.config {
		w.config, w.parts = in.Config, map[string]*watched{}
	}
	var parts []due
	urgent := false
	for _, part := range in.Parts() {
		if w.parts[part.Name] == nil {
			w.parts[part.Name] = &watched{backoff: timing.Backoff{First: firstRetry, Longest: lastRetry}}
		}
		state := w.parts[part.Name]
		if !state.busy && w.hasSettled(part.Name, state, in.Stamps(part.Name)) {
			retry := state.refused != nil && state.seen.Equal(state.refused)
			parts = append(parts, due{Part: part, state: state, retry: retry})
			urgent = urgent || !retry || !now.Before(state.retryAt)
		}
	}
	// A refused part goes along with any other, which may be the very change that it needs.
	if urgent {
		w.start(ctx, in, parts)
	}
}

// start reads parts in the background. During a reload it leaves out those that are not documents, until a later look.
func (w *Watcher) start(ctx context.Context, in *inputs.Set, parts []due) {
	locked := countSettings(parts) > 0 && w.reloading.TryLock()
	if locked && w.live.Inputs().Config != in.Config {
		w.reloading.Unlock()
		return // a reload has just read them all
	}
	if !locked && countSettings(parts) > 0 {
		parts = slices.DeleteFunc(parts, func(part due) bool { return !part.IsDocument() || part.retry && time.Now().Before(part.state.retryAt) })
	}
	for _, part := range parts {
		part.state.busy = true
	}
	w.readings.Go(func() { w.reread(ctx, in, parts) })
}

// countSettings counts the parts that are not documents.
func countSettings(parts []due) (n int) {
	for _, part := range parts {
		if !part.IsDocument() {
			n++
		}
	}
	return n
}

// hasSettled reports whether a part's files differ from those in force, and look as they did last time.
func (w *Watcher) hasSettled(part string, state *watched, inForce watch.Stamps) bool {
	files := watch.Stamps{}
	maps.Copy(files, inForce)
	maps.Copy(files, state.refused)
	before := state.seen
	state.seen = files.Again()
	if !state.seen.Equal(inForce) {
		return state.seen.Equal(before)
	}
	if state.refused != nil {
		state.refused = nil
		w.journal.Forget(part, journal.ByFile)
	}
	return false
}
