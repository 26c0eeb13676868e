package cluster

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

const (
	// requestTimeout bounds one question to JetStream, and storeTimeout all attempts to store a small message.
	requestTimeout = 2 * time.Second
	storeTimeout   = 4 * time.Second
	// A large message gets a second more for each slowestRate bytes.
	slowestRate = 32 << 10
	// longestBacklog bounds the wait for data that is ahead of an answer.
	longestBacklog = 2 * time.Minute
	// handOver is the time that the library gets to pass on an answer that has arrived.
	handOver = 50 * time.Millisecond
)

// connection is one connection to a NATS server.
type connection struct {
	conn *nats.Conn
	js   jetstream.JetStream
}

// ask puts a question to JetStream. On a slow link the answer may be queued behind
// a large message, so after the timeout it still waits for all that is on its way.
func ask[T any](ctx context.Context, c *connection, timeout time.Duration, question func(context.Context) (T, error)) (T, error) {
	asking, cancel := context.WithTimeout(ctx, longestBacklog)
	defer cancel()
	late := time.AfterFunc(timeout, func() {
		c.awaitBacklog(asking)
		time.AfterFunc(handOver, cancel)
	})
	defer late.Stop()
	answer, err := question(asking)
	if errors.Is(err, context.Canceled) && ctx.Err() == nil {
		err = context.DeadlineExceeded
	}
	return answer, err
}

// awaitBacklog returns when all that either side has sent so far has arrived, and says how many bytes came in meanwhile.
func (c *connection) awaitBacklog(ctx context.Context) uint64 {
	ctx, cancel := context.WithTimeout(ctx, longestBacklog)
	defer cancel()
	before := c.conn.Stats().InBytes
	_ = c.conn.FlushWithContext(ctx) // a connection that fails ends its session
	return c.conn.Stats().InBytes - before
}

// explain adds the missing permission to an error. NATS refuses a request apart from it, and the request merely times out.
func (c *connection) explain(err error) error {
	if refusal := c.conn.LastError(); err != nil && errors.Is(refusal, nats.ErrPermissionViolation) && !errors.Is(err, nats.ErrPermissionViolation) {
		return fmt.Errorf("%w (%w)", err, refusal)
	}
	return err
}

// store returns a message's sequence number once JetStream has it. However many attempts
// that takes, id makes sure that it is stored only once.
func (c *connection) store(ctx context.Context, subject, id string, data []byte) (uint64, error) {
	ctx, cancel := context.WithTimeout(ctx, storeTimeout+time.Duration(len(data)/slowestRate)*time.Second)
	defer cancel()
	for retry, first := newBackoff(), true; ; first = false {
		ack, err := ask(ctx, c, requestTimeout, func(ctx context.Context) (*jetstream.PubAck, error) {
			return c.js.Publish(ctx, subject, data, jetstream.WithMsgID(id))
		})
		switch {
		case err == nil:
			return ack.Sequence, nil
		case errors.Is(err, nats.ErrMaxPayload):
			return 0, err
		case first && refusedWith(err, errStoreFailed, errAccountFull, errServerFull):
			return 0, fmt.Errorf("%w: JetStream has no room; raise the limit of the stream, the account or the server: %w", ErrUnavailable, err)
		case c.conn.IsClosed() || !retry.Wait(ctx):
			return 0, fmt.Errorf("%w: JetStream has not confirmed the change, which may yet take effect: %w", ErrUnavailable, c.explain(err))
		}
	}
}

// JetStream's reasons for a refusal that the library has no name for.
const (
	errAccountFull      jetstream.ErrorCode = 10002
	errServerFull       jetstream.ErrorCode = 10023
	errTooManyConsumers jetstream.ErrorCode = 10026
	errNoStorage        jetstream.ErrorCode = 10047
	errLoneServer       jetstream.ErrorCode = 10074 // replicas were asked of a server that is not clustered
	errStoreFailed      jetstream.ErrorCode = 10077 // as when a stream that discards nothing is full
	errMaxBytesRequired jetstream.ErrorCode = 10113
)

// needsOperator reports whether a limit or a permission is in the way, which no retry will change.
func needsOperator(err error) bool {
	return errors.Is(err, nats.ErrPermissionViolation) || errors.Is(err, errNoStream) || errors.Is(err, jetstream.ErrMaximumConsumersLimit) ||
		refusedWith(err, errTooManyConsumers, errStoreFailed, errAccountFull, errServerFull)
}

func refusedWith(err error, codes ...jetstream.ErrorCode) bool {
	refusal, ok := errors.AsType[*jetstream.APIError](err)
	return ok && slices.Contains(codes, refusal.ErrorCode)
}
