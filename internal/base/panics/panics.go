// Package panics turns a panic into an error, so that a bug costs one piece of work and not the process.
package panics

import (
	"fmt"
	"path/filepath"
	"runtime"
	"strings"
)

// shownFrames is enough to find the bug, and little enough for one line of a log.
const shownFrames = 5

// Catch calls do. If that panics, the error gives the cause and the innermost calls.
func Catch(do func() error) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("internal error, please report it: %v (at %s)", cause, innermostCalls())
		}
	}()
	return do()
}

func innermostCalls() string {
	const ownFrames = 3 // runtime.Callers, this function and the deferred one
	counters := make([]uintptr, 32)
	frames := runtime.CallersFrames(counters[:runtime.Callers(ownFrames, counters)])
	var places []string
	for more := true; more && len(places) < shownFrames; {
		var frame runtime.Frame
		frame, more = frames.Next()
		if !strings.HasPrefix(frame.Function, "runtime.") {
			places = append(places, fmt.Sprintf("%s/%s:%d", filepath.Base(filepath.Dir(frame.File)), filepath.Base(frame.File), frame.Line))
		}
	}
	return strings.Join(places, ", ")
}
