package origin

import (
	"sync"
	"time"
)

const (
	firstRest   = 2 * time.Second
	longestRest = 30 * time.Second
	// A failure after connecting may be the fault of one URL, so one is not enough.
	failuresToRest = 2
	// Endpoints that left the metadata are never asked again and must not pile up.
	forgetAfter = 10 * time.Minute
)

// restList remembers the endpoints that are failing. A resting endpoint is tried
// last rather than never, so a node with one source recovers as soon as it does.
type restList struct {
	mu      sync.Mutex
	failing map[string]*failing
	swept   time.Time
}

type failing struct {
	count int
	rest  time.Duration // 0 until it has failed often enough
	until time.Time
}

// claim reports whether the endpoint may be tried now. When a rest is over only
// one caller gets true, so that only one viewer waits for a host that is still dead.
func (l *restList) claim(address string, now time.Time) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	f := l.failing[address]
	if f == nil || f.rest == 0 {
		return true
	}
	if now.Before(f.until) {
		return false
	}
	f.rest = min(2*f.rest, longestRest)
	f.until = now.Add(f.rest)
	return true
}

// fail records a failure and reports whether it began a rest.
func (l *restList) fail(address string, connected bool, now time.Time) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.sweep(now)
	f := l.failing[address]
	if f == nil {
		f = &failing{}
		l.failing[address] = f
	}
	f.count++
	begins := f.rest == 0 && (!connected || f.count >= failuresToRest)
	if begins {
		f.rest = firstRest
	}
	f.until = now.Add(f.rest)
	return begins
}

// succeed records an answer and reports whether it ended a rest.
func (l *restList) succeed(address string) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	f := l.failing[address]
	delete(l.failing, address)
	return f != nil && f.rest > 0
}

func (l *restList) sweep(now time.Time) {
	if now.Sub(l.swept) < forgetAfter {
		return
	}
	l.swept = now
	for address, f := range l.failing {
		if now.Sub(f.until) > forgetAfter {
			delete(l.failing, address)
		}
	}
}
