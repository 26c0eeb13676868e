package cluster

import (
	"fmt"
	"time"

	"github.com/cespare/xxhash/v2"

	"fingerpost/internal/base/timing"
)

// Everyone hears everyone, so the larger the fleet the less often each member speaks: what
// one member receives is bounded, and the total grows only in line with the fleet.
const (
	fastestBeat, beatsPerSecond     = time.Second, 50
	fastestReport, reportsPerSecond = 250 * time.Millisecond, 100
	// slowestRouterReport is what the capacity controller needs.
	slowestRouterReport = time.Second
	// newsGap is the least time between beats, however much news there is.
	newsGap = 50 * time.Millisecond
	// missedBeats in a row make a member silent.
	missedBeats = 3
)

func beatPace(members int) time.Duration {
	return max(fastestBeat, time.Duration(members)*time.Second/beatsPerSecond)
}

func reportPace(role Role, members int) time.Duration {
	pace := max(fastestReport, time.Duration(members)*time.Second/reportsPerSecond)
	if role == Router {
		return min(pace, slowestRouterReport)
	}
	return pace
}

// beat is a member's sign of life.
type beat struct {
	card
	StateVersion uint64 `json:"state-version"`
	Skipped      int    `json:"skipped,omitempty"`
	// Callback is a digest of the URL to which the member advertises a target, if it does.
	Callback string `json:"callback,omitempty"`
}

func (r *roster) beatPace() time.Duration {
	r.mu.Lock()
	defer r.mu.Unlock()
	return beatPace(len(r.members) + 1)
}

// silence is how long a member may go unheard and still count as up. It is called with mu held.
func (r *roster) silence() time.Duration { return missedBeats * beatPace(len(r.members)+1) }

// stateOf is called with mu held.
func (r *roster) stateOf(m *member) MemberState {
	switch {
	case m.Stopped:
		return Stopped
	case time.Since(m.heard) > r.silence():
		return Silent
	}
	return Up
}

func (r *roster) ownBeat() beat {
	return beat{card: r.ownCard(), StateVersion: r.changes.stateVersion(), Skipped: len(r.changes.skipped()), Callback: *r.callback.Load()}
}

func (r *roster) keepBeating(s *session) {
	r.listen(s, "beats", r.hear)
	for {
		r.say(s, "beats", encode(r.ownBeat()))
		if _, failure := r.link.current(); failure == nil {
			for _, name := range r.overdue(s) {
				_ = r.Remove(s.ctx, name) // it is still overdue at the next beat
			}
		}
		// A small fleet hears of news at once. In a large one all would speak together.
		pace, news := r.beatPace(), r.news
		if pace > fastestBeat {
			news = nil
		}
		if !timing.Sleep(s.ctx, newsGap) || !timing.SleepOrWake(s.ctx, pace-newsGap, news) {
			return
		}
	}
}

func (r *roster) hear(data []byte) error {
	b, err := decode[beat](data)
	if err != nil || b.Name == "" {
		return err
	}
	r.changes.tail.expect(b.StateVersion)
	joined, returned := r.note(b)
	if joined {
		r.tellSharers()
	}
	if joined || returned {
		r.news.raise()
	}
	return nil
}

// note records a beat, and reports whether its sender is a new process, or one that had been silent.
func (r *roster) note(b beat) (joined, returned bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	now, known := time.Now(), r.members[b.Name]
	if b.Name == r.options.Member {
		r.replaced.Store(r.frozen.Load())
		// A predecessor falls silent as soon as it hears this process.
		grace := r.silence()
		if now.Sub(r.namesakeHeard) > grace {
			r.namesakeSince = now
		}
		r.namesakeHeard = now
		if now.Sub(r.namesakeSince) > grace {
			r.complain("member", fmt.Errorf("another process is also named %q; give each its own cluster.member", b.Name))
		}
		return false, false
	}
	if known != nil && known.Stopped && known.Instance == b.Instance {
		return false, false
	}
	r.members[b.Name] = &member{beat: b, heard: now, known: now}
	if known == nil || known.Instance != b.Instance {
		return true, false
	}
	return false, r.stateOf(known) != Up
}

func callbackDigest(url string) string {
	if url == "" {
		return ""
	}
	return fmt.Sprintf("%016x", xxhash.Sum64String(url))
}

// SetCallback tells the others where this cache node advertises a target: a URL, or "" while it drains.
func (c *Cluster) SetCallback(url string) {
	if digest := callbackDigest(url); *c.roster.callback.Swap(&digest) != digest {
		c.roster.news.raise()
	}
}

// OthersAdvertise reports whether another cache node that is up, and not draining, has this callback.
func (c *Cluster) OthersAdvertise(url string) bool {
	r, digest := c.roster, callbackDigest(url)
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, m := range r.members {
		if m.Callback == digest && r.stateOf(m) == Up {
			return true
		}
	}
	return false
}
