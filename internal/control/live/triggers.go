package live

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"

	"fingerpost/internal/control/config"
	"fingerpost/internal/control/triggers"
	"fingerpost/internal/model/cdni"
)

func (s *System) makeTriggers(c *config.Config) {
	local := triggers.NewLocal(s.Node, nodeMetadata{s, make(chan struct{}, 1)})
	s.Triggers = triggers.Open(triggers.Options{
		Dir: filepath.Join(string(c.StateDir), "triggers"), CDNID: c.Cache.CDNID,
		Executor: s.shareTriggers(local), Logger: s.options.Logger, Registerer: s.options.Registerer,
	})
}

// runTriggers starts or stops them. The caller must not hold changing, which they take.
func (s *System) runTriggers(run bool) {
	switch {
	case s.Triggers == nil:
	case run:
		s.Triggers.Start()
	default:
		s.Triggers.Stop()
	}
}

// nodeMetadata is the cache node's metadata as triggers see it.
type nodeMetadata struct {
	system *System
	// turn keeps one refresh from cutting short the pull of another.
	turn chan struct{}
}

func (m nodeMetadata) Hosts() *cdni.HostIndex { return m.system.State().Metadata(CacheMetadata) }

func (m nodeMetadata) URLs() []string {
	if v := m.system.State().in.documents[CacheMetadata].version; v != nil {
		return v.URLs()
	}
	return nil
}

func (m nodeMetadata) Refresh(ctx context.Context, stale []string, erase bool) error {
	select {
	case m.turn <- struct{}{}:
		defer func() { <-m.turn }()
	case <-ctx.Done():
		return ctx.Err()
	}
	s := m.system
	if err := s.outdateAndPull(stale, erase); err != nil {
		return err
	}
	if err := s.awaitPull(ctx, CacheMetadata); err != nil {
		return err
	}
	if doc := s.State().in.documents[CacheMetadata]; doc.version != nil && !doc.expired && !doc.version.Outdated() {
		return nil
	}
	const why = "the node has no metadata that it may use, and keeps trying"
	for _, failure := range s.Failures() {
		if failure.Part == CacheMetadata && failure.Cause == byPull {
			return fmt.Errorf("%s: %w", why, failure.Errors)
		}
	}
	return errors.New(why)
}

// outdateAndPull also voids any pull under way, which may have been answered before the uCDN's change.
func (s *System) outdateAndPull(stale []string, erase bool) error {
	s.changing.Lock()
	defer s.changing.Unlock()
	in := s.State().in.clone()
	if doc := in.documents[CacheMetadata]; doc.version != nil && len(stale) > 0 {
		slot, _ := in.slot(CacheMetadata)
		outdated := in.feed(slot).Outdate(doc.version, stale, erase)
		in.documents[CacheMetadata] = document{version: outdated.Version, expired: doc.expired, unsaved: outdated}
		if err := s.apply(in); err != nil {
			return err
		}
	}
	s.follow()
	return nil
}

// awaitPull returns when the first attempt for a document has ended, following it through restarts of the pulls.
func (s *System) awaitPull(ctx context.Context, name string) error {
	for awaited := (<-chan struct{})(nil); ; {
		s.changing.Lock()
		tried := s.attempts[name].ended
		s.changing.Unlock()
		if tried == awaited {
			return nil
		}
		select {
		case <-tried:
			awaited = tried
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}
