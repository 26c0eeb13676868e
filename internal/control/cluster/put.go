package cluster

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"time"
)

// ownChange is a change on its way from this member to the bucket and back.
type ownChange struct {
	change  Change
	apply   func(targets []string) error
	outcome chan error
	// sequence is where it was stored, and passed the last entry taken since it was sent.
	sequence, passed uint64
	// entry stays nil if so many changes followed at once that the bucket never delivered this one.
	entry *entry
}

func (own *ownChange) back() bool {
	return own.entry != nil || own.sequence > 0 && own.passed >= own.sequence
}

// echoTimeout bounds the wait for a member's own change to come back through its watch.
const echoTimeout = 10 * time.Second

// Put stores a change for the whole fleet, and returns once it is live here or a later one has replaced it.
// When its turn comes apply is called in place of [State.Apply], so that work done to validate it need not be repeated.
// It waits for no change to other targets.
func (c *Cluster) Put(ctx context.Context, change Change, apply func(targets []string) error) error {
	if c.frozen.Load() {
		return fmt.Errorf("%w to this process, which is handing over or stopping", ErrUnavailable)
	}
	s, err := c.link.usable(ctx, c.changes.tail.stream)
	if err != nil {
		return err
	}
	ch, r := c.changes, record{ID: rand.Text(), Member: c.options.Member, Change: change}
	if change.Document != nil {
		defer ch.dirty.raise()
		if err := c.attach(ctx, s, &r); err != nil {
			return fmt.Errorf("%w: cannot store the document: %w", ErrUnavailable, err)
		}
	}
	own := &ownChange{change: change, apply: apply, outcome: make(chan error, 1)}
	ch.mu.Lock()
	ch.own[r.ID] = own
	ch.mu.Unlock()
	defer func() {
		ch.mu.Lock()
		defer ch.mu.Unlock()
		delete(ch.own, r.ID)
	}()
	sequence, err := c.store(ctx, s, ch.tail.stream.prefix+change.Key, r.ID, encode(r))
	if err != nil {
		return err
	}
	ch.mu.Lock()
	own.sequence = sequence
	ch.mu.Unlock()
	ch.wake.raise()
	ch.tail.expect(sequence)
	return ch.awaitOutcome(ctx, own)
}

func (ch *changes) awaitOutcome(ctx context.Context, own *ownChange) error {
	for waiting := true; waiting; {
		select {
		case err := <-own.outcome:
			if err != nil {
				return errors.New("the cluster has stored the change, but this member cannot use it: " + err.Error())
			}
			return nil
		case <-ctx.Done():
			waiting = false
		case <-ch.ctx.Done():
			waiting = false
		case <-time.After(echoTimeout):
			// Building a large table may take any time, so the wait ends only if something else holds it up.
			ch.mu.Lock()
			waiting = own.back() && ch.level && !ch.frozen.Load()
			ch.mu.Unlock()
		}
	}
	return errors.New("the cluster has stored the change, but it is not live on this member yet")
}
