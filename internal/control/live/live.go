// Package live is the one way in which the running state changes. A reload, a changed file,
// a pull and a push each become a Change, and take these steps:
//
//  1. Probe: ask peers for what the change makes it necessary to know.
//  2. Build it alone, on top of the live state. A change that fails here has touched nothing.
//  3. Write its documents to disk, under temporary names.
//  4. Commit, unless another change to the same role got there first: rename the files and swap pointers.
//
// Only the last step takes the lock. A change that was overtaken is merged with all others that wait for
// the same role into one rebuild, and nothing may overtake that: see rebuild.go.
package live

import (
	"context"
	"errors"
	"log/slog"
	"runtime/debug"
	"sync"
	"sync/atomic"
	"time"

	"fingerpost/internal/base/diag"
	"fingerpost/internal/control/inputs"
)

// Errors of a change that are no fault of what was sent.
var (
	ErrFrozen    = errors.New("this process is handing over or stopping")
	ErrNotStored = errors.New("cannot write to the state directory")
)

// BuildError says that inputs which are sound alone cannot be used together. Its list may speak of any of them.
type BuildError struct{ diag.List }

func (e BuildError) Unwrap() error { return e.List }

// maxLoneBuilds bounds the memory that builds take. Further changes are merged from the start.
const maxLoneBuilds = 4

// Change is an edit of the inputs. All that is slow in making it, such as reading and parsing, has been done.
type Change struct {
	// Owner, unless empty, makes the change take turns with others that have the same, so
	// that one partner cannot start many builds at once.
	Owner string
	// Edit changes a copy of the inputs. It is called several times, on ever newer inputs and
	// at last under the lock, so it must be quick and have no other effect.
	Edit func(*inputs.Set) error
}

// Options describe a Live.
type Options struct {
	Roles  []Role
	Logger *slog.Logger
	// Committed is called after each commit, outside the lock and before the change returns.
	Committed func(previous, next *State)
}

// Live holds the running state.
type Live struct {
	options Options
	// ctx bounds the probes. A caller's own would cut them short if it left, and a dCDN would look down.
	ctx        context.Context
	state      atomic.Pointer[State]
	loneBuilds chan struct{}

	// mu is held for commits, never while anything is read, fetched or built. No viewer's request takes it.
	mu      sync.Mutex
	changed chan struct{} // closed by the next commit
	frozen  bool
	turns   map[string]*sync.Mutex // by owner
	// pending are the changes that wait for a rebuild, oldest first, and rebuilding the roles that one has reserved.
	pending    []*Draft
	rebuilding []Role
}

// New returns a Live with empty inputs. Probes end with ctx.
func New(ctx context.Context, o Options) *Live {
	l := &Live{
		options: o, ctx: ctx, loneBuilds: make(chan struct{}, maxLoneBuilds),
		changed: make(chan struct{}), turns: map[string]*sync.Mutex{},
	}
	l.state.Store(&State{Inputs: inputs.Empty(), roles: o.Roles, products: map[Role]Product{}})
	return l
}

// State returns the live state.
func (l *Live) State() *State { return l.state.Load() }

// Inputs returns the live state's inputs.
func (l *Live) Inputs() *inputs.Set { return l.State().Inputs }

// Watch returns the live inputs, and a channel that the next commit closes.
func (l *Live) Watch() (*inputs.Set, <-chan struct{}) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.Inputs(), l.changed
}

// Freeze refuses commits, or allows them again. A process that is handing over to a
// successor must not acknowledge what the successor will never read.
func (l *Live) Freeze(frozen bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.frozen = frozen
}

// Frozen reports whether commits are refused.
func (l *Live) Frozen() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.frozen
}

// Apply makes a change live, and returns the first state that has it.
func (l *Live) Apply(change Change) (*State, error) {
	draft, err := l.probe(change)
	if err != nil {
		return nil, err
	}
	defer l.takeTurn(change.Owner)()
	select {
	case l.loneBuilds <- struct{}{}:
		err = draft.buildAlone()
		<-l.loneBuilds
	default:
	}
	if err != nil {
		return nil, err
	}
	return draft.Commit()
}

// Rehearse probes and builds a change, to learn whether it is sound. The caller may Commit the result, or drop it.
func (l *Live) Rehearse(change Change) (*Draft, error) {
	draft, err := l.probe(change)
	if err != nil {
		return nil, err
	}
	defer l.takeTurn(change.Owner)()
	if err := draft.buildAlone(); err != nil {
		return nil, err
	}
	return draft, nil
}

// takeTurn waits for the owner's other changes. The caller ends its turn with done.
func (l *Live) takeTurn(owner string) (done func()) {
	if owner == "" {
		return func() {}
	}
	l.mu.Lock()
	if l.turns[owner] == nil {
		l.turns[owner] = new(sync.Mutex)
	}
	turn := l.turns[owner]
	l.mu.Unlock()
	turn.Lock()
	return turn.Unlock
}

var releasing sync.Mutex

// ReleaseMemory hands memory back to the system if the change that began at the given time was slow.
// Loading a large table leaves several times its size in garbage, which an idle collector would keep for minutes.
func ReleaseMemory(began time.Time) {
	if time.Since(began) > 100*time.Millisecond && releasing.TryLock() {
		defer releasing.Unlock()
		debug.FreeOSMemory()
	}
}
