package live

import (
	"cmp"
	"fmt"

	"fingerpost/internal/control/feed"
	"fingerpost/internal/control/inputs"
)

// A document reaches the state directory in three steps. The first and the last wait for the disk, so
// only the second, a rename, is taken under the lock.

// stage writes the change's documents under temporary names. The caller passes the result to finishSaving.
func (d *Draft) stage() (staged map[feed.Name]*feed.Candidate, err error) {
	in, err := edited(d.live.State(), d)
	if err != nil {
		return nil, err
	}
	staged = map[feed.Name]*feed.Candidate{}
	for name, doc := range in.Documents {
		if doc.Unsaved == nil {
			continue
		}
		staged[name] = doc.Unsaved
		if err := doc.Unsaved.Stage(); err != nil && doc.Version.Origin == feed.Push {
			return staged, fmt.Errorf("%w: %w", ErrNotStored, err)
		}
	}
	return staged, nil
}

// save puts the new documents of in into place.
func (l *Live) save(in *inputs.Set) error {
	for name, doc := range in.Documents {
		if doc.Unsaved == nil {
			continue
		}
		if err := l.judgeSaving(name, doc.Unsaved, doc.Unsaved.Save()); err != nil {
			return err
		}
		doc.Unsaved = nil
		in.Documents[name] = doc
	}
	return nil
}

// finishSaving waits until the saved documents would outlast a crash, and removes those that were not saved.
func (l *Live) finishSaving(staged map[feed.Name]*feed.Candidate) (err error) {
	for name, candidate := range staged {
		err = cmp.Or(err, l.judgeSaving(name, candidate, candidate.Close()))
	}
	return err
}

// judgeSaving makes a fault of the disk an error only for a push: any other document can be had again.
func (l *Live) judgeSaving(name feed.Name, candidate *feed.Candidate, err error) error {
	switch {
	case err == nil:
	case candidate.Origin == feed.Push:
		return fmt.Errorf("%w: %w", ErrNotStored, err)
	default:
		l.options.Logger.Warn("cannot update the state directory", "document", name.String(), "error", err)
	}
	return nil
}
