package live

import (
	"errors"
	"maps"
	"slices"

	"fingerpost/internal/base/panics"
)

// errOvertaken says that a build cannot go live, because of another change to one of its roles.
var errOvertaken = errors.New("another change got there first")

// commit makes the drafts live with the products of b. held are the roles that the caller has reserved.
func (l *Live) commit(b *build, held []Role, drafts ...*Draft) (next *State, err error) {
	err = panics.Catch(func() error {
		previous, swapped, err := l.swap(b, held, drafts)
		if err == nil {
			next = swapped
			l.options.Committed(previous, next)
		}
		return err
	})
	return next, err
}

// swap is all of a change that runs under the lock. It applies the edits to the newest inputs,
// so it loses nothing that other roles have committed since b was built.
func (l *Live) swap(b *build, held []Role, drafts []*Draft) (previous, next *State, err error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.frozen {
		return nil, nil, ErrFrozen
	}
	previous = l.State()
	in, err := edited(previous, drafts...)
	if err != nil {
		return nil, nil, err
	}
	next = &State{Inputs: in, roles: previous.roles, products: maps.Clone(previous.products)}
	affected := previous.affected(in)
	for _, role := range affected {
		reservedByAnother := slices.Contains(l.rebuilding, role) && !slices.Contains(held, role)
		if reservedByAnother || !b.fits(role, previous, in) {
			for _, draft := range drafts {
				draft.needs = affected
			}
			return nil, nil, errOvertaken
		}
		next.products[role] = b.products[role]
	}
	if err := l.save(in); err != nil {
		return nil, nil, err
	}
	for _, role := range next.roles {
		role.Activate(in, next.products[role])
	}
	l.state.Store(next)
	close(l.changed)
	l.changed = make(chan struct{})
	return previous, next, nil
}
