package live

import (
	"context"
	"errors"
	"os"
	"slices"
	"strings"
	"time"

	"fingerpost/internal/control/cluster"
	"fingerpost/internal/control/feed"
)

// The keys of the cluster's bucket are metadata.ROLE, advertisement.DCDN and drain.DCDN.
const (
	metadataKind      = "metadata"
	advertisementKind = "advertisement"
	drainKind         = "drain"
)

// keyOf writes a name's dots as "=", since a key may not end in a dot or have two in a row.
func keyOf(kind, name string) string { return kind + "." + strings.ReplaceAll(name, ".", "=") }

func splitKey(key string) (kind, name string) {
	kind, name, _ = strings.Cut(key, ".")
	return kind, strings.ReplaceAll(name, "=", ".")
}

// sharedState takes the changes that other members have accepted. Its targets are the names of documents, and the keys of drains.
type sharedState struct{ *System }

func (s sharedState) Targets(change cluster.Change) ([]string, error) {
	state := s.State()
	kind, name := splitKey(change.Key)
	_, configured := state.in.documents[AdvertisementOf(name)]
	switch {
	case kind == metadataKind && (name == routerRole || name == cacheRole):
		return state.metadataTargets(name, change), nil
	case kind != advertisementKind && kind != drainKind:
		return nil, errors.New("this version knows no such key")
	case kind == drainKind && change.Drained == nil:
		return nil, errors.New("it does not say whether the dCDN is drained")
	case !configured:
		return nil, nil
	case kind == drainKind:
		return []string{change.Key}, nil
	}
	return []string{AdvertisementOf(name)}, nil
}

// metadataTargets extends to a fleet the rule for a process with both roles: metadata that
// was pushed without naming a role is also for the other role, if the two share a source.
func (s *State) metadataTargets(role string, change cluster.Change) []string {
	own, all := s.MetadataNames(role), s.MetadataNames("")
	switch {
	case !change.AnyRole:
	case len(all) == 2:
		return all
	case own == nil && change.Overrides != "" && s.in.documents[all[0]].configuredFile() == change.Overrides:
		return all
	}
	return own
}

func (d document) configuredFile() string {
	if d.version == nil {
		return ""
	}
	return d.version.ConfiguredFile()
}

func (s sharedState) Apply(ctx context.Context, change cluster.Change, targets []string) error {
	if kind, dcdn := splitKey(change.Key); kind == drainKind {
		return s.drainHere(dcdn, *change.Drained)
	}
	defer releaseAfter(time.Now())
	in := s.State().in
	targets = slices.DeleteFunc(slices.Clone(targets), func(name string) bool { return in.outdates(name, change) })
	if len(targets) == 0 {
		return nil
	}
	pushed, err := in.parsePush(ctx, change.Document, targets)
	if err == nil {
		err = s.install(pushed)
	}
	if err == nil {
		s.record(targets[0], byPush, nil)
	}
	return err
}

// outdates reports whether a push that this member missed has since been replaced on those that
// took it in time: by a pull, or by a change in the configured file.
func (in *inputs) outdates(name string, change cluster.Change) bool {
	doc := in.documents[name]
	if change.Missed.IsZero() || doc.version == nil {
		return false
	}
	if doc.version.Origin == feed.Pull {
		return doc.version.Received.After(change.Missed)
	}
	slot, _ := in.slot(name)
	file, err := os.Stat(slot.feed.File)
	return err == nil && file.ModTime().After(change.Missed) && change.Overrides != "" && change.Overrides != doc.configuredFile()
}

// share makes a parsed push live on every member. It builds the new state first, so that
// nothing is stored that would be refused, and uses that build unless another change gets in between.
func (s *System) share(ctx context.Context, change cluster.Change, pushed map[string]document) error {
	base, next, err := s.rehearse(pushed)
	if err != nil {
		return err
	}
	return s.Cluster.Put(ctx, change, func(targets []string) error {
		if done, err := s.commitRehearsed(base, next, len(targets) == len(pushed)); done {
			return err
		}
		due := map[string]document{}
		for name, doc := range pushed {
			if slices.Contains(targets, name) {
				due[name] = doc
			}
		}
		return s.install(due)
	})
}

func (s *System) rehearse(pushed map[string]document) (base, next *State, err error) {
	s.changing.Lock()
	defer s.changing.Unlock()
	if s.frozen {
		return nil, nil, errFrozen
	}
	base = s.State()
	in, err := base.in.with(pushed)
	if err != nil {
		return nil, nil, err
	}
	next, problems := s.builder().build(in, base)
	if next == nil {
		return nil, nil, BuildError{problems}
	}
	return base, next, nil
}

func (s *System) commitRehearsed(base, next *State, whole bool) (done bool, err error) {
	s.changing.Lock()
	defer s.changing.Unlock()
	if !whole || s.frozen || s.State() != base {
		return false, nil
	}
	return true, s.commit(next)
}
