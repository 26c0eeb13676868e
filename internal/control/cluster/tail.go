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
	interrupted(s *session, err error)
}

// tail is a reader's place in a stream. It outlives connections.
type tail struct {
	stream stream
	reader reader
	at     stamp
	// hints are sequence numbers that somebody has seen.
	hints chan uint64
	// consumer names the last one that was asked for, which may still exist.
	consumer string
	// stalled says that a consumer delivered nothing, perhaps because a message is larger than the pull.
	stalled bool
}

func newTail(s stream, r reader, at stamp) *tail {
	return &tail{stream: s, reader: r, at: at, hints: make(chan uint64, 1)}
}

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
	// A pull is kept small, since the server drops a client that takes 10 s over what it has been sent.
	// It must hold the largest message, and NATS allows none above 64 MiB.
	smallestPull, largestPull = 1 << 20, 64 << 20
	messageOverhead           = 64 << 10
)

// follow feeds a tail until the session ends. The library's watchers are not used: they take many seconds
// to notice that their server has died, and cannot say whether they are level with the stream's leader.
func (c *Cluster) follow(s *session, on *connection, t *tail) {
	defer func() { deleteConsumer(on, t.stream.name, t.consumer) }()
	for retry := newBackoff(); ; {
		began := time.Now()
		err := c.followOnce(s.ctx, on, t)
		if s.ctx.Err() != nil {
			return
		}
		t.reader.interrupted(s, on.explain(err))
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

// replacedBy reports whether a stream is another than the one in which the tail has its place.
// Its time of creation alone cannot tell, since a restart of NATS 2.9 can move that.
func (t *tail) replacedBy(info *jetstream.StreamInfo) bool {
	switch state := info.State; {
	case t.at.Sequence == 0:
		return false
	case state.LastSeq < t.at.Sequence:
		return true
	case !info.Created.After(t.at.Time):
		return false
	case state.Msgs > 0 && state.FirstSeq <= t.at.Sequence:
		// In the same stream, this message is no younger than the one at the tail's place.
		return state.FirstTime.After(t.at.Time)
	}
	// Nothing is left to compare. A bucket is simply read again. Another stream is read from its
	// first message either way, and keeping the place shows whether any has expired unread.
	return !t.stream.expires
}

func (c *Cluster) followOnce(ctx context.Context, on *connection, t *tail) error {
	ctx, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	source, err := c.open(ctx, on, t.stream)
	if err != nil {
		return err
	}
	info := source.CachedInfo()
	anew := t.replacedBy(info)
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
	consumer, err := t.newConsumer(ctx, on, source, 2*pace)
	if err != nil {
		return err
	}
	pull := max(smallestPull, int(on.conn.MaxPayload()))
	if t.stalled {
		pull, t.stalled = largestPull, false
	}
	r := &run{tail: t, on: on, source: source, level: t.at.Sequence, pace: 2 * pace, quiet: newSignal()}
	messages := make(chan jetstream.Msg)
	consuming, err := consumer.Consume(func(m jetstream.Msg) {
		select {
		case messages <- m:
		case <-ctx.Done():
		}
	}, jetstream.PullMaxBytes(pull+messageOverhead), jetstream.PullHeartbeat(min(pace, 10*time.Second)),
		jetstream.ConsumeErrHandler(func(_ jetstream.ConsumeContext, err error) {
			if errors.Is(err, jetstream.ErrNoHeartbeat) {
				r.quiet.raise()
			} else {
				stop(err)
			}
		}))
	if err == nil {
		defer consuming.Stop()
		err = r.read(ctx, messages)
	}
	return fmt.Errorf("the watch on %s broke: %w", t.stream.name, cmp.Or(context.Cause(ctx), err))
}

// run is the life of one consumer.
type run struct {
	*tail
	on     *connection
	source jetstream.Stream
	// quiet is raised when the consumer's heartbeats have stopped.
	quiet signal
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
		case <-r.quiet:
			// On a slow link, a large message holds up the heartbeats behind it.
			if r.on.awaitBacklog(ctx) < smallDocument {
				return jetstream.ErrNoHeartbeat
			}
		case <-check.C:
			info, err := ask(ctx, r.on, r.pace, func(ctx context.Context) (*jetstream.StreamInfo, error) { return r.source.Info(ctx) })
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
	r.delivered++
	if meta.Sequence.Consumer != r.delivered {
		return errors.New("a message was lost on the way")
	}
	// A replica that lags starts a consumer before the place that was asked for.
	if meta.Sequence.Stream > r.at.Sequence {
		r.at = stamp{meta.Sequence.Stream, meta.Timestamp}
		r.reader.take(message{r.at, strings.TrimPrefix(m.Subject(), r.stream.prefix), m.Data(), isDeletion(m.Headers())})
	}
	r.level, r.stalls = max(r.level, r.at.Sequence), 0
	select {
	case <-r.quiet: // the consumer is alive after all
	default:
	}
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
	r.stalls++
	if r.stalls < stallChecks {
		return nil
	}
	if _, err := r.source.GetMsg(ctx, r.head); !errors.Is(err, jetstream.ErrMsgNotFound) {
		r.stalled = true
		return errors.New("the server delivers nothing")
	}
	r.level = r.head // somebody erased the last message
	return nil
}
