package live

import (
	"context"
	"fmt"
	"path/filepath"
	"slices"

	"fingerpost/internal/base/statefile"
	"fingerpost/internal/control/cluster"
	"fingerpost/internal/control/config"
)

const drainsFormat = 1

func drainsFile(c *config.Config) string { return filepath.Join(string(c.StateDir), "drained.json") }

// readDrains returns the names of the dCDNs that an operator has taken out of service.
func readDrains(c *config.Config) ([]string, error) {
	names, err := statefile.Read[[]string](drainsFile(c), drainsFormat)
	if names == nil {
		return nil, err
	}
	return *names, nil
}

// DrainDCDN takes a dCDN out of service, or puts it back. The choice holds across restarts.
func (s *System) DrainDCDN(ctx context.Context, dcdn string, drained bool) error {
	if s.Cluster == nil {
		return s.drainHere(dcdn, drained)
	}
	if _, known := s.State().in.documents[AdvertisementOf(dcdn)]; !known {
		return ErrUnknown
	}
	change := cluster.Change{Key: keyOf(drainKind, dcdn), Drained: &drained}
	return s.Cluster.Put(ctx, change, func([]string) error { return s.drainHere(dcdn, drained) })
}

func (s *System) drainHere(dcdn string, drained bool) error {
	s.changing.Lock()
	defer s.changing.Unlock()
	state := s.State()
	if _, known := state.in.documents[AdvertisementOf(dcdn)]; !known {
		return ErrUnknown
	} else if s.frozen {
		return errFrozen
	}
	names := slices.DeleteFunc(slices.Clone(state.in.drained), func(name string) bool { return name == dcdn })
	if drained {
		names = append(names, dcdn)
	}
	if err := statefile.Write(drainsFile(state.Config()), drainsFormat, names); err != nil {
		return fmt.Errorf("%w: %w", errNotStored, err)
	}
	in := state.in.clone()
	in.drained = names
	s.options.Logger.Info("drain changed", "dcdn", dcdn, "drained", drained)
	return s.apply(in)
}

// applyDrains sets each dCDN's flag from the inputs.
func (s *State) applyDrains() {
	if router := s.Config().Router; router != nil {
		for _, d := range router.DCDNs {
			s.plan.State(d.Name).SetDrained(slices.Contains(s.in.drained, d.Name))
		}
	}
}

// Draining reports whether the cache node is sending viewers back.
func (s *System) Draining() bool { return s.Node != nil && s.Node.Control().Meter.Draining() }

// DrainNode makes the cache node send viewers back to their fallback and advertise no target, or ends that.
func (s *System) DrainNode(draining bool) {
	s.changing.Lock()
	defer s.changing.Unlock()
	s.Node.Control().Meter.SetDraining(draining)
	s.signalChange()
}
