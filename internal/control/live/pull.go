package live

import (
	"context"
	"errors"
	"sync"
	"time"

	"fingerpost/internal/control/feed"
)

// firstPullWait bounds how long a start or a reload waits for URLs. A slower pull goes live when it ends.
const firstPullWait = 2 * time.Second

var errUnanswered = errors.New("the peer had not answered when a reload or another change ended the pull")

// firstAttempt is a puller's first try at its document.
type firstAttempt struct {
	ended chan struct{}
	url   string
	// since goes back to the earlier attempts that were cut off.
	since time.Time
}

// next returns the attempt that takes over from a, which may be the zero value.
func (a firstAttempt) next(url string) firstAttempt {
	next := firstAttempt{ended: make(chan struct{}), url: url, since: time.Now()}
	select {
	case <-a.ended:
	default:
		if a.ended != nil && a.url == url {
			next.since = a.since
		}
	}
	return next
}

// follow restarts the pulls with the live configuration. The caller holds changing, and
// after releasing it may call the result to wait for the first attempts.
func (s *System) follow() (wait func()) {
	// Last, because a puller that is stopped ends its attempt.
	defer s.stopFollowing()
	ctx, cancel := context.WithCancel(s.ctx)
	s.stopFollowing = cancel
	state := s.State()
	in, attempts := state.in, map[string]firstAttempt{}
	for _, slot := range slotsOf(in.config) {
		p := puller{system: s, name: slot.name, feed: in.feed(slot), stopped: ctx.Done()}
		attempt := s.attempts[slot.name].next(p.feed.URL)
		attempts[slot.name] = attempt
		s.failures.set(slot.name, byPull, nil)
		s.tasks.Go(func() { p.run(ctx, attempt) })
	}
	s.attempts = attempts
	return func() {
		waiting, done := context.WithTimeout(s.ctx, firstPullWait)
		defer done()
		for _, name := range state.awaitedPulls() {
			select {
			case <-attempts[name].ended:
			case <-waiting.Done():
			}
		}
	}
}

// awaitedPulls names the documents that a start or a reload waits for. The advertisement of a dCDN
// that is down is not among them: its URL may well hang, and it would be sent no viewers anyway.
func (s *State) awaitedPulls() (names []string) {
	for _, slot := range slotsOf(s.Config()) {
		if slot.dcdn == "" || s.plan.State(slot.dcdn).Healthy() {
			names = append(names, slot.name)
		}
	}
	return names
}

// puller joins one feed to the system.
type puller struct {
	system  *System
	name    string
	feed    *feed.Feed
	stopped <-chan struct{}
}

func (p puller) run(ctx context.Context, attempt firstAttempt) {
	tried := sync.OnceFunc(func() { close(attempt.ended) })
	defer tried()
	// Or frequent reloads would keep a pull from ever timing out, and its document from going stale.
	if time.Since(attempt.since) >= firstPullWait {
		current, _ := p.Current()
		p.Failed(errUnanswered, current)
	}
	p.feed.Follow(ctx, p, tried)
}

func (p puller) Current() (*feed.Version, <-chan struct{}) {
	p.system.changing.Lock()
	defer p.system.changing.Unlock()
	return p.system.State().in.documents[p.name].version, p.system.changed
}

func (p puller) Offer(candidate *feed.Candidate, base *feed.Version) error {
	if base == nil || candidate.Hosts != base.Hosts || candidate.Advertisement != base.Advertisement {
		defer releaseAfter(candidate.Received)
	}
	err := p.replace(base, document{version: candidate.Version, unsaved: candidate})
	if err == nil {
		p.system.record(p.name, byPull, nil)
	}
	return err
}

func (p puller) Failed(err error, base *feed.Version) {
	p.system.record(p.name, byPull, err)
	if !p.system.State().in.documents[p.name].expired && hasPassed(p.feed.UsableUntil(base)) {
		if p.replace(base, document{version: base, expired: true}) == nil {
			p.system.options.Logger.Error("a document could not be refreshed in time, and is out of use", "document", p.name)
		}
	}
}

func (p puller) replace(base *feed.Version, doc document) error {
	s := p.system
	s.changing.Lock()
	defer s.changing.Unlock()
	select {
	case <-p.stopped:
		return nil
	default:
	}
	if s.State().in.documents[p.name].version != base {
		return nil
	}
	in := s.State().in.clone()
	in.documents[p.name] = doc
	return s.apply(in)
}
