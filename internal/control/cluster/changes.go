package cluster

import (
	"context"
	"slices"
	"sync"
	"time"
)

// Change is a push or a drain. It replaces every earlier one under its key.
type Change struct {
	// Key is dot-separated words of letters, digits, "-", "_" and "=".
	Key      string `json:"-"`
	Document []byte `json:"-"`
	Drained  *bool  `json:"drained,omitempty"`
	// Overrides is the digest of the configured file that the document replaced on the member that took it.
	Overrides string `json:"overrides-sha256,omitempty"`
	// AnyRole says that metadata was pushed without naming a role.
	AnyRole bool `json:"any-role,omitempty"`
	// Missed is when a change was stored, if it reaches this member late; otherwise it is zero.
	Missed time.Time `json:"-"`
}

// State is what changes are made to.
type State interface {
	// Targets names the parts of this member's state that a change sets, which may be none. Keys may share targets.
	// It is an error if no member of this version could use the change. The document is not fetched for this.
	// It is called often and under a lock, so it must not wait.
	Targets(change Change) ([]string, error)
	// Apply makes a change live, and durable, in some of its targets. If it fails nothing has changed.
	// Calls for different targets run at the same time, and those for one target in the order of the bucket.
	Apply(ctx context.Context, change Change, targets []string) error
}

// record is the value of an entry in the bucket. A document is in Gzip, or if that would be too large, in Object.
type record struct {
	ID     string `json:"id"`
	Member string `json:"member"`
	Change
	Gzip   []byte `json:"gzip,omitempty"`
	Object string `json:"object,omitempty"`
}

// entry is a record as this member has met it.
type entry struct {
	stamp
	record
	// failure is why the entry is skipped. It is tried again at retryAt, unless it is unreadable.
	failure    error
	unreadable bool
	retryAt    time.Time
	patience   time.Duration
	// resumeAt delays an entry that failed through no fault of its own. Meanwhile no older one takes its place.
	resumeAt time.Time
}

// changes is the member's copy of the bucket, and how far its state has followed.
type changes struct {
	*Cluster
	tail        *tail
	wake, dirty signal

	mu      sync.Mutex
	entries []*entry // oldest first
	// applied is, for each target, the entry that last set it.
	applied map[string]stamp
	// busy is, for each target, the entry that is being applied to it.
	busy map[string]*entry
	// own holds the changes that this member's callers are waiting for, by record.
	own map[string]*ownChange
	// received is the last sequence number taken, and version the last that the state reflects.
	received, version uint64
	// level says that the copy is whole: until then an entry may be one that a later one has replaced.
	level bool
}

func newChanges(c *Cluster) *changes {
	ch := &changes{
		Cluster: c, wake: newSignal(), dirty: newSignal(), own: map[string]*ownChange{}, busy: map[string]*entry{},
		applied: c.memory.recalled.Applied, version: c.memory.recalled.Version,
	}
	ch.tail = newTail(c.bucket("state", history), ch, stamp{})
	return ch
}

func (ch *changes) begin(anew, _ bool) error {
	ch.mu.Lock()
	defer ch.mu.Unlock()
	ch.level = false
	if anew {
		ch.entries, ch.received = nil, 0
	}
	return nil
}

func (ch *changes) take(m message) {
	e := &entry{stamp: m.stamp}
	if !m.deleted {
		e.record, e.failure = decode[record](m.data)
		if e.failure == nil {
			e.Key = m.key
			_, e.failure = ch.options.State.Targets(e.Change)
		}
		e.unreadable = e.failure != nil
		if e.unreadable {
			ch.reportSkipped(m.key, m.Sequence, e.failure)
		}
	}
	e.Key = m.key
	ch.mu.Lock()
	defer ch.mu.Unlock()
	for id, own := range ch.own {
		own.passed = m.Sequence
		if id == e.ID {
			own.entry = e
		}
	}
	if !ch.level {
		e.Missed = m.Time
	}
	kept := 0
	if !m.deleted {
		ch.entries, kept = append(ch.entries, e), history
	}
	for i, old := range slices.Backward(ch.entries) {
		if old.Key == m.key {
			kept--
			if kept < 0 {
				ch.entries[i] = nil
			}
		}
	}
	ch.entries, ch.received = slices.DeleteFunc(ch.entries, func(e *entry) bool { return e == nil }), m.Sequence
	if ch.level {
		ch.wake.raise()
	}
}

func (ch *changes) caughtUp() {
	ch.mu.Lock()
	news := !ch.level || ch.version != ch.received || len(ch.own) > 0
	ch.level = true
	ch.mu.Unlock()
	if news {
		ch.wake.raise()
	}
	ch.noteHealth(nil)
}

func (ch *changes) interrupted(_ *session, err error) { ch.noteHealth(err) }

func (ch *changes) settled() bool {
	ch.mu.Lock()
	defer ch.mu.Unlock()
	return ch.level && ch.version == ch.received
}

func (ch *changes) stateVersion() uint64 {
	ch.mu.Lock()
	defer ch.mu.Unlock()
	return ch.version
}
