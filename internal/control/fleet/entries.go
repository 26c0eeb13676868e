package fleet

import (
	"context"
	"errors"
	"os"
	"slices"
	"strings"
	"time"

	"fingerpost/internal/control/cluster"
	"fingerpost/internal/control/drains"
	"fingerpost/internal/control/feed"
	"fingerpost/internal/control/inputs"
	"fingerpost/internal/control/journal"
	"fingerpost/internal/control/live"
	"fingerpost/internal/control/push"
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

func keyOfDocument(name feed.Name) string {
	switch name.Kind {
	case feed.RouterMetadata:
		return keyOf(metadataKind, inputs.RouterRole)
	case feed.CacheMetadata:
		return keyOf(metadataKind, inputs.CacheRole)
	default:
		return keyOf(advertisementKind, name.Owner)
	}
}

// entries applies the entries of the bucket, as a [cluster.State]. Its targets are the names of documents, and the keys of drains.
type entries struct {
	live    *live.Live
	drains  *drains.Store
	journal *journal.Journal
}

func (e entries) Targets(change cluster.Change) (targets []string, err error) {
	in := e.live.Inputs()
	kind, name := splitKey(change.Key)
	switch {
	case kind == metadataKind && (name == inputs.RouterRole || name == inputs.CacheRole):
		for _, document := range metadataTargets(in, name, change) {
			targets = append(targets, document.String())
		}
		return targets, nil
	case kind != advertisementKind && kind != drainKind:
		return nil, errors.New("this version knows no such key")
	case kind == drainKind && change.Drained == nil:
		return nil, errors.New("it does not say whether the dCDN is drained")
	case !in.Has(feed.AdvertisementOf(name)):
		return nil, nil
	case kind == drainKind:
		return []string{change.Key}, nil
	}
	return []string{feed.AdvertisementOf(name).String()}, nil
}

// metadataTargets extends to a fleet the rule for a process with both roles: metadata that
// was pushed without naming a role is also for the other role, if the two share a source.
func metadataTargets(in *inputs.Set, role string, change cluster.Change) []feed.Name {
	own, all := in.MetadataNames(role), in.MetadataNames("")
	switch {
	case !change.AnyRole:
	case len(all) == 2:
		return all
	case own == nil && change.Overrides != "" && in.Documents[all[0]].ConfiguredFile() == change.Overrides:
		return all
	}
	return own
}

func documentsAmong(in *inputs.Set, targets []string) (names []feed.Name) {
	for _, slot := range in.Slots() {
		if slices.Contains(targets, slot.Name.String()) {
			names = append(names, slot.Name)
		}
	}
	return names
}

func (e entries) Apply(ctx context.Context, change cluster.Change, targets []string) error {
	if kind, dcdn := splitKey(change.Key); kind == drainKind {
		return e.drains.Set(dcdn, *change.Drained)
	}
	defer live.ReleaseMemory(time.Now())
	in := e.live.Inputs()
	names := documentsAmong(in, targets)
	if len(names) < len(targets) {
		return inputs.ErrUnknown
	}
	names = slices.DeleteFunc(names, func(name feed.Name) bool { return outdated(in, name, change) })
	if len(names) == 0 {
		return nil
	}
	p, err := push.ParseShared(ctx, in, change.Document, names...)
	if err == nil {
		_, err = e.live.Apply(p.Change())
	}
	if err == nil {
		e.journal.Record(names[0].String(), journal.ByPush, nil)
	}
	return err
}

// outdated reports whether a push that this member missed has since been replaced on those that
// took it in time: by a pull, or by a change in the configured file.
func outdated(in *inputs.Set, name feed.Name, change cluster.Change) bool {
	doc := in.Documents[name]
	if change.Missed.IsZero() || doc.Version == nil {
		return false
	}
	if doc.Version.Origin == feed.Pull {
		return doc.Version.Received.After(change.Missed)
	}
	file, err := os.Stat(in.Feed(name).File)
	return err == nil && file.ModTime().After(change.Missed) && change.Overrides != "" && change.Overrides != doc.ConfiguredFile()
}
