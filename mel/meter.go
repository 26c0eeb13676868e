package mel

import (
	"errors"
	"time"
)

// Metered is an Env whose patterns share one time limit, however many expressions read it.
type Metered interface {
	Env
	Meter() *Meter
}

// Meter adds up the time that the patterns of one request take. The zero value is ready.
type Meter struct{ total, longest time.Duration }

// sharedTime is for all searches but the longest, which may only have met a pause of the
// process. With that one, and the one that is then stopped, it stays below 50 ms.
const sharedTime = 8 * time.Millisecond

var errSharedTime = errors.New("the patterns of this request together took too long")

func (m *Meter) add(took time.Duration) error {
	m.total, m.longest = m.total+took, max(m.longest, took)
	if m.total-m.longest > sharedTime {
		return errSharedTime
	}
	return nil
}

// metered runs a search of s by p, and charges it to env unless it is sure to be quick.
func metered[T bool | Value](env Env, p pattern, s string, search func() (T, error)) (T, error) {
	if p.quick(s) {
		return search()
	}
	owner, ok := env.(Metered)
	if !ok {
		return search()
	}
	start := time.Now()
	result, err := search()
	if err == nil {
		err = owner.Meter().add(time.Since(start))
	}
	return result, err
}

func meteredMatcher(p pattern) matcher {
	return func(env Env, s string) (bool, error) {
		return metered(env, p, s, func() (bool, error) { return p.matches(s) })
	}
}
