package feed

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"time"

	"fingerpost/internal/base/diag"
	"fingerpost/internal/base/statefile"
)

const storeFormat = 1

// record is a version as the state directory keeps it. The file's modification time
// says when a pull last confirmed it, which spares rewriting a large document for each 304.
type record struct {
	Origin   Origin              `json:"origin"`
	Source   string              `json:"source,omitempty"`
	File     string              `json:"overrides-file-sha256,omitempty"`
	Received time.Time           `json:"received"`
	Root     resource            `json:"document"`
	Links    map[string]resource `json:"links,omitempty"`
}

// Candidate is a version on its way to being live.
type Candidate struct {
	*Version
	feed   *Feed
	text   []byte // nil when only confirmed
	stored bool
	// displaces says that the stored document could not be read. It may be a push that exists nowhere else.
	displaces bool

	// staged and stageErr are the outcome of Stage, until Close.
	staged   *statefile.Staged
	stageErr error
}

// needsWriting is false if Save has only to remove or touch the stored file, or to leave it alone.
func (c *Candidate) needsWriting() bool {
	return !c.stored && c.text != nil && (c.Origin != File || len(c.links) > 0)
}

// Stage does the slow part of Save ahead of it, and changes nothing that would be read back. The caller must then Close the candidate.
func (c *Candidate) Stage() error {
	if c.needsWriting() {
		stored := record{Origin: c.Origin, Source: c.source, File: c.file, Received: c.Received, Root: c.root, Links: c.links}
		stored.Root.Body = c.text
		c.staged, c.stageErr = statefile.Stage(c.feed.StoreFile, storeFormat, stored)
	}
	return c.stageErr
}

// Save makes the state directory agree with the candidate. After Stage it does not wait for the disk.
func (c *Candidate) Save() (err error) {
	if c.needsWriting() && c.staged == nil && c.stageErr == nil {
		_ = c.Stage() // its error is returned below
		defer func() { err = errors.Join(err, c.Close()) }()
	}
	if c.stageErr != nil {
		return c.stageErr
	}
	path := c.feed.StoreFile
	if c.displaces {
		if err := statefile.SetAside(path); err != nil {
			return err
		}
		c.displaces = false
	}
	switch {
	case c.stored:
		return nil
	case c.Origin == File && len(c.links) == 0:
		return ignoreAbsent(os.Remove(path))
	case c.text == nil:
		return ignoreAbsent(os.Chtimes(path, c.root.Checked, c.root.Checked))
	}
	if err := c.staged.Replace(); err != nil || c.Origin != Pull {
		return err
	}
	return os.Chtimes(path, c.root.Checked, c.root.Checked)
}

// Close waits until a Save that followed Stage would outlast a crash. If there was none, it removes what Stage wrote.
func (c *Candidate) Close() error {
	staged := c.staged
	c.staged, c.stageErr = nil, nil
	if staged == nil {
		return nil
	}
	return staged.Close()
}

func ignoreAbsent(err error) error {
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	return err
}

// restore returns the stored version, if there is one that fits the configuration.
// One that cannot be read draws only a warning: the configured source can still serve.
func (f *Feed) restore(problems *diag.List) *Version {
	stored, err := statefile.Read[record](f.StoreFile, storeFormat)
	if err != nil {
		problems.Warnf(diag.Position{}, "", "the stored document is not used: %v", err)
	}
	if stored == nil || stored.Origin != Push && stored.Source != f.File+f.URL {
		return nil
	}
	v := &Version{Origin: stored.Origin, Received: stored.Received, source: stored.Source, file: stored.File, root: stored.Root, links: stored.Links}
	if v.Origin == File {
		return v // only its links are wanted
	}
	if info, err := os.Stat(f.StoreFile); err == nil && v.Origin == Pull {
		v.root.Checked, v.Received = info.ModTime(), info.ModTime()
	}
	offline := *f
	offline.Client = nil
	candidate, found := f.parse(v, offline.links(context.Background(), v, true))
	if candidate == nil {
		problems.Warnf(diag.Position{File: f.StoreFile}, "", "the stored document is not used: %v", found)
		return nil
	}
	return v
}
