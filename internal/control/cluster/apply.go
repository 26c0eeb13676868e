package cluster

import (
	"cmp"
	"errors"
	"maps"
	"slices"
	"time"

	"fingerpost/internal/base/timing"
)

// An entry that the state refused is tried again, since a link in it may have been down or the disk full.
const firstPatience, lastPatience = time.Second, 5 * time.Minute

// Retry offers the state every entry that it has not taken. Call it when the configuration has changed.
func (c *Cluster) Retry() {
	ch := c.changes
	ch.mu.Lock()
	defer ch.mu.Unlock()
	for _, e := range ch.entries {
		e.retryAt, e.resumeAt, e.patience = time.Time{}, time.Time{}, 0
	}
	ch.wake.raise()
}

// task is an entry, and the targets that have yet to take it.
type task struct {
	*entry
	targets []string
}

// keepApplying runs apart from the watch, so that a slow change does not make NATS think the member dead.
func (ch *changes) keepApplying() {
	for timing.SleepOrWake(ch.ctx, firstPatience, ch.wake) {
		if !ch.frozen.Load() {
			ch.dispatch()
		}
	}
}

// dispatch starts each task whose targets are free, in a goroutine of its own: an entry waits only for earlier ones for the same targets.
func (ch *changes) dispatch() {
	ch.mu.Lock()
	defer ch.mu.Unlock()
	if !ch.level {
		return
	}
	now := time.Now()
	due := ch.due(now)
	for _, t := range due {
		if !now.Before(t.resumeAt) && !slices.ContainsFunc(t.targets, func(target string) bool { return ch.busy[target] != nil }) {
			ch.start(t)
		}
	}
	ch.noteProgress(due)
}

// due finds, for each target, the newest usable entry, if the target has yet to take it. It is called with mu held.
func (ch *changes) due(now time.Time) (due []task) {
	claimed := map[string]bool{}
	for _, e := range slices.Backward(ch.entries) {
		t := task{entry: e}
		if !e.unreadable && !now.Before(e.retryAt) {
			all, _ := ch.options.State.Targets(e.Change)
			for _, target := range all {
				if !claimed[target] && e.after(ch.applied[target]) {
					t.targets = append(t.targets, target)
				}
				claimed[target] = true
			}
		}
		if t.targets != nil {
			due = append(due, t)
		} else {
			e.Missed = e.Time // if it is applied after all, that is late
		}
	}
	return due
}

// start is called with mu held.
func (ch *changes) start(t task) {
	for _, target := range t.targets {
		ch.busy[target] = t.entry
	}
	own, record := ch.own[t.ID], t.record
	ch.tasks.Go(func() {
		if own != nil {
			ch.finish(t, own.apply(t.targets))
			return
		}
		change, err := ch.changeOf(record)
		if err == nil {
			err = ch.options.State.Apply(ch.ctx, change, t.targets)
		}
		ch.finish(t, err)
	})
}

func (ch *changes) finish(t task, err error) {
	defer ch.wake.raise()
	ch.mu.Lock()
	defer ch.mu.Unlock()
	for _, target := range t.targets {
		delete(ch.busy, target)
	}
	switch {
	case err == nil:
		t.failure = nil
		for _, target := range t.targets {
			ch.applied[target] = t.stamp
		}
		ch.memory.wake.raise()
	case errors.Is(err, ErrUnavailable) || ch.frozen.Load() || ch.ctx.Err() != nil:
		t.resumeAt = time.Now().Add(firstPatience / 2) // before the next round of keepApplying
	default:
		if t.failure == nil {
			ch.reportSkipped(t.Key, t.Sequence, err)
		}
		t.patience = min(max(2*t.patience, firstPatience), lastPatience)
		t.failure, t.retryAt = err, time.Now().Add(t.patience)
	}
}

// noteProgress moves the version up to the oldest entry that is still to be dealt with, and
// answers the callers whose changes have been. It is called with mu held.
func (ch *changes) noteProgress(due []task) {
	unfinished := maps.Clone(ch.busy)
	for _, t := range due {
		for _, target := range t.targets {
			unfinished[target] = cmp.Or(unfinished[target], t.entry)
		}
	}
	version := ch.received
	for _, e := range unfinished {
		version = min(version, max(e.Sequence-1, ch.version)) // trying an old entry again is no step back
	}
	if version != ch.version {
		ch.version = version
		ch.memory.wake.raise()
		ch.roster.news.raise()
	}
	for id, own := range ch.own {
		if own.back() && ch.dealtWith(own, unfinished) {
			own.outcome <- cmp.Or(own.entry, &entry{}).failure
			delete(ch.own, id)
		}
	}
	ch.link.notify()
}

// dealtWith reports whether each target of a change has taken it or a later one, or has nothing left to take.
func (ch *changes) dealtWith(own *ownChange, unfinished map[string]*entry) bool {
	targets, _ := ch.options.State.Targets(own.change)
	return !slices.ContainsFunc(targets, func(target string) bool {
		taken := own.entry != nil && !own.entry.after(ch.applied[target])
		return !taken && unfinished[target] != nil
	})
}

func (ch *changes) reportSkipped(key string, sequence uint64, err error) {
	ch.log.Error("an entry in the cluster's bucket is skipped; the last good one stays", "entry", key, "state-version", sequence, "error", err)
}

// skipped lists the entries that could not be used, and that no later one has replaced.
func (ch *changes) skipped() (problems []Problem) {
	ch.mu.Lock()
	defer ch.mu.Unlock()
	seen := map[string]bool{}
	for _, e := range slices.Backward(ch.entries) {
		targets, _ := ch.options.State.Targets(e.Change)
		wanted := slices.ContainsFunc(targets, func(target string) bool { return e.after(ch.applied[target]) })
		if e.failure != nil && !seen[e.Key] && (e.unreadable || wanted) {
			problems = append(problems, Problem{Entry: e.Key, StateVersion: e.Sequence, Error: e.failure.Error()})
		}
		seen[e.Key] = true
	}
	return problems
}
