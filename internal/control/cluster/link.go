package cluster

import (
	"context"
	"fmt"
	"sync"
	"time"
)

// link is the state of the way to NATS, and the place where goroutines wait for the member to make progress.
type link struct {
	mu      sync.Mutex
	session *session // nil while there is no connection
	// failure is why changes cannot be made; nil while the bucket is being followed.
	failure error
	// refused says that the last attempt to connect failed.
	refused  bool
	progress chan struct{}
	logged   string
	loggedAt time.Time
}

// current returns the session, if there is one, and why it is of no use for changes, if it is not.
func (l *link) current() (*session, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.session, l.failure
}

func (l *link) unreachable() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.refused
}

func (l *link) setSession(s *session, refused bool) {
	l.mu.Lock()
	l.session, l.refused = s, refused
	l.mu.Unlock()
	l.notify()
}

// setFailure reports whether err is worth a line in the log: a change between good and bad always is, a new reason only now and then.
func (l *link) setFailure(err error) bool {
	defer l.notify()
	l.mu.Lock()
	defer l.mu.Unlock()
	news := (err == nil) != (l.failure == nil) || fmt.Sprint(err) != l.logged && time.Since(l.loggedAt) > complaintLife
	l.failure = err
	if news {
		l.logged, l.loggedAt = fmt.Sprint(err), time.Now()
	}
	return news
}

// notify makes every await look again.
func (l *link) notify() {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.progress != nil {
		close(l.progress)
		l.progress = nil
	}
}

// await returns when the condition is true or ctx has ended.
func (l *link) await(ctx context.Context, condition func() bool) {
	for {
		l.mu.Lock()
		if l.progress == nil {
			l.progress = make(chan struct{})
		}
		progress := l.progress
		l.mu.Unlock()
		if condition() {
			return
		}
		select {
		case <-ctx.Done():
			return
		case <-progress:
		}
	}
}

// usable returns a session on which a stream's leader has just answered: a change sent to a server that
// has stalled might be stored long after it was refused. It waits out a move to another server or a
// short election, but fails at once when no server can be reached.
func (l *link) usable(ctx context.Context, to stream) (*session, error) {
	ctx, cancel := context.WithTimeout(ctx, storeTimeout)
	defer cancel()
	for retry := newBackoff(); ; {
		s, err := l.current()
		if err == nil {
			attempt, done := context.WithTimeout(ctx, requestTimeout)
			_, err = s.js.Stream(attempt, to.name)
			done()
			if err == nil {
				return s, nil
			}
		}
		if l.unreachable() || !retry.Wait(ctx) {
			return nil, fmt.Errorf("%w: %w", ErrUnavailable, err)
		}
	}
}

// noteHealth records whether changes can be made, and logs when that differs.
func (c *Cluster) noteHealth(err error) {
	switch {
	case !c.link.setFailure(err) || c.ctx.Err() != nil:
	case err == nil:
		c.log.Info("in step with the cluster", "member", c.options.Member)
	default:
		c.log.Warn("out of touch with the cluster; the last state keeps serving", "error", err)
	}
}
