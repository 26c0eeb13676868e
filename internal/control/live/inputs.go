package live

import (
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"fingerpost/dnsrr"
	"fingerpost/geo"
	"fingerpost/internal/base/diag"
	"fingerpost/internal/base/watch"
	"fingerpost/internal/control/config"
)

// inputs is everything that has been read from files and peers. A change works on a copy.
type inputs struct {
	config         *config.Config
	configWarnings diag.List
	// offline is for check and explain, which use no network and write nothing.
	offline     bool
	geo         *geo.DB
	geoFiles    []string
	credentials *credentials
	authority   *dnsrr.Authority
	documents   map[string]document
	drained     []string
	// stamps and warnings are by the name of a part.
	stamps   map[string]watch.Stamps
	warnings map[string]diag.List
}

func newInputs(c *config.Config, warnings diag.List) *inputs {
	drained, err := readDrains(c)
	if err != nil {
		c.Warnf(&warnings, "state-dir", "no dCDN is drained: %v", err)
	}
	return &inputs{
		config: c, configWarnings: warnings, drained: drained,
		documents: map[string]document{}, stamps: map[string]watch.Stamps{}, warnings: map[string]diag.List{},
	}
}

func (in *inputs) clone() *inputs {
	next := *in
	next.documents, next.stamps, next.warnings = maps.Clone(in.documents), maps.Clone(in.stamps), maps.Clone(in.warnings)
	return &next
}

// part is a piece of the inputs that is read again when its own files change, so that
// one broken file does not hold up changes to the others.
type part struct {
	name string
	// read fills in the inputs, and returns the files that it read or tried to.
	read func(ctx context.Context, in *inputs, problems *diag.List) (files []string)
}

const (
	geoPart         = "geo"
	credentialsPart = "credentials"
	zonesPart       = "zones"
)

func partsOf(c *config.Config) []part {
	parts := []part{{credentialsPart, readCredentials}, {geoPart, readGeo}}
	if c.Router != nil && c.Router.DNS != nil {
		parts = append(parts, part{zonesPart, readZones})
	}
	for _, s := range slotsOf(c) {
		parts = append(parts, part{s.name, s.read})
	}
	return parts
}

// read reads parts into in, and returns their errors and warnings.
func (in *inputs) read(ctx context.Context, parts []part) (problems diag.List) {
	for _, p := range parts {
		var found diag.List
		began := time.Now()
		in.stamps[p.name] = watch.Take(p.read(ctx, in, &found), began)
		in.warnings[p.name] = found
		problems.Add(found...)
	}
	return problems
}

// readAll reads every part that c names, and forgets those that it does not.
func (in *inputs) readAll(ctx context.Context, c *config.Config) diag.List {
	in.config = c
	parts := partsOf(c)
	for name := range in.stamps {
		if !slices.ContainsFunc(parts, func(p part) bool { return p.name == name }) {
			delete(in.stamps, name)
			delete(in.warnings, name)
			delete(in.documents, name)
		}
	}
	return in.read(ctx, parts)
}

func readGeo(_ context.Context, in *inputs, problems *diag.List) []string {
	files := texts(in.config.Geo)
	// Routing tables are kept for as long as the database is the same one.
	if old := in.stamps[geoPart]; in.geo == nil || !slices.Equal(files, in.geoFiles) || !old.Equal(old.Again()) {
		db, err := geo.Open(files...)
		if problem, ok := errors.AsType[geo.Problem](err); ok {
			problems.Errorf(diag.Position{File: problem.File, Line: problem.Line}, "", "%s", problem.Reason)
			return files
		} else if in.config.Report(problems, "geo", err) {
			return files
		}
		in.geo, in.geoFiles = db, files
	}
	for _, warning := range in.geo.Warnings() {
		problems.Warnf(diag.Position{File: warning.File, Line: warning.Line}, "", "%s", warning.Reason)
	}
	return files
}

func texts[T ~string](values []T) []string {
	plain := make([]string, len(values))
	for i, value := range values {
		plain[i] = string(value)
	}
	return plain
}
