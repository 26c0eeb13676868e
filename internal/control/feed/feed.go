// Package feed decides which version of a CDNI document is in force: the configured file, the
// last good pull, or a push. It fetches and stores documents; making one live is the caller's job.
package feed

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"net/http"
	"time"

	"fingerpost/internal/base/diag"
	"fingerpost/internal/base/textfile"
	"fingerpost/internal/model/cdni"
)

// Kind says what a document is, and who reads it.
type Kind int

// The kinds of document.
const (
	Advertisement Kind = iota
	RouterMetadata
	CacheMetadata
)

// Origin says how a version arrived.
type Origin string

// The ways in which a document arrives.
const (
	File Origin = "file"
	Pull Origin = "pull"
	Push Origin = "push"
)

// Feed is the configuration of one document. With neither File nor URL, it arrives only by push.
type Feed struct {
	Kind      Kind
	File, URL string
	// LastDigest is the digest that File had when it was last read.
	LastDigest string
	// PushName stands for the file's name in messages about a pushed document.
	PushName string
	// StoreFile keeps a push, or the last good pull.
	StoreFile string
	// Client is nil where no network may be used.
	Client *http.Client
	// MaxStale is how long an advertisement that cannot be refreshed stays in use.
	MaxStale time.Duration
}

// Version is one parsed document. It does not change.
type Version struct {
	// Name is what messages call the document.
	Name          string
	Origin        Origin
	Hosts         *cdni.HostIndex
	Advertisement *cdni.Advertisement
	Warnings      diag.List
	// Received is when the push was accepted, the file was read, or the latest good pull began.
	Received time.Time
	// Files are those that it was read from, linked ones included.
	Files []string

	source string   // the file or URL that was configured at the time
	digest string   // of the text
	file   string   // for a push, the digest of the configured file that it overrides
	root   resource // its Body is kept only if a changed link could call for parsing it again
	links  map[string]resource
}

// ConfiguredFile is the digest of the configured file that v was read from, or that it overrides. It is empty if there is none.
func (v *Version) ConfiguredFile() string {
	if v.Origin == File {
		return v.digest
	}
	return v.file
}

func digestOf(text []byte) string {
	sum := sha256.Sum256(text)
	return hex.EncodeToString(sum[:])
}

// Open returns the version in force by what is on disk. current, which may be nil, is the one that is live.
// The result is nil if there is no document yet, or if the list has errors.
func (f *Feed) Open(ctx context.Context, current *Version) (*Candidate, diag.List) {
	var problems diag.List
	var text []byte
	if f.File != "" {
		var err error
		if text, err = textfile.ReadBytes(f.File, cdni.MaxDocumentSize); err != nil {
			problems.AddError(diag.Position{}, "", err)
			return nil, problems
		}
	}
	if current == nil {
		current = f.restore(&problems)
	}
	unreadable := len(problems) > 0
	switch {
	case current != nil && f.Holds(current, digestOf(text)):
		return &Candidate{Version: current, feed: f, stored: true}, problems
	case f.File == "":
		return nil, problems
	}
	next := &Version{Origin: File, Received: time.Now(), source: f.File, Files: []string{f.File}, root: resource{Body: text}}
	candidate, found := f.parse(next, f.links(ctx, current, true))
	problems.Add(found...)
	if candidate != nil {
		candidate.displaces = unreadable
	}
	return candidate, problems
}

// Holds reports whether v stays in force, given the digest of the configured file.
func (f *Feed) Holds(v *Version, digest string) bool {
	switch {
	case f.File == "" && v.Origin == Push:
		return true
	case f.File == "":
		// After a change of source the old document bridges the time to the first good pull.
		return f.URL != ""
	case v.Origin == Push:
		return v.file == digest
	}
	return v.Origin == File && v.source == f.File && len(v.Files) == 1 && len(v.links) == 0 && v.digest == digest
}

// Push parses a pushed document.
func (f *Feed) Push(ctx context.Context, text []byte) (*Candidate, diag.List) {
	next := &Version{Origin: Push, Received: time.Now(), root: resource{Body: text}}
	if f.File != "" {
		// If the file cannot be read just now, it must not look changed later and so undo the push.
		next.file = f.LastDigest
		if configured, err := textfile.ReadBytes(f.File, cdni.MaxDocumentSize); err == nil {
			next.file = digestOf(configured)
		}
	}
	return f.parse(next, f.links(ctx, nil, false))
}

// parse completes next from its root's body.
func (f *Feed) parse(next *Version, links *linker) (*Candidate, diag.List) {
	options := cdni.Options{Name: f.PushName, Fetch: links.fetch}
	switch next.Origin {
	case File:
		options.Name, options.File = next.source, next.source
		options.ReadFile = func(path string) ([]byte, error) {
			next.Files = append(next.Files, path)
			return textfile.ReadBytes(path, cdni.MaxDocumentSize)
		}
	case Pull:
		options.Name, options.URL = withoutQuery(next.source), next.source
	}
	text := next.root.Body
	if f.Kind == RouterMetadata {
		options.Role = cdni.Router
	}
	if f.Kind == Advertisement {
		next.Advertisement, next.Warnings = cdni.ParseAdvertisement(text, options)
	} else {
		next.Hosts, next.Warnings = cdni.ParseHostIndex(text, options)
	}
	if next.Warnings.HasErrors() {
		return nil, next.Warnings
	}
	next.Name, next.digest, next.links = options.Name, digestOf(text), links.used
	if len(next.links) == 0 {
		next.root.Body = nil
	}
	return &Candidate{Version: next, feed: f, text: text}, nil
}
