package live

import (
	"errors"

	"fingerpost/internal/base/diag"
	"fingerpost/internal/base/panics"
	"fingerpost/internal/control/inputs"
)

// Draft is a change on its way to being live.
type Draft struct {
	live   *Live
	change Change
	// earlier is all that the change has been probed and built into so far.
	earlier map[Role][]Product
	// alone is the build that has this change and no other. It is nil if there was no room for one.
	alone *build

	// While the draft waits for a rebuild, needs are the roles that it affects.
	needs []Role
	done  chan outcome
}

type outcome struct {
	state *State
	err   error
}

// build is what some changes make of a state. It has products only for the roles that they affect.
type build struct {
	base     *State
	inputs   *inputs.Set
	products map[Role]Product
}

// fits reports whether the build's product for a role may replace current's, with the inputs in.
// A product is joined to what was live when it was built, so that must still be live.
func (b *build) fits(role Role, current *State, in *inputs.Set) bool {
	return b != nil && b.products[role] != nil && b.base.products[role] == current.products[role] && !role.Differs(b.inputs, in)
}

// edited returns a copy of a state's inputs with the drafts' changes.
func edited(base *State, drafts ...*Draft) (*inputs.Set, error) {
	in := base.Inputs.Clone()
	for _, draft := range drafts {
		if err := panics.Catch(func() error { return draft.change.Edit(in) }); err != nil {
			return nil, err
		}
	}
	return in, nil
}

func (l *Live) probe(change Change) (*Draft, error) {
	if l.Frozen() {
		return nil, ErrFrozen
	}
	draft, base := &Draft{live: l, change: change, earlier: map[Role][]Product{}}, l.State()
	in, err := edited(base, draft)
	if err != nil {
		return nil, err
	}
	return draft, panics.Catch(func() error {
		for _, role := range base.affected(in) {
			if probed := role.Probe(l.ctx, in); probed != nil {
				draft.earlier[role] = []Product{probed}
			}
		}
		return nil
	})
}

func (d *Draft) buildAlone() (err error) {
	d.alone, err = d.live.build(d)
	if err != nil {
		return err
	}
	for role, product := range d.alone.products {
		d.earlier[role] = append(d.earlier[role], product)
	}
	return nil
}

// build builds the drafts together on top of the live state.
func (l *Live) build(drafts ...*Draft) (*build, error) {
	base := l.State()
	in, err := edited(base, drafts...)
	if err != nil {
		return nil, err
	}
	b := &build{base: base, inputs: in, products: map[Role]Product{}}
	return b, panics.Catch(func() error {
		var problems diag.List
		for _, role := range base.affected(in) {
			var earlier []Product
			for _, draft := range drafts {
				earlier = append(earlier, draft.earlier[role]...)
			}
			product, found := role.Build(in, earlier)
			b.products[role], problems = product, diag.Distinct(problems, found)
		}
		if problems.HasErrors() {
			return BuildError{problems}
		}
		return nil
	})
}

// Commit makes the change live and durable, and returns the first state that has it.
// If the state has moved on since the change was built, it is built again.
func (d *Draft) Commit() (*State, error) {
	staged, err := d.stage()
	var state *State
	if err == nil {
		state, err = d.live.commit(d.alone, nil, d)
	}
	if errors.Is(err, errOvertaken) {
		state, err = d.awaitRebuild()
	}
	if unsynced := d.live.finishSaving(staged); err == nil && unsynced != nil {
		return nil, unsynced
	}
	return state, err
}
