package live

import (
	"context"
	"path/filepath"
	"slices"
	"time"

	"fingerpost/internal/base/diag"
	"fingerpost/internal/control/config"
	"fingerpost/internal/control/feed"
	"fingerpost/internal/model/cdni"
)

// The names of the two HostIndex documents.
const (
	RouterMetadata = "router-metadata"
	CacheMetadata  = "cache-metadata"
)

// AdvertisementType is the CDNI payload type under which an advertisement is sent.
const AdvertisementType = "FCI.Advertisement"

// AdvertisementOf gives the name of a dCDN's document.
func AdvertisementOf(dcdn string) string { return "advertisement-" + dcdn }

// document is the state of one slot.
type document struct {
	version *feed.Version // nil until one arrives
	// expired says that version could not be refreshed in time, and is out of use.
	expired bool
	// unsaved is set between the reading of a version and its going live.
	unsaved *feed.Candidate
}

func (d document) hosts() *cdni.HostIndex {
	if d.version == nil {
		return nil
	}
	return d.version.Hosts
}

func (d document) advertisement() *cdni.Advertisement {
	if d.version == nil || d.expired {
		return nil
	}
	return d.version.Advertisement
}

// received reports whether the document came from a peer, so that the operator cannot correct it.
func (d document) received() bool { return d.version != nil && d.version.Origin != feed.File }

// slot is a document that the configuration calls for.
type slot struct {
	name string
	// dcdn is empty but for an advertisement.
	dcdn string
	feed feed.Feed
	// section and key are where the configuration names it.
	section *config.Place
	key     string
}

func slotsOf(c *config.Config) (slots []slot) {
	add := func(s slot, source config.Source) {
		s.feed.File, s.feed.URL = string(source.File), string(source.URL)
		s.feed.StoreFile = filepath.Join(string(c.StateDir), "documents", s.name+".json")
		slots = append(slots, s)
	}
	metadata := func(name string, kind feed.Kind, section *config.Place) slot {
		return slot{name: name, feed: feed.Feed{Kind: kind, PushName: "/v1/metadata"}, section: section, key: "metadata"}
	}
	if r := c.Router; r != nil {
		add(metadata(RouterMetadata, feed.RouterMetadata, &r.Place), r.Metadata)
		for i := range r.DCDNs {
			d := &r.DCDNs[i]
			f := feed.Feed{Kind: feed.Advertisement, PushName: "/v1/dcdns/" + d.Name + "/advertisement", MaxStale: d.MaxStale}
			add(slot{name: AdvertisementOf(d.Name), dcdn: d.Name, feed: f, section: &d.Place, key: "advertisement"}, d.Advertisement)
		}
	}
	if c.Cache != nil {
		add(metadata(CacheMetadata, feed.CacheMetadata, &c.Cache.Place), c.Cache.Metadata)
	}
	return slots
}

func (in *inputs) slot(name string) (slot, bool) {
	slots := slotsOf(in.config)
	if i := slices.IndexFunc(slots, func(s slot) bool { return s.name == name }); i >= 0 {
		return slots[i], true
	}
	return slot{}, false
}

// feed gives the slot's feed the client that the credentials hold for it.
func (in *inputs) feed(s slot) *feed.Feed {
	if !in.offline {
		s.feed.Client = in.credentials.clients[s.name]
	}
	return &s.feed
}

func (s slot) read(ctx context.Context, in *inputs, problems *diag.List) (files []string) {
	f, old := in.feed(s), in.documents[s.name]
	candidate, found := f.Open(ctx, old.version)
	for _, problem := range found {
		if problem.File == "" {
			problem.Position, problem.Element = s.section.At(s.key)
		}
		problems.Add(problem)
	}
	switch {
	case candidate == nil:
		in.documents[s.name] = document{}
	case candidate.Version != old.version:
		// A stored copy may have run out while the process was down.
		in.documents[s.name] = document{version: candidate.Version, unsaved: candidate, expired: hasPassed(f.UsableUntil(candidate.Version))}
	}
	if candidate != nil {
		files = slices.Clone(candidate.Files)
	}
	if f.File != "" {
		files = append(files, f.File)
	}
	return files
}

func hasPassed(t time.Time) bool { return !t.IsZero() && !time.Now().Before(t) }
