package triggers

import (
	"context"
	"errors"

	"fingerpost/internal/base/panics"
)

// ErrCancelled is the cause with which a trigger's context ends when the uCDN cancels or deletes it.
var ErrCancelled = errors.New("the trigger was cancelled")

// Executor carries triggers out, on one node or on many. It is given only valid ones, of supported types.
type Executor interface {
	// Begin does what can be done before the command is answered. If it fails, the command is
	// refused. If the outcome is Pending, Finish follows.
	Begin(ctx context.Context, id string, t *Spec) (Outcome, error)
	// Finish does the rest, and calls started when the trigger has stopped waiting for its turn.
	// In a fleet it calls it again with the nodes that have yet to finish.
	// If ctx ends with another cause than ErrCancelled, the outcome is dropped, and Finish is
	// called again when this process or the next resumes.
	Finish(ctx context.Context, id string, t *Spec, started func(waitingFor ...string)) Outcome
}

// Outcome is how far a step got. A trigger that finishes with any error has failed.
type Outcome struct {
	// State is Pending, Complete or Processed.
	State    State     `json:"status"`
	Errors   []Error   `json:"errors,omitempty"`
	Warnings []Warning `json:"warnings,omitempty"`
}

// finishOrFail gives the outcome of finish, or a failure of all of t if it panics.
func finishOrFail(t *Spec, finish func() Outcome) (outcome Outcome) {
	err := panics.Catch(func() error {
		outcome = finish()
		return nil
	})
	if err != nil {
		return Outcome{State: Complete, Errors: []Error{{ECDN, t.Selection, err.Error()}}}
	}
	return outcome
}
