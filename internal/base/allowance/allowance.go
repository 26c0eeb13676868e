// Package allowance holds what all the expressions of one request share: time for their patterns,
// memory for the strings that they build, and limits on what they read, build and keep.
package allowance

import (
	"errors"
	"time"
)

// Holder is a mel.Env that has an Allowance.
type Holder interface{ Allowance() *Allowance }

// Allowance is one request's. The zero value has all its time, and no memory.
type Allowance struct {
	Time Meter
	// Memory is what is left to lend. It must not change while any result of an expression is in use.
	Memory []byte

	steps, kept int64
}

// Lend returns an empty slice with room for size bytes, or nil.
func (a *Allowance) Lend(size int) (lent []byte) {
	if size <= len(a.Memory) {
		lent, a.Memory = a.Memory[:0:size], a.Memory[size:]
	}
	return lent
}

// Meter adds up the time that searches take.
type Meter struct{ total, longest time.Duration }

// sharedTime is for all searches but the longest, which may only have met a pause of the
// process. With that one, and the one that is then stopped, it stays below 50 ms.
const sharedTime = 8 * time.Millisecond

// ErrNoTime is the error of a Meter that has run out.
var ErrNoTime = errors.New("the patterns of this request together took too long")

// Add counts one search.
func (m *Meter) Add(took time.Duration) error {
	m.total, m.longest = m.total+took, max(m.longest, took)
	if m.total-m.longest > sharedTime {
		return ErrNoTime
	}
	return nil
}

// The limits on one request. Without them, a small document could have each request build a large
// string and then keep, copy or search it once for every rule.
const (
	maxSteps = 256 << 20
	maxKept  = 4 << 20
)

// What one unit of each kind of work costs, in steps. To read a byte is one step.
const (
	// StepsToBuild is for a byte of a new string, or of a pattern that is compiled for the request.
	StepsToBuild = 8
	// StepsToSearch is for one instruction of a regular expression at one byte.
	StepsToSearch = 4
	// StepsPerField is for passing one header field on the way to another.
	StepsPerField = 8
)

// The errors of an Allowance that has run out.
var (
	ErrTooMuchWork = errors.New("the rules of this request together read or built too much text")
	ErrTooMuchKept = errors.New("the variables, headers and other values that rules set for this request exceed 4 MiB")
)

// Work counts steps, and reports whether the request is still within its limit.
func (a *Allowance) Work(steps int) bool {
	a.steps += int64(steps)
	return a.steps <= maxSteps
}

// Keep counts the bytes of a value that lasts as long as the request.
func (a *Allowance) Keep(size int) { a.kept += int64(size) }

// Spent reports whether Err has an error.
func (a *Allowance) Spent() bool { return a.steps > maxSteps || a.kept > maxKept }

// Err says which limit on work or on kept values has been passed, if any.
func (a *Allowance) Err() error {
	switch {
	case a.steps > maxSteps:
		return ErrTooMuchWork
	case a.kept > maxKept:
		return ErrTooMuchKept
	}
	return nil
}
