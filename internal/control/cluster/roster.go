package cluster

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"

	"fingerpost/internal/base/buildinfo"
)

// Errors of [Cluster.Remove].
var (
	ErrNoMember = errors.New("the cluster has no such member")
	ErrMemberUp = errors.New("the member is up; stop it first")
)

// card is a member's entry in the bucket of members. It outlasts the process, so that a router that is
// cut off keeps its part of each limit, and a trigger waits for a cache node that is down.
type card struct {
	Name     string `json:"name"`
	Instance string `json:"instance"`
	Roles    []Role `json:"roles"`
	Version  string `json:"version"`
	Stopped  bool   `json:"stopped,omitempty"`
}

// member is what is known of another process.
type member struct {
	beat
	// heard is zero if no beat has come; known is when there was last any news of it.
	heard, known time.Time
}

// roster is the list of the other members.
type roster struct {
	*Cluster
	tail *tail
	// news calls for a beat, and missing for writing this member's card.
	news, missing     signal
	enrolled, leaving atomic.Bool
	// level is set once the whole list has been read.
	level    atomic.Bool
	callback atomic.Pointer[string]

	// telling is held while sharers are called, so that a report never overtakes the news that its sender has left.
	telling sync.Mutex
	told    map[Role][]string

	mu      sync.Mutex
	members map[string]*member
	// namesakeSince is when another process was first heard under this one's name.
	namesakeSince, namesakeHeard time.Time
}

func newRoster(c *Cluster) *roster {
	r := &roster{Cluster: c, news: newSignal(), missing: newSignal(), members: map[string]*member{}, told: map[Role][]string{}}
	r.callback.Store(new(string))
	r.missing.raise()
	for _, known := range c.memory.recalled.Members {
		r.members[known.Name] = &member{beat: beat{card: known}, known: time.Now()}
	}
	r.tail = newTail(c.bucket("members", 1), r, stamp{})
	return r
}

func (r *roster) ownCard() card {
	own := card{Name: r.options.Member, Instance: r.instance, Version: buildinfo.Version(), Stopped: r.leaving.Load()}
	for _, role := range []Role{Router, Cache} {
		if r.options.Roles[role] != nil {
			own.Roles = append(own.Roles, role)
		}
	}
	return own
}

// begin cannot tell a bucket that was made anew from the old one if it had read nothing of that.
func (r *roster) begin(anew, _ bool) error {
	if anew || r.tail.at.Sequence == 0 && r.enrolled.Load() {
		r.missing.raise()
	}
	return nil
}

func (r *roster) take(m message) {
	name := fromToken(m.key)
	read, err := decode[card](m.data)
	if err == nil && read.Name != name {
		err = errors.New("it is under the wrong key")
	}
	switch {
	case err != nil && !m.deleted:
		r.complain("members", fmt.Errorf("the entry %s is skipped: %w", m.key, err))
	case name == r.options.Member:
		if m.deleted {
			r.missing.raise()
		}
	default:
		r.file(name, read, m.deleted)
	}
}

// file puts a card on the list or takes it off. An old card says less than a member that is speaking now.
func (r *roster) file(name string, read card, deleted bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	switch known := cmp.Or(r.members[name], &member{}); {
	case r.stateOf(known) == Up && known.Instance != read.Instance:
	case deleted:
		delete(r.members, name)
	default:
		known.card, known.known = read, time.Now()
		r.members[name] = known
	}
}

func (r *roster) caughtUp() {
	r.level.Store(true)
	r.tellSharers()
	r.link.notify()
}

// interrupted complains only of what will not pass: while the list is merely late, beats keep it current.
func (r *roster) interrupted(s *session, err error) {
	r.log.Debug("the watch on the members broke", "error", err)
	if needsOperator(err) {
		r.complainInTouch(s, "members", err)
	}
}

// keepEnrolled writes this member's card, and writes it again only if it goes: everyone
// hears each card, and a large fleet reconnects all at once.
func (r *roster) keepEnrolled(s *session) {
	for retry := newBackoff(); ; {
		select {
		case <-s.ctx.Done():
			return
		case <-r.missing:
		}
		if r.replaced.Load() {
			continue
		}
		_, err := r.open(s.ctx, s.connection, r.tail.stream)
		if err == nil {
			err = r.writeCard(s.ctx, s)
		}
		if err != nil {
			if err := s.explain(err); needsOperator(err) {
				r.complainInTouch(s, "members", fmt.Errorf("this member is not on the list: %w", err))
			}
			r.missing.raise()
			retry.Longest = r.beatPace()
			retry.Wait(s.ctx)
			continue
		}
		r.enrolled.Store(true)
		r.link.notify()
	}
}

func (r *roster) writeCard(ctx context.Context, s *session) error {
	_, err := r.store(ctx, s, r.tail.stream.prefix+token(r.options.Member), rand.Text(), encode(r.ownCard()))
	return err
}

func (r *roster) leave() {
	if s, err := r.link.current(); err == nil && !r.replaced.Load() {
		r.leaving.Store(true)
		ctx, cancel := context.WithTimeout(s.ctx, leaveTimeout)
		defer cancel()
		if err := r.writeCard(ctx, s); err != nil {
			r.log.Warn("the others were not told that this member stops; they keep its part of each limit", "error", err)
		}
	}
}

// Remove takes a member that is not up off the list: its part of each limit is freed, and triggers no longer wait for it.
func (c *Cluster) Remove(ctx context.Context, name string) error {
	r := c.roster
	r.mu.Lock()
	known := r.members[name]
	up := name == c.options.Member || known != nil && r.stateOf(known) == Up
	r.mu.Unlock()
	if up {
		return ErrMemberUp
	} else if known == nil {
		return ErrNoMember
	}
	s, err := c.link.usable(ctx, r.tail.stream)
	if err != nil {
		return err
	}
	deletion := &nats.Msg{Subject: r.tail.stream.prefix + token(name), Header: nats.Header{operationHeader: {"DEL"}}}
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	if _, err := s.js.PublishMsg(ctx, deletion); err != nil {
		return fmt.Errorf("%w: %w", ErrUnavailable, err)
	}
	r.file(name, card{}, true)
	r.tellSharers()
	c.log.Info("member removed", "member", name)
	return nil
}

// overdue lists those that have been away too long. Only time in touch with NATS counts,
// and only for the first member by name that is up, so that each is removed once.
func (r *roster) overdue(s *session) (names []string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for name, m := range r.members {
		if r.stateOf(m) != Up {
			if min(time.Since(m.known), time.Since(s.began)) > r.options.ForgetAfter {
				names = append(names, name)
			}
		} else if name < r.options.Member {
			return nil
		}
	}
	return names
}

func (r *roster) cards() (cards []card) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, m := range r.members {
		cards = append(cards, m.card)
	}
	slices.SortFunc(cards, func(a, b card) int { return cmp.Compare(a.Name, b.Name) })
	return cards
}

// tellSharers passes on a change in who may be serving.
func (r *roster) tellSharers() {
	r.telling.Lock()
	defer r.telling.Unlock()
	cards := r.cards()
	for role, sharer := range r.options.Roles {
		var others []string
		for _, other := range cards {
			if !other.Stopped && slices.Contains(other.Roles, role) {
				others = append(others, other.Name)
			}
		}
		if told, ok := r.told[role]; !ok || !slices.Equal(told, others) {
			r.told[role] = others
			sharer.SetFleet(others)
		}
	}
	r.memory.wake.raise()
}
