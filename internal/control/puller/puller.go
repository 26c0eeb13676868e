// Package puller keeps fresh the documents, and the links in them, that come from URLs.
// Each document has a goroutine of its own, so a peer that hangs holds up no other.
package puller

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"time"

	"fingerpost/internal/control/feed"
	"fingerpost/internal/control/inputs"
	"fingerpost/internal/control/journal"
	"fingerpost/internal/control/live"
)

// firstPullWait bounds how long a start or a reload waits for URLs. A slower pull goes live when it ends.
const firstPullWait = 2 * time.Second

var errUnanswered = errors.New("the peer had not answered when a reload or another change ended the pull")

// Pullers runs one puller for each document.
type Pullers struct {
	live    *live.Live
	journal *journal.Journal
	log     *slog.Logger
	ctx     context.Context
	tasks   sync.WaitGroup

	mu sync.Mutex
	// running is nil until Start.
	running map[feed.Name]*puller
}

// New returns Pullers that end with ctx.
func New(ctx context.Context, l *live.Live, j *journal.Journal, log *slog.Logger) *Pullers {
	return &Pullers{live: l, journal: j, log: log, ctx: ctx}
}

// Start pulls every document at once, and keeps each fresh from then on.
func (p *Pullers) Start() {
	p.mu.Lock()
	p.running = map[feed.Name]*puller{}
	p.mu.Unlock()
	p.Restart()
}

// Restart pulls every document again, with the live configuration and credentials. Before Start it does nothing.
func (p *Pullers) Restart() {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.running == nil {
		return
	}
	in := p.live.Inputs()
	for name, old := range p.running {
		if !in.Has(name) {
			old.stop()
			delete(p.running, name)
		}
	}
	for _, slot := range in.Slots() {
		p.restart(in, slot.Name, slot.Feed(in))
	}
}

// restart replaces a document's puller. The caller holds mu.
func (p *Pullers) restart(in *inputs.Set, name feed.Name, f *feed.Feed) {
	if p.ctx.Err() != nil {
		return
	}
	next := &puller{all: p, name: name, feed: f, config: in.Config, tried: make(chan struct{}), waitingSince: time.Now()}
	next.ctx, next.stop = context.WithCancel(p.ctx)
	if old := p.running[name]; old != nil {
		if !old.answered.Load() && old.feed.URL == f.URL {
			next.waitingSince = old.waitingSince
		}
		old.stop()
	}
	p.running[name] = next
	p.journal.Forget(name.String(), journal.ByPull)
	p.tasks.Go(next.run)
}

// PullNow pulls one document, and returns when that has succeeded or failed. It voids a pull
// that is under way, which may have been answered before the peer's latest change.
// prepare is called first, while the document has no puller.
func (p *Pullers) PullNow(ctx context.Context, name feed.Name, prepare func() error) error {
	p.mu.Lock()
	if old := p.running[name]; old != nil {
		old.stop()
	}
	p.mu.Unlock()
	err := prepare()
	p.mu.Lock()
	if in := p.live.Inputs(); p.running[name] != nil && in.Has(name) {
		p.restart(in, name, in.Feed(name))
	}
	p.mu.Unlock()
	if err != nil {
		return err
	}
	return p.await(ctx, name)
}

// AwaitFirstPulls waits a short while for the pulls that Start or Restart began. healthy says whether a dCDN is up.
func (p *Pullers) AwaitFirstPulls(healthy func(dcdn string) bool) {
	ctx, cancel := context.WithTimeout(p.ctx, firstPullWait)
	defer cancel()
	for _, name := range awaited(p.live.Inputs(), healthy) {
		_ = p.await(ctx, name) // a pull that is too slow goes on
	}
}

// awaited names the documents that a start or a reload waits for. The advertisement of a dCDN
// that is down is not among them: its URL may well hang, and it would be sent no viewers anyway.
func awaited(in *inputs.Set, healthy func(dcdn string) bool) (names []feed.Name) {
	for _, slot := range in.Slots() {
		if slot.Name.Kind != feed.Advertisement || healthy(slot.Name.Owner) {
			names = append(names, slot.Name)
		}
	}
	return names
}

// await returns when a document's puller has made its first attempt. If that puller is replaced, it waits for the new one.
func (p *Pullers) await(ctx context.Context, name feed.Name) error {
	var finished *puller
	for {
		p.mu.Lock()
		current := p.running[name]
		p.mu.Unlock()
		if current == finished || current == nil {
			return nil
		}
		select {
		case <-current.tried:
			finished = current
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// Wait returns once the context has ended and every puller with it.
func (p *Pullers) Wait() {
	p.mu.Lock()
	p.running = nil
	p.mu.Unlock()
	p.tasks.Wait()
}
