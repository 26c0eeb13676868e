package inputs

import (
	"context"
	"errors"
	"maps"
	"time"

	"fingerpost/internal/base/diag"
	"fingerpost/internal/base/panics"
	"fingerpost/internal/base/watch"
	"fingerpost/internal/control/config"
	"fingerpost/internal/control/feed"
)

// ErrReloaded says that a part was read for a configuration that is no longer in force.
var ErrReloaded = errors.New("a reload has read the files again")

// Part is a piece of the inputs that is read again when its own files change, so that
// one broken file does not hold up changes to the others.
type Part struct {
	Name string
	// read fills in the part, and returns the files that it read or tried to.
	read func(ctx context.Context, s *Set, problems *diag.List) (files []string)
	// adopt copies the part from a reading into a set.
	adopt func(r *Reading, into *Set)
	slot  *Slot
}

// IsDocument reports whether the part is a CDNI document, and not one of the operator's other files.
func (p Part) IsDocument() bool { return p.slot != nil }

// Parts lists the parts that the configuration names. One may need those before it.
func (s *Set) Parts() []Part {
	parts := []Part{
		{Name: "credentials", read: readCredentials, adopt: func(r *Reading, into *Set) { into.Credentials = r.found.Credentials }},
		{Name: geoPart, read: readGeo, adopt: func(r *Reading, into *Set) { into.Geo = r.found.Geo }},
	}
	if s.Config.Router != nil && s.Config.Router.DNS != nil {
		parts = append(parts, Part{Name: "zones", read: readZones, adopt: func(r *Reading, into *Set) { into.Zones = r.found.Zones }})
	}
	for _, slot := range s.Slots() {
		parts = append(parts, Part{Name: slot.Name.String(), read: slot.read, adopt: slot.adopt, slot: &slot})
	}
	return parts
}

// HasPart reports whether the configuration names a part.
func (s *Set) HasPart(name string) bool {
	_, has := s.parts[name]
	return has
}

// Stamps says how a part's files looked when they were read.
func (s *Set) Stamps(part string) watch.Stamps { return s.parts[part].stamps }

// Reading is what some files held. Reading them may be slow and takes no lock, so the
// inputs may have moved on by the time that it is applied to them.
type Reading struct {
	// Problems has its errors and warnings. With errors it must not be applied.
	Problems diag.List

	// base is the set that was live when the reading began, and found is base with the parts read again.
	base, found *Set
	began       time.Time
	parts       []Part
}

// Read reads one part again.
func (s *Set) Read(ctx context.Context, part Part) *Reading {
	r := &Reading{base: s, found: s.Clone(), began: time.Now(), parts: []Part{part}}
	r.readPart(ctx, part)
	r.Problems = r.found.parts[part.Name].problems
	return r
}

// ReadAll reads all that a new configuration names. warnings are that configuration's own.
func (s *Set) ReadAll(ctx context.Context, c *config.Config, warnings diag.List) *Reading {
	r := &Reading{base: s, found: s.Clone(), began: time.Now()}
	r.found.Config, r.found.configWarnings = c, warnings
	r.parts = r.found.Parts()
	for _, part := range r.parts {
		r.readPart(ctx, part)
	}
	r.Problems = r.found.Problems()
	return r
}

func (r *Reading) readPart(ctx context.Context, part Part) {
	var state partState
	err := panics.Catch(func() error {
		began := time.Now()
		state.stamps = watch.Take(part.read(ctx, r.found, &state.problems), began)
		return nil
	})
	state.problems.AddError(diag.Position{}, "", err)
	r.found.parts[part.Name] = state
}

// Stamps says how a part's files looked to this reading.
func (r *Reading) Stamps(part string) watch.Stamps { return r.found.Stamps(part) }

// ApplyTo puts what was read into s. A document that arrived in the meantime is kept if it would have outlasted the reading.
func (r *Reading) ApplyTo(s *Set) error {
	if s.Config != r.base.Config {
		return ErrReloaded
	}
	for _, part := range r.parts {
		part.adopt(r, s)
		s.parts[part.Name] = r.found.parts[part.Name]
	}
	if s.Config != r.found.Config {
		s.Config, s.configWarnings = r.found.Config, r.found.configWarnings
		s.keepOnly(r.parts)
	}
	return nil
}

func (s *Set) keepOnly(parts []Part) {
	named := map[string]bool{}
	for _, part := range parts {
		named[part.Name] = true
	}
	maps.DeleteFunc(s.parts, func(name string, _ partState) bool { return !named[name] })
	maps.DeleteFunc(s.Documents, func(name feed.Name, _ Document) bool { return !named[name.String()] })
}
