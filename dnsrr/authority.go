package dnsrr

import (
	"errors"
	"runtime"
	"slices"

	"golang.org/x/sync/errgroup"

	"fingerpost/dnsrr/internal/cookie"
	"fingerpost/dnsrr/internal/dnssec"
	"fingerpost/internal/diag"
	"fingerpost/zones"
)

// Authority is the loaded zones, keys and settings. It never changes.
type Authority struct {
	config        Config
	zones         map[zones.Name]*zone
	cookieSecrets []cookie.Secret
}

// zone is one zone being served.
type zone struct {
	config ZoneConfig
	// file is the zone as it was read, which the next Load reuses if it can. It is nil if err is not.
	file *zones.Zone
	err  error
	// Zone is file with its keys and, in a State, its routed hosts.
	*zones.Zone
	negativeSOA zones.RRset
	signer      *dnssec.Signer // nil if the zone is not signed
	// hasChildren says that some of the names below it belong to another zone of this server.
	hasChildren bool
}

// Load reads the zones and keys that config names, and makes the keys that are missing. Zones
// whose files are as they were for previous, which may be nil, are not parsed again. It returns nil if there
// are errors.
func Load(config Config, previous *Authority) (*Authority, diag.List) {
	a := &Authority{config: config.withDefaults(), zones: make(map[zones.Name]*zone, len(config.Zones)), cookieSecrets: cookieSecrets(config)}
	var problems diag.List
	var ordered []*zone
	var readers errgroup.Group
	readers.SetLimit(runtime.GOMAXPROCS(0))
	for _, entry := range config.Zones {
		origin, err := zones.ParseName(entry.Origin)
		if err != nil {
			problems.AddError(entry.Pos, entry.Element, err)
			continue
		}
		if first := a.zones[origin]; first != nil {
			problems.Errorf(entry.Pos, entry.Element, "the zone %s is already listed, with the file %s", origin, first.config.File)
			continue
		}
		z := &zone{config: entry}
		a.zones[origin], ordered = z, append(ordered, z)
		readers.Go(func() error {
			z.read(origin, previous)
			return nil
		})
	}
	_ = readers.Wait() // each zone keeps its own problems
	for _, z := range ordered {
		z.report(&problems)
	}
	// Nothing is made on disk for a configuration that is already known to be broken.
	dryRun := config.DryRun || problems.HasErrors()
	for _, z := range ordered {
		if z.file != nil {
			z.addKeys(config.StateDir, dryRun, &problems)
		}
	}
	a.nest(ordered, &problems)
	if problems.HasErrors() {
		return nil, problems
	}
	return a, problems
}

func (z *zone) read(origin zones.Name, previous *Authority) {
	var old *zone
	if previous != nil {
		old = previous.zones[origin]
	}
	if old != nil && old.config.File == z.config.File && !old.file.Changed() {
		z.file = old.file
	} else if z.file, z.err = zones.Load(z.config.Origin, z.config.File); z.err != nil {
		return
	}
	z.Zone, z.negativeSOA = z.file, z.file.NegativeSOA()
}

// report adds the errors and warnings of the zone's files.
func (z *zone) report(problems *diag.List) {
	found, inFiles := errors.AsType[zones.Problems](z.err)
	if z.err == nil {
		found = z.file.Warnings()
	} else if !inFiles {
		problems.AddError(z.config.Pos, z.config.Element, z.err)
	}
	for _, p := range found {
		problems.Add(diag.Diagnostic{Position: diag.Position{File: p.File, Line: p.Line, Column: p.Column}, Warning: p.Warning, Message: p.Reason})
	}
}

// occluder returns the delegation at or above name, or the DNAME above it, that keeps z from answering for it.
func (z *zone) occluder(name zones.Name) *zones.RRset {
	var result zones.Result
	// A query for this type follows no alias.
	if z.Lookup(&result, name, zones.TypeCNAME); result.Outcome == zones.Delegated {
		return &result.Authority[0]
	}
	return zones.Find(result.Answer, zones.TypeDNAME)
}

// nest tells each zone of those inside it. One that it does not delegate draws a warning, and is made to
// exist there, since an NXDOMAIN on the way would hide it from resolvers that minimise their queries.
func (a *Authority) nest(all []*zone, problems *diag.List) {
	undelegated := map[*zone][]zones.Name{}
	for _, z := range all {
		if z.file == nil || z.Origin() == zones.Root {
			continue
		}
		parent := closestZone(a.zones, z.Origin().Parent())
		if parent == nil || parent.file == nil {
			continue
		}
		if parent.hasChildren = true; parent.occluder(z.Origin()) == nil {
			undelegated[parent] = append(undelegated[parent], z.Origin())
			problems.Warnf(z.config.Pos, z.config.Element, "%s lies inside the zone %s, which has no NS record for it: add the delegation to %s",
				z.Origin(), parent.Origin(), parent.config.File)
		}
	}
	for parent, children := range undelegated {
		parent.Zone = parent.Reserve(children...)
	}
}

// closestZone returns the zone with the longest origin that holds name, or nil.
func closestZone(all map[zones.Name]*zone, name zones.Name) *zone {
	for {
		if z := all[name]; z != nil || name == zones.Root {
			return z
		}
		name = name.Parent()
	}
}

// Files lists the zone files, all that they include, and the key files that the configuration names.
func (a *Authority) Files() []string {
	var paths []string
	for _, z := range a.zones {
		paths = append(append(paths, z.Files()...), z.config.Files()...)
	}
	slices.Sort(paths)
	return slices.Compact(paths)
}
