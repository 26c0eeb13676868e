package live

import (
	"slices"

	"fingerpost/cachenode"
	"fingerpost/internal/base/diag"
	"fingerpost/internal/control/config"
	"fingerpost/internal/model/cdni"
	"fingerpost/internal/transport/httpserve"
)

func (s *System) makeNode(c *config.Cache, problems *diag.List) {
	options := nodeOptions(c)
	options.Logger, options.Registerer = s.options.Logger, s.options.Registerer
	node, err := cachenode.New(options)
	if c.Report(problems, "disk", err) {
		return
	}
	node.Control().Meter.SetOnward(s.Monitor.Onward)
	s.Node, s.Cache = node, httpserve.New(node.Handle, limitsOf(&c.HTTP), s.options.Logger)
}

func nodeOptions(c *config.Cache) cachenode.Options {
	options := cachenode.Options{Memory: int64(c.Memory), Name: c.Name}
	if c.Disk != nil {
		options.DiskPath, options.DiskSize = string(c.Disk.Path), int64(c.Disk.Size)
	}
	return options
}

func (b builder) buildCache(s *State) diag.List {
	in, c := s.in, s.in.config.Cache
	facts := cdni.NodeFacts{HTTP: len(c.Listen) > 0, HTTPS: c.TLS != nil, URISigning: c.URISigning != nil}
	advertise, problems := cdni.ParseAdvertise(c.Advertise, c.Pos.File, facts)
	if c.Report(&problems, "", nodeOptions(c).Validate()); problems.HasErrors() {
		return problems
	}
	metadata := in.documents[CacheMetadata]
	state, found := cachenode.Prepare(cachenode.Config{
		Metadata: metadata.hosts(), Received: metadata.received(), Geo: in.geo, Advertise: advertise,
		Trust: s.trust(), AccessLog: b.accessLog, OriginRoots: in.credentials.originRoots, SigningKeys: in.credentials.signingKeys,
		OriginWrites: c.OriginWrites,
	})
	warnOfUnknownOriginWrites(c, metadata.hosts(), &problems)
	s.cache = state
	return append(problems, found...)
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
