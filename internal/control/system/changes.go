package system

import (
	"context"
	"errors"
	"slices"
	"time"

	"fingerpost/internal/base/diag"
	"fingerpost/internal/control/cluster"
	"fingerpost/internal/control/feed"
	"fingerpost/internal/control/inputs"
	"fingerpost/internal/control/journal"
	"fingerpost/internal/control/live"
	"fingerpost/internal/control/push"
)

// PushMetadata makes text the HostIndex of a role, which may be empty. When it returns without error, the document
// is live and on disk, and in a cluster stored by JetStream. The list holds its own warnings and all that building
// on it drew, wherever they point: metadata that drops a host is a fault in each advertisement that names the host.
func (s *System) PushMetadata(ctx context.Context, arrival push.Arrival, role string, text []byte) (diag.List, error) {
	names := s.MetadataNames(role)
	if names == nil {
		return nil, inputs.ErrUnknown
	}
	p, state, err := s.push(ctx, arrival, text, names, role == "")
	if err != nil {
		return nil, err
	}
	var roles []live.Role
	if slices.Contains(names, inputs.RouterMetadata) {
		roles = append(roles, s.Router)
	}
	if slices.Contains(names, inputs.CacheMetadata) {
		roles = append(roles, s.Cache)
	}
	return diag.Distinct(p.Warnings(), state.BuildWarnings(roles...)), nil
}

// PushAdvertisement is PushMetadata for a dCDN's advertisement. The list holds only the warnings that point into it.
func (s *System) PushAdvertisement(ctx context.Context, arrival push.Arrival, dcdn string, text []byte) (diag.List, error) {
	name := feed.AdvertisementOf(dcdn)
	p, state, err := s.push(ctx, arrival, text, []feed.Name{name}, false)
	if err != nil {
		return nil, err
	}
	return diag.Distinct(p.Warnings(), buildWarningsIn(state, feed.PushName(name))), nil
}

func (s *System) push(ctx context.Context, arrival push.Arrival, text []byte, names []feed.Name, anyRole bool) (p *push.Push, state *live.State, err error) {
	defer live.ReleaseMemory(time.Now())
	p, err = push.Parse(ctx, s.live.Inputs(), arrival, text, names...)
	switch {
	case err != nil:
	case s.Fleet == nil:
		state, err = s.live.Apply(p.Change())
	default:
		err = s.Fleet.Push(ctx, p, anyRole)
		state = s.live.State()
	}
	// An absent cluster is no fault of the document's, and has its own place in the status.
	if !errors.Is(err, cluster.ErrUnavailable) {
		s.journal.Record(names[0].String(), journal.ByPush, err)
	}
	return p, state, err
}

// DrainDCDN takes a dCDN out of service, or puts it back. The choice holds across restarts.
func (s *System) DrainDCDN(ctx context.Context, dcdn string, drained bool) error {
	switch {
	case !s.live.Inputs().Has(feed.AdvertisementOf(dcdn)):
		return inputs.ErrUnknown
	case s.Fleet != nil:
		return s.Fleet.Drain(ctx, dcdn, drained)
	}
	return s.drains.Set(dcdn, drained)
}
