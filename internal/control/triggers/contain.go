package triggers

import (
	"errors"
	"log/slog"
	"runtime/debug"
)

var errPanic = errors.New("the node failed by a fault in its own program; its log has the details")

// contain runs work, and turns a panic into errPanic, so that it costs that work and not the process.
func contain(log *slog.Logger, work func() error) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			log.Error("a trigger's work ended in a panic", "panic", cause, "stack", string(debug.Stack()))
			err = errPanic
		}
	}()
	return work()
}

// finishOrFail gives the outcome of finish, or a failure of all of t if it panics.
func finishOrFail(log *slog.Logger, t *Spec, finish func() Outcome) (outcome Outcome) {
	err := contain(log, func() error {
		outcome = finish()
		return nil
	})
	if err != nil {
		return Outcome{State: Complete, Errors: []Error{{ECDN, t.Selection, err.Error()}}}
	}
	return outcome
}
