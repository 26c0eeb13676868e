package cluster

import (
	"context"
	"encoding/base64"
	"errors"
	"slices"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"fingerpost/internal/base/timing"
)

// sweepInterval is far longer than a push takes between two chunks, or between its last chunk and its entry.
const sweepInterval = time.Minute

// leftovers are subjects of the object store that no entry needs, each with its number of messages.
type leftovers map[string]uint64

func (c *Cluster) objects(ctx context.Context, s *session) (jetstream.ObjectStore, error) {
	return s.js.ObjectStore(ctx, c.storeName("documents"))
}

// keepSweeping removes, after this member's pushes, the objects that no entry names any more.
func (ch *changes) keepSweeping(s *session) {
	var unused leftovers
	for {
		if len(unused) == 0 {
			select {
			case <-s.ctx.Done():
				return
			case <-ch.dirty:
			}
		}
		if !timing.Sleep(s.ctx, sweepInterval) {
			ch.dirty.raise() // for the next session
			return
		}
		unused = ch.sweep(s, unused)
	}
}

// sweep deletes what was unused last time and has not grown since, and returns the rest of what is unused now,
// which may belong to a push that is under way. Going by subjects, it also finds the chunks of an upload that broke off.
func (ch *changes) sweep(s *session, before leftovers) leftovers {
	source, err := s.js.Stream(s.ctx, ch.objectStream().name)
	if err != nil {
		return nil
	}
	unused, err := ch.unusedSubjects(s, source)
	if err != nil {
		return nil // the sweep after the next push tries again
	}
	for subject, messages := range unused {
		if before[subject] == messages {
			_ = source.Purge(s.ctx, jetstream.WithPurgeSubject(subject)) // as above
			delete(unused, subject)
		}
	}
	return unused
}

func (ch *changes) unusedSubjects(s *session, source jetstream.Stream) (leftovers, error) {
	store, err := ch.objects(s.ctx, s)
	if err != nil {
		return nil, err
	}
	bucket := ch.storeName("documents")
	info, err := source.Info(s.ctx, jetstream.WithSubjectFilter("$O."+bucket+".>"))
	if err != nil {
		return nil, err
	}
	needed, err := ch.neededObjects()
	if err != nil {
		return nil, err
	}
	unused := info.State.Subjects
	for _, name := range needed {
		description := "$O." + bucket + ".M." + base64.URLEncoding.EncodeToString([]byte(name))
		if unused[description] == 0 {
			continue
		}
		object, err := store.GetInfo(s.ctx, name, jetstream.GetObjectInfoShowDeleted())
		if err != nil {
			return nil, err
		}
		delete(unused, description)
		delete(unused, chunkSubject(bucket, object))
	}
	return unused, nil
}

// neededObjects lists those that entries name. An entry in a later format might name
// one in any way, so while there is an entry that cannot be read, nothing is swept.
func (ch *changes) neededObjects() (names []string, err error) {
	if _, failure := ch.link.current(); failure != nil {
		return nil, failure
	}
	ch.mu.Lock()
	defer ch.mu.Unlock()
	if !ch.level || slices.ContainsFunc(ch.entries, func(e *entry) bool { return e.unreadable }) {
		return nil, errors.New("not every entry is known")
	}
	for _, e := range ch.entries {
		if e.Object != "" {
			names = append(names, e.Object)
		}
	}
	return names, nil
}
