package inputs

import (
	"context"
	"errors"
	"path/filepath"
	"slices"

	"fingerpost/internal/base/diag"
	"fingerpost/internal/control/config"
	"fingerpost/internal/control/feed"
	"fingerpost/internal/model/cdni"
)

// ErrUnknown says that a change names something that the configuration does not.
var ErrUnknown = errors.New("the configuration has no such document or dCDN")

// The HostIndexes that router.metadata and cache.metadata name.
var (
	RouterMetadata = feed.Name{Kind: feed.RouterMetadata}
	CacheMetadata  = feed.Name{Kind: feed.CacheMetadata}
)

// The roles, as the admin API and a cluster's entries spell them.
const (
	RouterRole = "router"
	CacheRole  = "cache"
)

// Document is the state of one Slot.
type Document struct {
	Version *feed.Version // nil until one arrives
	// Expired says that Version could not be refreshed in time, and is out of use.
	Expired bool
	// Unsaved is set between the reading of a version and its going live.
	Unsaved *feed.Candidate
	// Push is the place, in order of arrival, of the latest push to this process that has been in force, or 0.
	Push uint64
}

// Hosts returns the metadata, or nil if none has arrived.
func (d Document) Hosts() *cdni.HostIndex {
	if d.Version == nil {
		return nil
	}
	return d.Version.Hosts
}

// Advertisement returns nil if there is none that may be used.
func (d Document) Advertisement() *cdni.Advertisement {
	if d.Version == nil || d.Expired {
		return nil
	}
	return d.Version.Advertisement
}

// Received reports whether the document came from a peer, so that the operator cannot correct it.
func (d Document) Received() bool { return d.Version != nil && d.Version.Origin != feed.File }

// ConfiguredFile is the digest of the file that the document was read from or overrides. It is empty if there is none.
func (d Document) ConfiguredFile() string {
	if d.Version == nil {
		return ""
	}
	return d.Version.ConfiguredFile()
}

// MetadataNames says which documents a role means, if any. With no role, a process that
// has both means the router's, and the cache's too if they share a source.
func (s *Set) MetadataNames(role string) []feed.Name {
	switch c := s.Config; {
	case role == "" && c.Router != nil && c.Cache != nil && c.Router.Metadata == c.Cache.Metadata:
		return []feed.Name{RouterMetadata, CacheMetadata}
	case (role == "" || role == RouterRole) && c.Router != nil:
		return []feed.Name{RouterMetadata}
	case (role == "" || role == CacheRole) && c.Cache != nil:
		return []feed.Name{CacheMetadata}
	}
	return nil
}

// Has reports whether the configuration calls for a document.
func (s *Set) Has(name feed.Name) bool {
	_, has := s.Documents[name]
	return has
}

// SetDocument puts doc in force. The place of the latest push stays, so that an earlier one which is still loading cannot come in afterwards.
func (s *Set) SetDocument(name feed.Name, doc Document) {
	doc.Push = max(doc.Push, s.Documents[name].Push)
	s.Documents[name] = doc
}

// Slot is a document that the configuration calls for.
type Slot struct {
	Name feed.Name
	feed feed.Feed
	// section and key are where the configuration names it.
	section *config.Place
	key     string
}

// Slots lists the documents that the configuration calls for.
func (s *Set) Slots() (slots []Slot) {
	c := s.Config
	add := func(slot Slot, source config.Source) {
		slot.feed.Kind, slot.feed.File, slot.feed.URL = slot.Name.Kind, string(source.File), string(source.URL)
		slot.feed.PushName = feed.PushName(slot.Name)
		slot.feed.StoreFile = filepath.Join(string(c.StateDir), "documents", slot.Name.String()+".json")
		slots = append(slots, slot)
	}
	if r := c.Router; r != nil {
		add(Slot{Name: RouterMetadata, section: &r.Place, key: "metadata"}, r.Metadata)
		for i := range r.DCDNs {
			d := &r.DCDNs[i]
			f := feed.Feed{MaxStale: d.MaxStale}
			add(Slot{Name: feed.AdvertisementOf(d.Name), feed: f, section: &d.Place, key: "advertisement"}, d.Advertisement)
		}
	}
	if c.Cache != nil {
		add(Slot{Name: CacheMetadata, section: &c.Cache.Place, key: "metadata"}, c.Cache.Metadata)
	}
	return slots
}

// Feed returns where a document comes from, or nil if the configuration has no such document.
func (s *Set) Feed(name feed.Name) *feed.Feed {
	for _, slot := range s.Slots() {
		if slot.Name == name {
			return slot.Feed(s)
		}
	}
	return nil
}

// Feed returns the slot's feed, with the client that the credentials of s hold for it.
func (slot Slot) Feed(s *Set) *feed.Feed {
	slot.feed.LastDigest = s.Documents[slot.Name].ConfiguredFile()
	if !s.Offline {
		slot.feed.Client = s.Credentials.Clients[slot.Name]
	}
	return &slot.feed
}

func (slot Slot) read(ctx context.Context, s *Set, problems *diag.List) (files []string) {
	f, old := slot.Feed(s), s.Documents[slot.Name]
	candidate, found := f.Open(ctx, old.Version)
	for _, problem := range found {
		if problem.File == "" {
			problem.Position, problem.Element = slot.section.At(slot.key)
		}
		problems.Add(problem)
	}
	switch {
	case candidate == nil:
		s.Documents[slot.Name] = Document{}
	case candidate.Version != old.Version:
		// A stored copy may have run out while the process was down.
		s.Documents[slot.Name] = Document{Version: candidate.Version, Unsaved: candidate, Expired: f.RunOut(candidate.Version)}
	}
	if candidate != nil {
		files = slices.Clone(candidate.Files)
	}
	if f.File != "" {
		files = append(files, f.File)
	}
	return files
}

func (slot Slot) adopt(r *Reading, into *Set) {
	if !slot.outlasts(r, into) {
		into.SetDocument(slot.Name, r.found.Documents[slot.Name])
	}
}

// outlasts reports whether the document in current stays in force in spite of a reading.
func (slot Slot) outlasts(r *Reading, current *Set) bool {
	before, found, now := r.base.Documents[slot.Name], r.found.Documents[slot.Name], current.Documents[slot.Name]
	nothingNew := found.Version == before.Version
	if now.Version == before.Version || now.Version == nil {
		return nothingNew && current.Has(slot.Name)
	}
	// A push, a pull or another reading went live while this one was under way.
	old := current.Feed(slot.Name)
	sameSource := old.File == slot.feed.File && old.URL == slot.feed.URL
	return sameSource && (nothingNew || now.Version.Received.After(r.began)) || slot.feed.Holds(now.Version, found.ConfiguredFile())
}
