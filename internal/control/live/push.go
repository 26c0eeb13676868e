package live

import (
	"context"
	"errors"
	"time"

	"fingerpost/internal/base/diag"
	"fingerpost/internal/control/cluster"
)

// Errors of a change that are no fault of what was sent. A rejected document gives a diag.List instead.
var (
	ErrUnknown   = errors.New("the configuration has no such document or dCDN")
	errFrozen    = errors.New("this process is handing over or stopping")
	errNotStored = errors.New("cannot write to the state directory")
)

const routerRole, cacheRole = "router", "cache"

// MetadataNames says which documents a role means, if any. With no role, a process that
// has both means the router's, and the cache's too if they share a source.
func (s *State) MetadataNames(role string) []string {
	switch c := s.Config(); {
	case role == "" && c.Router != nil && c.Cache != nil && c.Router.Metadata == c.Cache.Metadata:
		return []string{RouterMetadata, CacheMetadata}
	case (role == "" || role == routerRole) && c.Router != nil:
		return []string{RouterMetadata}
	case (role == "" || role == cacheRole) && c.Cache != nil:
		return []string{CacheMetadata}
	}
	return nil
}

// PushMetadata makes text the HostIndex of a role, which may be empty. When it returns without error,
// the document is live and on disk, and in a cluster stored by JetStream. The list holds its warnings.
func (s *System) PushMetadata(ctx context.Context, role string, text []byte) (diag.List, error) {
	names := s.State().MetadataNames(role)
	if names == nil {
		return nil, ErrUnknown
	}
	change := cluster.Change{Key: keyOf(metadataKind, routerRole), Document: text, AnyRole: role == ""}
	if names[0] == CacheMetadata {
		change.Key = keyOf(metadataKind, cacheRole)
	}
	return s.push(ctx, change, names)
}

// PushAdvertisement is PushMetadata for a dCDN's advertisement.
func (s *System) PushAdvertisement(ctx context.Context, dcdn string, text []byte) (diag.List, error) {
	return s.push(ctx, cluster.Change{Key: keyOf(advertisementKind, dcdn), Document: text}, []string{AdvertisementOf(dcdn)})
}

func (s *System) push(ctx context.Context, change cluster.Change, names []string) (warnings diag.List, err error) {
	defer releaseAfter(time.Now())
	defer func() { s.record(names[0], byPush, err) }()
	pushed, err := s.State().in.parsePush(ctx, change.Document, names)
	switch {
	case err != nil:
	case s.Cluster == nil:
		err = s.install(pushed)
	default:
		change.Overrides = pushed[names[0]].configuredFile()
		err = s.share(ctx, change, pushed)
	}
	if err != nil {
		return nil, err
	}
	for _, name := range names {
		warnings = distinct(warnings, s.State().warningsOf(pushed[name].version))
	}
	return warnings, nil
}

// parsePush takes no lock: a huge document, or a slow link in it, holds up no other change.
func (in *inputs) parsePush(ctx context.Context, text []byte, names []string) (map[string]document, error) {
	pushed := map[string]document{}
	for _, name := range names {
		slot, known := in.slot(name)
		if !known {
			return nil, ErrUnknown
		}
		candidate, problems := in.feed(slot).Push(ctx, text)
		if candidate == nil {
			return nil, problems
		}
		pushed[name] = document{version: candidate.Version, unsaved: candidate}
	}
	return pushed, nil
}

// with returns a copy of the inputs that has the pushed documents.
func (in *inputs) with(pushed map[string]document) (*inputs, error) {
	in = in.clone()
	for name, doc := range pushed {
		if _, known := in.documents[name]; !known {
			return nil, ErrUnknown
		}
		in.documents[name] = doc
	}
	return in, nil
}

func (s *System) install(pushed map[string]document) error {
	s.changing.Lock()
	defer s.changing.Unlock()
	in, err := s.State().in.with(pushed)
	if err != nil {
		return err
	}
	return s.apply(in)
}
