package cluster

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"time"

	"github.com/nats-io/nats.go/jetstream"
)

// abandonedAfter is how long the server keeps the consumer of a member that could not delete it.
const abandonedAfter = time.Minute

// newConsumer replaces the tail's consumer with one that starts after its place.
func (t *tail) newConsumer(ctx context.Context, c *connection, source jetstream.Stream, timeout time.Duration) (jetstream.Consumer, error) {
	// The old one may be on a server that has died, so its deletion is not waited for.
	go deleteConsumer(c, t.stream.name, t.consumer)
	// The name is kept before the request is sent, which may succeed without an answer.
	t.consumer = "fingerpost-" + rand.Text()
	consumer, err := ask(ctx, c, timeout, func(ctx context.Context) (jetstream.Consumer, error) {
		return source.CreateConsumer(ctx, jetstream.ConsumerConfig{
			Name: t.consumer, DeliverPolicy: jetstream.DeliverByStartSequencePolicy, OptStartSeq: t.at.Sequence + 1,
			AckPolicy: jetstream.AckNonePolicy, MemoryStorage: true, Replicas: 1, InactiveThreshold: abandonedAfter,
		})
	})
	if refusedWith(err, errTooManyConsumers) || errors.Is(err, jetstream.ErrMaximumConsumersLimit) {
		t.consumer = ""
		err = fmt.Errorf("each member needs one consumer of it; raise default_max_consumers in the servers' jetstream limits, "+
			"or max_consumers if the account or the stream sets that: %w", err)
	}
	if err != nil {
		return nil, fmt.Errorf("cannot watch %s: %w", t.stream.name, err)
	}
	return consumer, nil
}

// deleteConsumer frees a place among the few that a stream has. If it fails, the server does so after abandonedAfter.
func deleteConsumer(c *connection, stream, name string) {
	if name == "" {
		return
	}
	ctx, cancel := context.WithTimeout(context.Background(), leaveTimeout)
	defer cancel()
	_ = c.js.DeleteConsumer(ctx, stream, name)
}
