package cluster

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

// stamp is a message's place in a stream. The time tells a stream that was made anew from the one before.
type stamp struct {
	Sequence uint64    `json:"sequence"`
	Time     time.Time `json:"time"`
}

func (s stamp) after(other stamp) bool {
	return s.Sequence > other.Sequence || s.Time.After(other.Time)
}

// message is one item of a stream.
type message struct {
	stamp
	key     string
	data    []byte
	deleted bool
}

// reader takes a stream's messages, in order, from one goroutine.
type reader interface {
	// begin comes before each run of messages. anew says that they start over, in a stream that has
	// replaced the one read before; expired, that some have gone unread.
	begin(anew, expired bool) error
	take(m message)
	// caughtUp says that all that the stream held a moment ago has been taken.
	caughtUp()
	// interrupted ends a run.
	interrupted(err error)
}

// tail is a reader's place in a stream. It outlives connections.
type tail struct {
	stream stream
	reader reader
	at     stamp
	// hints are sequence numbers that somebody has seen.
	hints chan uint64
}

func newTail(s stream, r reader, at stamp) *tail { return &tail{s, r, at, make(chan uint64, 1)} }

// expect makes the tail look into it if the message does not come soon.
func (t *tail) expect(sequence uint64) {
	select {
	case t.hints <- sequence:
	default:
	}
}

const (
	// A consumer that is behind is checked this much more often, and replaced if so many checks find no progress.
	stallChecks = 5
	pullBytes   = 16 << 20
)

// follow feeds a tail until the session ends. The library's watchers are not used: they take many seconds
// to notice that their server has died, and cannot say whether they are level with the stream's leader.
func (c *Cluster) follow(s *session, t *tail) {
	for retry := newBackoff(); ; {
		began := time.Now()
		err := c.followOnce(s, t)
		if s.ctx.Err() != nil {
			return
		}
		t.reader.interrupted(err)
		// The larger the fleet, the more patient each member must be, or their retries keep NATS from recovering.
		retry.Longest = c.roster.beatPace()
		if time.Since(began) > 10*retry.Longest {
			retry.Reset()
		}
		if !retry.Wait(s.ctx) {
			return
		}
	}
}

func (c *Cluster) followOnce(s *session, t *tail) error {
	ctx, stop := context.WithCancelCause(s.ctx)
	defer stop(nil)
	source, err := c.open(ctx, s, t.stream)
	if err != nil {
		return err
	}
	info := source.CachedInfo()
	anew := t.at.Sequence > 0 && (info.State.LastSeq < t.at.Sequence || info.Created.After(t.at.Time))
	expired := t.at.Sequence > 0 && !anew && info.State.FirstSeq > t.at.Sequence+1
	if err := t.reader.begin(anew, expired); err != nil {
		return err
	}
	if anew {
		t.at = stamp{}
	} else if expired {
		t.at.Sequence = info.State.FirstSeq - 1
	}
	pace := c.roster.beatPace()
	creating, created := context.WithTimeout(ctx, 2*pace)
	defer created()
	consumer, err := source.CreateConsumer(creating, jetstream.ConsumerConfig{
		DeliverPolicy: jetstream.DeliverByStartSequencePolicy, OptStartSeq: t.at.Sequence + 1,
		AckPolicy: jetstream.AckNonePolicy, MemoryStorage: true, Replicas: 1, InactiveThreshold: time.Minute,
	})
	if err != nil {
		return fmt.Errorf("cannot watch %s: %w", t.stream.name, err)
	}
	messages := make(chan jetstream.Msg)
	consuming, err := consumer.Consume(func(m jetstream.Msg) {
		select {
		case messages <- m:
		case <-ctx.Done():
		}
	}, jetstream.PullMaxBytes(pullBytes), jetstream.PullHeartbeat(min(pace, 10*time.Second)),
		jetstream.ConsumeErrHandler(func(_ jetstream.ConsumeContext, err error) { stop(err) }))
	if err == nil {
		defer consuming.Stop()
		err = (&run{tail: t, source: source, level: t.at.Sequence, pace: 2 * pace}).read(ctx, messages)
	}
	return fmt.Errorf("the watch on %s broke: %w", t.stream.name, cmp.Or(context.Cause(ctx), err))
}

// run is the life of one consumer.
type run struct {
	*tail
	source jetstream.Stream
	// pace is the time between checks while all is well, and the time allowed for one.
	pace time.Duration
	// head is the highest sequence number known to exist, and level the highest that needs no more waiting for.
	head, level, delivered uint64
	stalls                 int
}

func (r *run) read(ctx context.Context, messages <-chan jetstream.Msg) error {
	err := r.compare(ctx, r.source.CachedInfo().State)
	check := time.NewTimer(r.pace)
	defer check.Stop()
	for err == nil {
		if r.level >= r.head {
			r.stalls = 0
			r.reader.caughtUp()
			check.Reset(r.pace)
		} else {
			check.Reset(r.pace / stallChecks)
		}
		err = r.step(ctx, messages, check)
	}
	return err
}

func (r *run) step(ctx context.Context, messages <-chan jetstream.Msg, check *time.Timer) error {
	for {
		select {
		case <-ctx.Done():
			return context.Cause(ctx)
		case m := <-messages:
			return r.deliver(m)
		case hint := <-r.hints:
			if hint > r.level && r.level >= r.head {
				r.head = hint
				return nil
			}
		case <-check.C:
			asking, cancel := context.WithTimeout(ctx, r.pace)
			info, err := r.source.Info(asking)
			cancel()
			if err != nil {
				return err
			}
			return r.compare(ctx, info.State)
		}
	}
}

func (r *run) deliver(m jetstream.Msg) error {
	meta, err := m.Metadata()
	if err != nil {
		return err
	}
	if r.delivered++; meta.Sequence.Consumer != r.delivered {
		return errors.New("a message was lost on the way")
	}
	// A replica that lags starts a consumer before the place that was asked for.
	if meta.Sequence.Stream > r.at.Sequence {
		r.at = stamp{meta.Sequence.Stream, meta.Timestamp}
		r.reader.take(message{r.at, strings.TrimPrefix(m.Subject(), r.stream.prefix), m.Data(), isDeletion(m.Headers())})
	}
	r.level, r.stalls = max(r.level, r.at.Sequence), 0
	return nil
}

const operationHeader = "KV-Operation"

func isDeletion(header nats.Header) bool { return header.Get(operationHeader) != "" }

// compare judges the run by what the stream's leader holds.
func (r *run) compare(ctx context.Context, state jetstream.StreamState) error {
	r.head = state.LastSeq
	switch {
	case r.head < r.at.Sequence:
		return errors.New("the stream was replaced")
	case r.level >= r.head, state.Msgs == 0:
		r.level = r.head
		return nil
	}
	if r.stalls++; r.stalls < stallChecks {
		return nil
	}
	if _, err := r.source.GetMsg(ctx, r.head); !errors.Is(err, jetstream.ErrMsgNotFound) {
		return errors.New("the server delivers nothing")
	}
	r.level = r.head // somebody erased the last message
	return nil
}
