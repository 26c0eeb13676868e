package live

import (
	"context"
	"errors"
	"time"

	"fingerpost/internal/diag"
)

// Errors of a change that are no fault of what was sent. A rejected document gives a diag.List instead.
var (
	ErrUnknown   = errors.New("the configuration has no such document or dCDN")
	ErrFrozen    = errors.New("this process is handing over or stopping")
	ErrNotStored = errors.New("cannot write to the state directory")
)

// Push makes text the document in force under each name. When it returns without error,
// the document is live and on disk, and the list holds its warnings.
func (s *System) Push(ctx context.Context, text []byte, names ...string) (warnings diag.List, err error) {
	defer releaseAfter(time.Now())
	defer func() { s.record(names[0], byPush, err) }()
	// Parsing comes before the lock: a huge document, or a slow link in it, holds up no other change.
	pushed, running := map[string]document{}, s.State().in
	for _, name := range names {
		slot, known := running.slot(name)
		if !known {
			return nil, ErrUnknown
		}
		candidate, problems := running.feed(slot).Push(ctx, text)
		if candidate == nil {
			return nil, problems
		}
		pushed[name], warnings = document{version: candidate.Version, unsaved: candidate}, distinct(warnings, candidate.Warnings)
	}
	s.changing.Lock()
	defer s.changing.Unlock()
	in := s.State().in.clone()
	for name, doc := range pushed {
		if _, known := in.documents[name]; !known {
			return nil, ErrUnknown
		}
		in.documents[name] = doc
	}
	return warnings, s.apply(in)
}
