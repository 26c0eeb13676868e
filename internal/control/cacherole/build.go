package cacherole

import (
	"context"
	"slices"

	"fingerpost/cachenode"
	"fingerpost/internal/base/descriptors"
	"fingerpost/internal/base/diag"
	"fingerpost/internal/base/eventlog"
	"fingerpost/internal/control/config"
	"fingerpost/internal/control/inputs"
	"fingerpost/internal/control/live"
	"fingerpost/internal/model/cdni"
)

// prepared is all that the cache role builds from one set of inputs.
type prepared struct {
	state    *cachenode.State
	warnings diag.List
}

func (p *prepared) Warnings() diag.List { return p.warnings }

// Check lists what a running node would find wrong with the inputs.
func Check(in *inputs.Set) diag.List {
	_, problems := build(in, nil)
	return problems
}

// Differs implements [live.Role].
func (*Role) Differs(a, b *inputs.Set) bool {
	return !a.SameSettings(b) || a.Documents[inputs.CacheMetadata].Hosts() != b.Documents[inputs.CacheMetadata].Hosts()
}

// Probe implements [live.Role]. A node needs to ask nobody before it serves.
func (*Role) Probe(context.Context, *inputs.Set) live.Product { return nil }

// Build implements [live.Role].
func (r *Role) Build(in *inputs.Set, _ []live.Product) (live.Product, diag.List) {
	return build(in, r.options.AccessLog)
}

func build(in *inputs.Set, accessLog *eventlog.Log) (live.Product, diag.List) {
	c := in.Config.Cache
	facts := cdni.NodeFacts{HTTP: len(c.Listen) > 0, HTTPS: c.TLS != nil, URISigning: c.URISigning != nil}
	advertise, problems := cdni.ParseAdvertise(c.Advertise, c.Pos.File, facts)
	c.Report(&problems, "", nodeOptions(c).Validate())
	if problems.HasErrors() {
		return nil, problems
	}
	metadata := in.Documents[inputs.CacheMetadata]
	warnOfUnknownOriginWrites(c, metadata.Hosts(), &problems)
	if share := descriptors.Origins.Count(); c.OriginConnections > share {
		c.Warnf(&problems, "origin-connections", "one origin could take more than the %d open files that are set aside for all origins: "+
			"lower this, or raise the limit on open files, which is %d", share, descriptors.Limit())
	}
	state, found := cachenode.Prepare(cachenode.Config{
		Metadata: metadata.Hosts(), Received: metadata.Received(), Geo: in.Geo.DB, Advertise: advertise,
		Trust: in.Trust(), AccessLog: accessLog, OriginRoots: in.Credentials.OriginRoots, SigningKeys: in.Credentials.SigningKeys,
		OriginWrites: c.OriginWrites, OriginConnections: c.OriginConnections,
	})
	problems = append(problems, found...)
	if state == nil {
		return nil, problems
	}
	return &prepared{state: state, warnings: problems}, problems
}

func nodeOptions(c *config.Cache) cachenode.Options {
	options := cachenode.Options{Memory: int64(c.Memory), Name: c.Name}
	if c.Disk != nil {
		options.DiskPath, options.DiskSize = string(c.Disk.Path), int64(c.Disk.Size)
	}
	return options
}

func warnOfUnknownOriginWrites(c *config.Cache, index *cdni.HostIndex, problems *diag.List) {
	if index == nil || len(c.OriginWrites) == 0 {
		return
	}
	var known []string
	for _, host := range index.Hosts {
		known = append(known, host.Name, host.Authority)
	}
	for _, host := range c.OriginWrites {
		if !slices.Contains(known, host) {
			c.Warnf(problems, "origin-writes", "%q is not a host in the metadata%s", host, diag.Suggest(host, known))
		}
	}
}
