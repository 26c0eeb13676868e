package cluster

import (
	"cmp"
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

const (
	// history is how many entries of a key are kept, so that a new member finds a good one behind one that it cannot read.
	history = 4
	// triggerLife is how long triggers and their results are kept.
	triggerLife = 7 * 24 * time.Hour

	defaultReplicas = 3
	// errLoneServer is JetStream's answer to a request for replicas when it is not clustered.
	errLoneServer jetstream.ErrorCode = 10074
)

// stream is one of the cluster's JetStream streams, and the way to make it.
type stream struct {
	name string
	// prefix starts the subject of each message.
	prefix string
	create func(ctx context.Context, js jetstream.JetStream, replicas int) error
}

// No kind ends with another, so the names of two clusters never meet.
func (c *Cluster) storeName(kind string) string { return "fingerpost-" + c.options.Name + "-" + kind }

func (c *Cluster) subject(kind string) string { return "fingerpost." + c.options.Name + "." + kind }

// token makes any text fit in a subject or a key.
func token(text string) string { return base64.RawURLEncoding.EncodeToString([]byte(text)) }

func fromToken(token string) string {
	text, _ := base64.RawURLEncoding.DecodeString(token)
	return string(text)
}

func (c *Cluster) bucket(kind string, history uint8) stream {
	name := c.storeName(kind)
	return stream{"KV_" + name, "$KV." + name + ".", func(ctx context.Context, js jetstream.JetStream, replicas int) error {
		_, err := js.CreateKeyValue(ctx, jetstream.KeyValueConfig{Bucket: name, History: history, Replicas: replicas})
		return err
	}}
}

func (c *Cluster) objectStream() stream {
	name := c.storeName("documents")
	return stream{name: "OBJ_" + name, create: func(ctx context.Context, js jetstream.JetStream, replicas int) error {
		_, err := js.CreateObjectStore(ctx, jetstream.ObjectStoreConfig{Bucket: name, Replicas: replicas})
		return err
	}}
}

func (c *Cluster) expiringStream(kind string) stream {
	name, prefix := c.storeName(kind), c.subject(kind)+"."
	return stream{name, prefix, func(ctx context.Context, js jetstream.JetStream, replicas int) error {
		_, err := js.CreateStream(ctx, jetstream.StreamConfig{Name: name, Subjects: []string{prefix + ">"}, MaxAge: triggerLife, Replicas: replicas})
		return err
	}}
}

// open returns a stream, which it makes if no member has yet. Of one that exists it changes only the
// number of replicas, and only if that is configured: operators may tune the rest.
func (c *Cluster) open(ctx context.Context, s *session, want stream) (jetstream.Stream, error) {
	replicas := c.options.Replicas
	found, err := s.js.Stream(ctx, want.name)
	if errors.Is(err, jetstream.ErrStreamNotFound) {
		err = want.create(ctx, s.js, cmp.Or(replicas, defaultReplicas))
		if refusal, ok := errors.AsType[*jetstream.APIError](err); ok && refusal.ErrorCode == errLoneServer && replicas == 0 {
			err = want.create(ctx, s.js, 1)
		}
		if err != nil {
			return nil, fmt.Errorf("cannot make the stream %s with %d replicas (see cluster.replicas): %w", want.name, cmp.Or(replicas, defaultReplicas), err)
		}
		found, err = s.js.Stream(ctx, want.name)
	}
	if errors.Is(err, nats.ErrNoResponders) {
		err = fmt.Errorf("%w (is JetStream enabled, as by nats-server -js?)", err)
	}
	if err != nil {
		return nil, fmt.Errorf("JetStream does not answer for %s: %w", want.name, err)
	}
	if config := found.CachedInfo().Config; replicas != 0 && config.Replicas != replicas {
		config.Replicas = replicas
		if _, err := s.js.UpdateStream(ctx, config); err != nil {
			c.complain("replicas", fmt.Errorf("cannot give %s %d replicas: %w", want.name, replicas, err))
		}
	}
	return found, nil
}
