package cluster

import (
	"cmp"
	"errors"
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
		e.retryAt, e.patience = time.Time{}, 0
	}
	ch.wake.raise()
}

// keepApplying runs apart from the watch, so that a slow change does not make NATS think the member dead.
func (ch *changes) keepApplying() {
	for timing.SleepOrWake(ch.ctx, firstPatience, ch.wake) {
		if !ch.frozen.Load() && ch.applyNext() {
			ch.wake.raise()
		}
	}
}

// applyNext reports whether there may be more to do at once.
func (ch *changes) applyNext() bool {
	e, targets, apply := ch.next()
	if e == nil {
		return false
	}
	var err error
	if apply != nil {
		err = apply(targets)
	} else if change, fetchErr := ch.changeOf(e); fetchErr != nil {
		err = fetchErr
	} else {
		err = ch.options.State.Apply(ch.ctx, change, targets)
	}
	if err != nil && (errors.Is(err, ErrUnavailable) || ch.frozen.Load() || ch.ctx.Err() != nil) {
		return false // no fault of the entry's
	}
	ch.mu.Lock()
	defer ch.mu.Unlock()
	if err != nil {
		if e.failure == nil {
			ch.reportSkipped(e.Key, e.Sequence, err)
		}
		e.patience = min(max(2*e.patience, firstPatience), lastPatience)
		e.failure, e.retryAt = err, time.Now().Add(e.patience)
		return true
	}
	e.failure = nil
	for _, target := range targets {
		ch.applied[target] = e.stamp
	}
	ch.memory.wake.raise()
	return true
}

// next finds, for each target, the newest usable entry that it has yet to take, and returns the oldest
// of those. If there is none, the state reflects all that has been received, and its version says so.
func (ch *changes) next() (oldest *entry, targets []string, apply func([]string) error) {
	ch.mu.Lock()
	defer ch.mu.Unlock()
	if !ch.level {
		return nil, nil, nil
	}
	claimed, now := map[string]bool{}, time.Now()
	for _, e := range slices.Backward(ch.entries) {
		if e.unreadable || now.Before(e.retryAt) {
			continue
		}
		var due []string
		all, _ := ch.options.State.Targets(e.Change)
		for _, target := range all {
			if !claimed[target] && e.after(ch.applied[target]) {
				due = append(due, target)
			}
			claimed[target] = true
		}
		if due != nil {
			oldest, targets = e, due
		}
	}
	if oldest == nil {
		ch.setVersion(ch.received)
		return nil, nil, nil
	}
	if own := ch.own[oldest.ID]; own != nil {
		apply = own.apply
	}
	return oldest, targets, apply
}

// setVersion also answers the callers whose changes have been dealt with. It is called with mu held.
func (ch *changes) setVersion(version uint64) {
	if version != ch.version {
		ch.version = version
		ch.memory.wake.raise()
		ch.roster.news.raise()
	}
	for _, e := range ch.entries {
		e.Missed = e.Time // if it is applied after all
	}
	for id, own := range ch.own {
		if own.back() {
			own.outcome <- cmp.Or(own.entry, &entry{}).failure
			delete(ch.own, id)
		}
	}
	ch.link.notify()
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
