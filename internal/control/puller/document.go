package puller

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"fingerpost/internal/control/config"
	"fingerpost/internal/control/feed"
	"fingerpost/internal/control/inputs"
	"fingerpost/internal/control/journal"
	"fingerpost/internal/control/live"
)

// puller joins one document's feed to the live state, under one configuration. It implements [feed.Holder].
type puller struct {
	all    *Pullers
	name   feed.Name
	feed   *feed.Feed
	config *config.Config

	ctx  context.Context
	stop context.CancelFunc
	// tried is closed when the first attempt has ended, and answered is set unless it ended because the puller was stopped.
	tried    chan struct{}
	answered atomic.Bool
	// waitingSince is when that attempt began or, if earlier pullers were stopped during theirs, when the first of those began.
	waitingSince time.Time
}

func (p *puller) run() {
	tried := sync.OnceFunc(func() {
		p.answered.Store(p.ctx.Err() == nil)
		close(p.tried)
	})
	defer tried()
	// Without this, frequent reloads would keep a pull from ever timing out, and its document from going stale.
	if time.Since(p.waitingSince) >= firstPullWait {
		current, _ := p.Current()
		p.Failed(errUnanswered, current)
	}
	p.feed.Follow(p.ctx, p, tried)
}

func (p *puller) Current() (*feed.Version, <-chan struct{}) {
	in, changed := p.all.live.Watch()
	return in.Documents[p.name].Version, changed
}

func (p *puller) Offer(candidate *feed.Candidate, base *feed.Version) error {
	if base == nil || candidate.Hosts != base.Hosts || candidate.Advertisement != base.Advertisement {
		defer live.ReleaseMemory(candidate.Received)
	}
	err := p.replace(base, inputs.Document{Version: candidate.Version, Unsaved: candidate})
	if err == nil && p.ctx.Err() == nil {
		p.all.journal.RecordIfNew(p.name.String(), journal.ByPull, nil)
	}
	return err
}

func (p *puller) Failed(err error, base *feed.Version) {
	if p.ctx.Err() != nil {
		return
	}
	p.all.journal.RecordIfNew(p.name.String(), journal.ByPull, err)
	if p.all.live.Inputs().Documents[p.name].Expired || !p.feed.RunOut(base) {
		return
	}
	if p.replace(base, inputs.Document{Version: base, Expired: true}) == nil {
		p.all.log.Error("a document could not be refreshed in time, and is out of use", "document", p.name.String())
	}
}

// replace does nothing if base is no longer in force, or this puller is out of date.
func (p *puller) replace(base *feed.Version, doc inputs.Document) error {
	_, err := p.all.live.Apply(live.Change{Owner: p.name.String(), Edit: func(in *inputs.Set) error {
		if p.ctx.Err() == nil && in.Config == p.config && in.Documents[p.name].Version == base {
			in.SetDocument(p.name, doc)
		}
		return nil
	}})
	return err
}
