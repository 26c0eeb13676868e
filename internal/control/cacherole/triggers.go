package cacherole

import (
	"context"
	"errors"
	"fmt"

	"fingerpost/internal/control/feed"
	"fingerpost/internal/control/inputs"
	"fingerpost/internal/control/journal"
	"fingerpost/internal/control/live"
	"fingerpost/internal/control/puller"
	"fingerpost/internal/model/cdni"
)

// nodeMetadata is one uCDN's metadata as its triggers see it.
type nodeMetadata struct {
	name    feed.Name
	live    *live.Live
	pulls   *puller.Pullers
	journal *journal.Journal
	// turn keeps one refresh from cutting short the pull of another.
	turn chan struct{}
}

func (m *nodeMetadata) document() inputs.Document { return m.live.Inputs().Documents[m.name] }

func (m *nodeMetadata) Hosts() *cdni.HostIndex { return m.document().Hosts() }

func (m *nodeMetadata) URLs() []string {
	if v := m.document().Version; v != nil {
		return v.URLs()
	}
	return nil
}

func (m *nodeMetadata) Refresh(ctx context.Context, stale []string, erase bool) error {
	select {
	case m.turn <- struct{}{}:
		defer func() { <-m.turn }()
	case <-ctx.Done():
		return ctx.Err()
	}
	if err := m.pulls.PullNow(ctx, m.name, func() error { return m.outdate(stale, erase) }); err != nil {
		return err
	}
	if doc := m.document(); doc.Version != nil && !doc.Expired && !doc.Version.Outdated() {
		return nil
	}
	const why = "the node has no metadata that it may use, and keeps trying"
	for _, failure := range m.journal.Failures() {
		if failure.Part == m.name.String() && failure.Cause == journal.ByPull {
			return fmt.Errorf("%s: %w", why, failure.Errors)
		}
	}
	return errors.New(why)
}

var errReplaced = errors.New("the metadata has been replaced")

// outdate marks the node's copies of some URLs as expired.
func (m *nodeMetadata) outdate(stale []string, erase bool) error {
	for {
		in := m.live.Inputs()
		base := in.Documents[m.name].Version
		if base == nil || len(stale) == 0 {
			return nil
		}
		outdated := in.Feed(m.name).Outdate(base, stale, erase)
		_, err := m.live.Apply(live.Change{Edit: func(in *inputs.Set) error {
			doc := in.Documents[m.name]
			if doc.Version != base {
				return errReplaced
			}
			doc.Version, doc.Unsaved = outdated.Version, outdated
			in.Documents[m.name] = doc
			return nil
		}})
		if !errors.Is(err, errReplaced) {
			return err
		}
	}
}
