package cluster

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"

	"fingerpost/internal/base/timing"
	"fingerpost/internal/control/triggers"
)

// command is a message in the trigger stream. Its subject ends with the trigger's id.
type command struct {
	// Gzip is the Trigger Specification, unless the command cancels it.
	Gzip   []byte `json:"gzip,omitempty"`
	Cancel bool   `json:"cancel,omitempty"`
}

// result is a message in the stream of results. Its subject, ID.MEMBER.OUTCOME, says nearly all, so that
// one listing of subjects gives a trigger's progress and no node need hear the results of all others.
type result struct {
	Errors   []triggers.Error   `json:"errors,omitempty"`
	Warnings []triggers.Warning `json:"warnings,omitempty"`
}

// The outcomes in a result's subject. Its message need be read only if it has not simply succeeded.
const succeeded, warned, failed = "done", "warned", "failed"

func (r *result) outcome() string {
	switch {
	case len(r.Errors) > 0:
		return failed
	case len(r.Warnings) > 0:
		return warned
	}
	return succeeded
}

// withoutURLs is for a result that is too large for one message.
func (r *result) withoutURLs() (brief result) {
	if len(r.Errors) > 0 {
		first := r.Errors[0]
		brief.Errors = []triggers.Error{{Code: first.Code, Description: first.Description + " (too many URLs failed to list them)"}}
	}
	for _, w := range r.Warnings {
		brief.Warnings = append(brief.Warnings, triggers.Warning{Description: w.Description})
	}
	return brief
}

// job is a trigger whose result JetStream does not have yet.
type job struct {
	id string
	// before is the place in the stream from which it would be read again.
	before stamp
	cancel context.CancelCauseFunc
	result *result // nil until it has finished
}

// triggerLog carries out, on this node, the triggers that any node took.
type triggerLog struct {
	*Cluster
	local   triggers.Executor
	tail    *tail
	results stream
	// onLevel is called before level is first set.
	onLevel func()
	level   atomic.Bool
	wake    signal

	mu    sync.Mutex
	taken stamp
	jobs  []*job
}

// ShareTriggers returns an Executor for the whole fleet, given this node's. It must come before Start.
// caughtUp is called once, when the node has applied the purges that it missed while it was down.
func (c *Cluster) ShareTriggers(local triggers.Executor, caughtUp func()) triggers.Executor {
	t := &triggerLog{Cluster: c, local: local, results: c.expiringStream("results"), onLevel: caughtUp, wake: newSignal(), taken: c.memory.recalled.Triggers}
	t.tail = newTail(c.expiringStream("triggers"), t, t.taken)
	c.triggers = t
	return fleetExecutor{t}
}

func (t *triggerLog) begin(anew, expired bool) error {
	if anew {
		t.log.Warn("the trigger stream was made anew; any trigger that this node missed in the old one is lost")
	}
	if !expired {
		return nil
	}
	t.log.Warn("triggers expired while this node was away, so it purges everything")
	everything := triggers.Selection{ContentPatterns: []triggers.Pattern{{Pattern: "*"}}}
	_, err := t.local.Begin(t.ctx, "", &triggers.Spec{Type: triggers.Purge, Selection: everything})
	return err
}

// readCommand returns nil for a cancellation.
func readCommand(data []byte) (*triggers.Spec, error) {
	read, err := decode[command](data)
	if err != nil || read.Cancel {
		return nil, err
	}
	text, err := unpack(read.Gzip, 2*triggers.MaxCommandSize)
	if err != nil {
		return nil, err
	}
	spec := new(triggers.Spec)
	if err := json.Unmarshal(text, spec); err != nil {
		return nil, err
	}
	if !slices.Contains([]triggers.Type{triggers.Purge, triggers.Invalidate, triggers.Preposition}, spec.Type) {
		return nil, fmt.Errorf("this version does not know the type %.40q", spec.Type)
	}
	return spec, nil
}

// take returns once a purge is in force. Prepositioning goes on beside the stream.
func (t *triggerLog) take(m message) {
	defer t.link.notify()
	ctx, cancel := context.WithCancelCause(t.ctx)
	j, outcome := &job{id: fromToken(m.key), cancel: cancel}, triggers.Outcome{}
	spec, err := readCommand(m.data)
	if spec != nil {
		outcome, err = t.local.Begin(ctx, j.id, spec)
	}
	if err != nil {
		t.complain("triggers", fmt.Errorf("the trigger numbered %d is skipped: %w", m.Sequence, err))
		outcome = triggers.Outcome{Errors: []triggers.Error{{Code: triggers.ECDN, Description: err.Error()}}}
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	j.before, t.taken = t.taken, m.stamp
	if spec == nil && err == nil || j.id == "" {
		for _, running := range append(t.jobs, j) {
			if running.id == j.id {
				running.cancel(triggers.ErrCancelled)
			}
		}
		return
	}
	t.jobs = append(t.jobs, j)
	t.tasks.Go(func() {
		defer cancel(nil)
		if outcome.State == triggers.Pending {
			outcome.Errors = append(outcome.Errors, t.local.Finish(ctx, j.id, spec, func(...string) {}).Errors...)
		}
		t.mu.Lock()
		defer t.mu.Unlock()
		if t.ctx.Err() == nil { // else the next process reads it again
			j.result = &result{outcome.Errors, outcome.Warnings}
			t.wake.raise()
		}
	})
}

func (t *triggerLog) caughtUp() {
	t.mu.Lock()
	t.taken = t.tail.at // it has moved on if triggers expired
	t.mu.Unlock()
	if !t.level.Load() {
		t.onLevel()
		t.level.Store(true)
		t.link.notify()
	}
}

func (t *triggerLog) interrupted(s *session, err error) { t.complainInTouch(s, "triggers", err) }

// finishedThrough is where a restarted node takes the stream up.
func (t *triggerLog) finishedThrough() stamp {
	t.mu.Lock()
	defer t.mu.Unlock()
	if len(t.jobs) > 0 {
		return t.jobs[0].before
	}
	return t.taken
}

func (t *triggerLog) keepReporting(s *session) {
	for retry := newBackoff(); ; {
		_, err := t.open(s.ctx, s.connection, t.results)
		for err == nil {
			err = t.report(s)
			if err == nil && !timing.SleepOrWake(s.ctx, lastRetry, t.wake) {
				return
			}
		}
		t.complainInTouch(s, "results", fmt.Errorf("triggers stay active, since this node cannot store its results in %s: %w", t.results.name, s.explain(err)))
		if !retry.Wait(s.ctx) {
			return
		}
	}
}

// report stores the results of the jobs that have finished. During a handover that is left to the successor.
func (t *triggerLog) report(s *session) error {
	for !t.frozen.Load() {
		t.mu.Lock()
		i := slices.IndexFunc(t.jobs, func(j *job) bool { return j.result != nil })
		if i < 0 {
			t.mu.Unlock()
			break
		}
		j := t.jobs[i]
		t.mu.Unlock()
		outcome, data := j.result.outcome(), encode(j.result)
		if int64(len(data)) > s.conn.MaxPayload()/2 {
			data = encode(j.result.withoutURLs())
		}
		if _, err := t.store(s.ctx, s, t.results.prefix+token(j.id)+"."+token(t.options.Member)+"."+outcome, rand.Text(), data); err != nil {
			return err
		}
		t.mu.Lock()
		t.jobs = slices.DeleteFunc(t.jobs, func(other *job) bool { return other == j })
		t.mu.Unlock()
		t.memory.wake.raise()
	}
	return nil
}
