package feed

import (
	"bytes"
	"context"
	"maps"
	"time"

	"fingerpost/internal/base/panics"
	"fingerpost/internal/base/timing"
)

const (
	firstRetry = 250 * time.Millisecond
	lastRetry  = 30 * time.Second
)

// Holder is where a feed's versions go live.
type Holder interface {
	// Current returns the version in force, or nil, and a channel that is closed when that may have changed.
	Current() (*Version, <-chan struct{})
	// Offer makes a candidate live in place of base. If base is no longer in force, it does nothing:
	// whatever replaced it is newer than a refresh that had already begun.
	Offer(candidate *Candidate, base *Version) error
	// Failed tells of a refresh that failed. It is repeated when base runs out.
	Failed(err error, base *Version)
}

// Follow keeps the document fresh until ctx ends. It starts at once, and calls tried whenever it has nothing to do but wait.
func (f *Feed) Follow(ctx context.Context, holder Holder, tried func()) {
	var nextPull, retry time.Time
	var failure error
	backoff := timing.Backoff{First: firstRetry, Longest: lastRetry}
	for {
		current, changed := holder.Current()
		now := time.Now()
		wake := f.nextRefresh(current, nextPull, now)
		if failure != nil {
			wake = retry
			holder.Failed(failure, current)
		}
		if now.Before(wake) {
			if end := f.UsableUntil(current); failure != nil && end.After(now) && end.Before(wake) {
				wake = end
			}
			tried()
			if !timing.SleepOrWake(ctx, wake.Sub(now), changed) {
				return
			}
			continue
		}
		pull := f.URL != "" && !now.Before(nextPull)
		var candidate *Candidate
		err := panics.Catch(func() (err error) {
			candidate, err = f.refresh(ctx, current, pull)
			return err
		})
		if ctx.Err() != nil {
			return
		}
		if err == nil && candidate != nil {
			err = holder.Offer(candidate, current)
		}
		failure = err
		if err != nil {
			retry = time.Now().Add(backoff.Next())
			continue
		}
		backoff.Reset()
		if pull {
			nextPull = time.Now().Add(max(time.Until(candidate.root.due()), time.Second))
		}
	}
}

func (f *Feed) nextRefresh(current *Version, nextPull, now time.Time) time.Time {
	next := now.Add(longestLifetime)
	if f.URL != "" {
		next = nextPull
	}
	if current != nil {
		for _, link := range current.links {
			if link.due().Before(next) {
				next = link.due()
			}
		}
	}
	return next
}

// refresh revalidates the links that are due and, if pull is set, the document itself.
func (f *Feed) refresh(ctx context.Context, current *Version, pull bool) (*Candidate, error) {
	var next Version
	if current != nil {
		next = *current
	}
	changed := false
	if pull {
		if next.Origin != Pull || next.source != f.URL {
			next = Version{Origin: Pull, source: f.URL}
		}
		root, modified, err := get(ctx, f.Client, f.URL, next.root)
		if err != nil {
			return nil, err
		}
		changed = modified && digestOf(root.Body) != next.digest
		next.root, next.Received = root, root.Checked
	} else if len(next.links) == 0 {
		return nil, nil
	}
	links := f.links(ctx, current, false)
	if !changed {
		for target, old := range next.links {
			body, err := links.fetch(target, "")
			if err != nil {
				return nil, err
			}
			changed = changed || !bytes.Equal(body, old.Body)
		}
	}
	if !changed {
		next.links = links.used
		if len(next.links) == 0 {
			next.root.Body = nil
		}
		return &Candidate{Version: &next, feed: f, text: next.root.Body}, nil
	}
	if len(links.used) > 0 {
		links.known = maps.Clone(links.known)
		maps.Copy(links.known, links.used)
		links.used = map[string]resource{}
	}
	next.Files = next.Files[:min(len(next.Files), 1):min(len(next.Files), 1)]
	candidate, problems := f.parse(&next, links)
	return candidate, problems.Err()
}

// Expires is when the first part of v that came over HTTP expires. It is zero if none did.
func (v *Version) Expires() time.Time {
	return v.earliest(resource.expires)
}

// UsableUntil is when v may no longer be used, if it cannot be refreshed. It is zero if there is no such time:
// a router keeps its hosts, since forgetting them would turn an outage elsewhere into NXDOMAIN.
func (f *Feed) UsableUntil(v *Version) time.Time {
	switch {
	case v == nil || f.Kind == RouterMetadata:
		return time.Time{}
	case f.Kind == Advertisement:
		return v.earliest(func(r resource) time.Time { return r.expires().Add(f.MaxStale) })
	}
	return v.earliest(func(r resource) time.Time { return r.expires().Add(r.StaleIfError) })
}

// RunOut reports whether the time that UsableUntil gives has come.
func (f *Feed) RunOut(v *Version) bool {
	end := f.UsableUntil(v)
	return !end.IsZero() && !time.Now().Before(end)
}

func (v *Version) earliest(end func(resource) time.Time) (first time.Time) {
	if !v.root.Checked.IsZero() {
		first = end(v.root)
	}
	for _, link := range v.links {
		if first.IsZero() || end(link).Before(first) {
			first = end(link)
		}
	}
	return first
}
