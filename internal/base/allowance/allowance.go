// Package allowance holds what all the expressions of one request share: time for their patterns,
// and memory for the strings that they build.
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
