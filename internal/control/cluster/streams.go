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
	// storageBudget is what one fleet's streams reserve together where the account demands a size for each.
	storageBudget = 512 << 20

	objectStreamPrefix = "OBJ_"
)

var errNoStream = errors.New("cannot make the stream")

// stream is one of the cluster's JetStream streams, and the way to make it.
type stream struct {
	name string
	// prefix starts the subject of each message.
	prefix string
	// expires says that its messages go with age, oldest first.
	expires bool
	// share is its part of the storage budget.
	share  float64
	create func(ctx context.Context, js jetstream.JetStream, size streamSize) error
}

// streamSize has a maxBytes of 0 for no limit.
type streamSize struct {
	replicas int
	maxBytes int64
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
	create := func(ctx context.Context, js jetstream.JetStream, size streamSize) error {
		_, err := js.CreateKeyValue(ctx, jetstream.KeyValueConfig{Bucket: name, History: history, Replicas: size.replicas, MaxBytes: size.maxBytes})
		return err
	}
	return stream{name: "KV_" + name, prefix: "$KV." + name + ".", share: 1. / 8, create: create}
}

func (c *Cluster) objectStream() stream {
	name := c.storeName("documents")
	create := func(ctx context.Context, js jetstream.JetStream, size streamSize) error {
		_, err := js.CreateObjectStore(ctx, jetstream.ObjectStoreConfig{Bucket: name, Replicas: size.replicas, MaxBytes: size.maxBytes})
		return err
	}
	return stream{name: objectStreamPrefix + name, share: 1. / 2, create: create}
}

func (c *Cluster) expiringStream(kind string) stream {
	name, prefix := c.storeName(kind), c.subject(kind)+"."
	create := func(ctx context.Context, js jetstream.JetStream, size streamSize) error {
		_, err := js.CreateStream(ctx, jetstream.StreamConfig{
			Name: name, Subjects: []string{prefix + ">"}, MaxAge: triggerLife, Replicas: size.replicas, MaxBytes: size.maxBytes,
		})
		return err
	}
	return stream{name: name, prefix: prefix, expires: true, share: 1. / 8, create: create}
}

// open returns a stream, which it makes if no member has yet. Of one that exists it changes only the
// number of replicas, and only if that is configured: operators may tune the rest.
func (c *Cluster) open(ctx context.Context, on *connection, want stream) (jetstream.Stream, error) {
	find := func(ctx context.Context) (jetstream.Stream, error) { return on.js.Stream(ctx, want.name) }
	found, err := ask(ctx, on, requestTimeout, find)
	if errors.Is(err, jetstream.ErrStreamNotFound) {
		if err := c.create(ctx, on.js, want); err != nil {
			return nil, err
		}
		found, err = ask(ctx, on, requestTimeout, find)
	}
	if errors.Is(err, nats.ErrNoResponders) {
		err = fmt.Errorf("%w (is JetStream enabled, as by nats-server -js?)", err)
	}
	if err != nil {
		return nil, fmt.Errorf("JetStream does not answer for %s: %w", want.name, err)
	}
	if config, replicas := found.CachedInfo().Config, c.options.Replicas; replicas != 0 && config.Replicas != replicas {
		config.Replicas = replicas
		if _, err := on.js.UpdateStream(ctx, config); err != nil {
			c.complain("replicas", fmt.Errorf("cannot give %s %d replicas: %w", want.name, replicas, err))
		}
	}
	return found, nil
}

// create asks for the usual stream, and adapts to a lone server and to an account with max_bytes_required.
func (c *Cluster) create(ctx context.Context, js jetstream.JetStream, want stream) error {
	size := streamSize{replicas: cmp.Or(c.options.Replicas, defaultReplicas)}
	for {
		err := want.create(ctx, js, size)
		switch {
		case err == nil:
			return nil
		case refusedWith(err, errLoneServer) && c.options.Replicas == 0 && size.replicas > 1:
			size = streamSize{replicas: 1}
		case refusedWith(err, errMaxBytesRequired) && size.maxBytes == 0:
			account, err := js.AccountInfo(ctx)
			if err != nil {
				return fmt.Errorf("%w %s: the account has max_bytes_required, and its limits cannot be read: %w", errNoStream, want.name, err)
			}
			size.maxBytes = want.maxBytesIn(account, size.replicas)
		case size.maxBytes > 0 && !refusedWith(err, errLoneServer):
			return fmt.Errorf("%w %s: the account has max_bytes_required, and %d replicas of %d bytes were asked for: %w",
				errNoStream, want.name, size.replicas, size.maxBytes, err)
		case refusedWith(err, errNoStorage):
			return fmt.Errorf("%w %s: the account or the server has no storage left: %w", errNoStream, want.name, err)
		default:
			return fmt.Errorf("%w %s with %d replicas (see cluster.replicas): %w", errNoStream, want.name, size.replicas, err)
		}
	}
}

// maxBytesIn leaves at least half of the account's storage to others. Every member works out the same size.
func (s stream) maxBytesIn(account *jetstream.AccountInfo, replicas int) int64 {
	limits := account.Limits
	if tier, ok := account.Tiers[fmt.Sprint("R", replicas)]; ok {
		limits = tier.Limits
	}
	budget := int64(storageBudget)
	if limits.MaxStore > 0 {
		budget = min(budget, limits.MaxStore/2/int64(replicas))
	}
	size := max(int64(float64(budget)*s.share), 1)
	if limits.StoreMaxStreamBytes > 0 {
		size = min(size, limits.StoreMaxStreamBytes)
	}
	return size
}
