package watcher

import (
	"context"
	"maps"
	"time"

	"fingerpost/internal/base/watch"
	"fingerpost/internal/control/inputs"
	"fingerpost/internal/control/journal"
	"fingerpost/internal/control/live"
)

// patience is how long a part that has been read waits for others that changed at the same time.
const patience = time.Second

// result is a part that has been read.
type result struct {
	due
	reading *inputs.Reading
	began   time.Time
}

// reread reads the parts side by side, and makes each live soon after it has been read.
// If any is not a document the caller has taken reloading, which is released as soon as those are done.
func (w *Watcher) reread(ctx context.Context, in *inputs.Set, parts []due) {
	began, settings := time.Now(), countSettings(parts)
	defer live.ReleaseMemory(began)
	results := make(chan result, len(parts))
	for _, part := range parts {
		go func() { results <- result{due: part, reading: in.Read(ctx, part.Part), began: began} }()
	}
	for left := len(parts); left > 0; {
		batch := gather(results, left)
		left -= len(batch)
		if ctx.Err() == nil {
			w.apply(batch)
		}
		for _, r := range batch {
			if r.IsDocument() {
				continue
			}
			settings--
			if settings == 0 {
				w.reloading.Unlock()
			}
		}
	}
}

// gather waits for one result, and then a short while for the rest.
func gather(results <-chan result, expected int) []result {
	batch := []result{<-results}
	for timeout := time.After(patience); len(batch) < expected; {
		select {
		case r := <-results:
			batch = append(batch, r)
		case <-timeout:
			return batch
		}
	}
	return batch
}

// apply tries the parts together, since they may depend on each other, and then each alone.
func (w *Watcher) apply(batch []result) {
	var sound []result
	for _, r := range batch {
		if err := r.reading.Problems.Err(); err != nil {
			w.conclude(r, err)
		} else {
			sound = append(sound, r)
		}
	}
	together := len(sound) > 1 && w.commit(sound...) == nil
	for _, r := range sound {
		if together {
			w.conclude(r, nil)
		} else {
			w.conclude(r, w.commit(r))
		}
	}
}

func (w *Watcher) commit(results ...result) error {
	_, err := w.live.Apply(live.Change{Edit: func(in *inputs.Set) error {
		for _, r := range results {
			if err := r.reading.ApplyTo(in); err != nil {
				return err
			}
		}
		return nil
	}})
	return err
}

// conclude records how a part fared, and lets it be looked at again.
func (w *Watcher) conclude(r result, err error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	in, state := w.live.Inputs(), r.state
	if in.Config != w.config || w.parts[r.Name] != state {
		return // a reload has made the outcome void
	}
	if r.retry && err != nil {
		w.journal.RecordIfNew(r.Name, journal.ByFile, err)
	} else {
		w.journal.Record(r.Name, journal.ByFile, err)
		state.backoff.Reset()
	}
	state.busy, state.refused = false, nil
	if err == nil {
		return
	}
	// The mending may be done in a file of the version in force, or in one that only the refused version names.
	state.refused = watch.Stamps{}
	maps.Copy(state.refused, in.Stamps(r.Name).Again())
	maps.Copy(state.refused, r.reading.Stamps(r.Name))
	// A large file that stays broken must not keep a processor busy.
	state.retryAt = time.Now().Add(max(state.backoff.Next(), min(20*time.Since(r.began), time.Minute)))
}
