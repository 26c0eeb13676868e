package dnsrr

import (
	"runtime"
	"slices"

	"golang.org/x/sync/errgroup"

	"fingerpost/dnsrr/internal/cookie"
	"fingerpost/internal/base/diag"
	"fingerpost/zones"
)

// Authority is the loaded zones, keys and settings. It never changes.
type Authority struct {
	config        Config
	zones         map[zones.Name]*zone
	cookieSecrets []cookie.Secret
}

// Load reads the zones and keys that config names, and makes the keys that are missing. Zones
// whose files are as they were for previous, which may be nil, are not parsed again. It returns nil if there
// are errors.
func Load(config Config, previous *Authority) (*Authority, diag.List) {
	a := &Authority{config: config.withDefaults(), zones: make(map[zones.Name]*zone, len(config.Zones)), cookieSecrets: config.cookieSecrets()}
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
		parent.hasChildren = true
		if parent.occluder(z.Origin()) == nil {
			undelegated[parent] = append(undelegated[parent], z.Origin())
			problems.Warnf(z.config.Pos, z.config.Element, "%s lies inside the zone %s, which has no NS record for it: add the delegation to %s",
				z.Origin(), parent.Origin(), parent.config.File)
		}
	}
	for parent, children := range undelegated {
		parent.Zone = parent.Reserve(children...)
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
