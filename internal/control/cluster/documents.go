package cluster

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"fingerpost/internal/base/timing"
)

const (
	// largestPiece bounds a document that goes inside its entry, and each chunk of one that does not.
	largestPiece = 128 << 10
	// A transfer gets storeTimeout, and a second more for each slowestRate bytes.
	slowestRate = 256 << 10
	// sweepInterval is far longer than a push takes between storing its object and storing its entry.
	sweepInterval = time.Minute
)

func (s *session) transfer(ctx context.Context, size int) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithTimeout(ctx, storeTimeout+time.Duration(size/slowestRate)*time.Second)
	stop := context.AfterFunc(s.ctx, cancel)
	return ctx, func() {
		stop()
		cancel()
	}
}

func (c *Cluster) objects(ctx context.Context, s *session) (jetstream.ObjectStore, error) {
	return s.js.ObjectStore(ctx, c.storeName("documents"))
}

// attach puts a record's document in it or, if that would be too large for a message, in the object store.
func (c *Cluster) attach(ctx context.Context, s *session, r *record) error {
	packed, piece := pack(r.Document), min(largestPiece, s.conn.MaxPayload()/2)
	if int64(len(packed)) <= piece {
		r.Gzip = packed
		return nil
	}
	if _, err := c.open(ctx, s, c.objectStream()); err != nil {
		return err
	}
	store, err := c.objects(ctx, s)
	if err != nil {
		return err
	}
	ctx, cancel := s.transfer(ctx, len(packed))
	defer cancel()
	r.Object = r.ID
	_, err = store.Put(ctx, jetstream.ObjectMeta{Name: r.Object, Opts: &jetstream.ObjectMetaOptions{ChunkSize: uint32(piece)}}, bytes.NewReader(packed))
	return err
}

// changeOf returns an entry's change with its document.
func (ch *changes) changeOf(e *entry) (change Change, err error) {
	change, packed := e.Change, e.Gzip
	if e.Object != "" {
		if packed, err = ch.download(e.Object); errors.Is(err, jetstream.ErrObjectNotFound) ||
			errors.Is(err, jetstream.ErrBucketNotFound) || errors.Is(err, jetstream.ErrDigestMismatch) {
			return change, fmt.Errorf("its document is missing or damaged: %w", err)
		} else if err != nil {
			ch.complain("download", fmt.Errorf("cannot fetch the document of %s: %w", e.Key, err))
			return change, ErrUnavailable
		}
	}
	if packed != nil {
		change.Document, err = unpack(packed, ch.options.MaxDocumentSize)
	}
	return change, err
}

func (c *Cluster) download(name string) ([]byte, error) {
	s, err := c.link.current()
	if err != nil {
		return nil, err
	}
	store, err := c.objects(s.ctx, s)
	if err != nil {
		return nil, err
	}
	info, err := store.GetInfo(s.ctx, name)
	if err != nil {
		return nil, err
	}
	ctx, cancel := s.transfer(s.ctx, int(info.Size))
	defer cancel()
	return store.GetBytes(ctx, name)
}

// keepSweeping removes, after this member's pushes, the objects that no entry names any more.
func (ch *changes) keepSweeping(s *session) {
	var unused []string
	for {
		if unused == nil {
			select {
			case <-s.ctx.Done():
				return
			case <-ch.dirty:
			}
		}
		if !timing.Sleep(s.ctx, sweepInterval) {
			return
		}
		unused = ch.sweep(s, unused)
	}
}

// sweep deletes the objects that were unused last time and still are, and returns the others that are unused now.
// Those may belong to a push that is under way.
func (ch *changes) sweep(s *session, before []string) (unused []string) {
	store, err := ch.objects(s.ctx, s)
	if err != nil {
		return nil
	}
	ctx, cancel := s.transfer(s.ctx, 0)
	defer cancel()
	objects, _ := store.List(ctx)
	for _, object := range objects {
		switch {
		case ch.mayNeed(object.Name):
		case slices.Contains(before, object.Name):
			_ = store.Delete(ctx, object.Name) // the sweep after the next push tries again
		default:
			unused = append(unused, object.Name)
		}
	}
	return unused
}

// mayNeed is true of an object that an entry names. One in a later format might name it in any way,
// but only a member that can read that entry can tell, so while there is one nothing is swept.
func (ch *changes) mayNeed(object string) bool {
	_, failure := ch.link.current()
	ch.mu.Lock()
	defer ch.mu.Unlock()
	return failure != nil || slices.ContainsFunc(ch.entries, func(e *entry) bool { return e.Object == object || e.unreadable })
}
