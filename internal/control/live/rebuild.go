package live

import (
	"errors"
	"slices"
)

// A rebuild reserves its roles: until it ends, no other change to them commits. Without that, a stream of quick
// changes would overtake a slow one for ever. It costs those changes little. They have been probed, and so have
// the ones in the rebuild, which also reuses its members' earlier builds.

func (d *Draft) awaitRebuild() (*State, error) {
	d.done = make(chan outcome, 1)
	l := d.live
	l.mu.Lock()
	l.pending = append(l.pending, d)
	l.startRebuilds()
	l.mu.Unlock()
	result := <-d.done
	return result.state, result.err
}

// startRebuilds starts a rebuild for each group of pending changes whose roles are free. The caller holds mu.
func (l *Live) startRebuilds() {
	for {
		drafts, roles := l.takeGroup()
		if drafts == nil {
			return
		}
		l.rebuilding = append(l.rebuilding, roles...)
		go l.rebuild(drafts, roles)
	}
}

// takeGroup removes from pending the oldest change that can be rebuilt now, and those that share a role with it.
func (l *Live) takeGroup() (group []*Draft, roles []Role) {
	// A change that needs several roles holds back later ones, or they might never all be free at once.
	blocked := slices.Clone(l.rebuilding)
	var left []*Draft
	for _, draft := range l.pending {
		switch {
		case overlap(draft.needs, blocked):
			blocked, left = append(blocked, draft.needs...), append(left, draft)
		case group == nil || overlap(draft.needs, roles):
			group, roles = append(group, draft), append(roles, draft.needs...)
		default:
			left = append(left, draft)
		}
	}
	l.pending = left
	return group, roles
}

func overlap(a, b []Role) bool {
	return slices.ContainsFunc(a, func(role Role) bool { return slices.Contains(b, role) })
}

func (l *Live) rebuild(drafts []*Draft, held []Role) {
	again := l.settle(drafts, held)
	l.mu.Lock()
	defer l.mu.Unlock()
	l.rebuilding = slices.DeleteFunc(l.rebuilding, func(role Role) bool { return slices.Contains(held, role) })
	l.pending = append(again, l.pending...)
	l.startRebuilds()
}

// settle commits the drafts together. If that fails it tries each half, so that a bad change fails alone.
// It returns the drafts that turned out to affect a role which is not held.
func (l *Live) settle(drafts []*Draft, held []Role) (again []*Draft) {
	var state *State
	b, err := l.build(drafts...)
	if err == nil {
		state, err = l.commit(b, held, drafts...)
	}
	switch half := len(drafts) / 2; {
	case errors.Is(err, errOvertaken):
		return drafts
	case err != nil && half > 0:
		return slices.Concat(l.settle(drafts[:half], held), l.settle(drafts[half:], held))
	}
	for _, draft := range drafts {
		draft.done <- outcome{state, err}
	}
	return nil
}
