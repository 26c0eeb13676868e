package live

import (
	"context"

	"fingerpost/dnsrr"
	"fingerpost/internal/diag"
)

func readZones(_ context.Context, in *inputs, problems *diag.List) (files []string) {
	c := in.config.Router.DNS
	settings := dnsrr.Config{TTL: c.TTL, StateDir: string(in.config.StateDir), DryRun: in.offline}
	for _, zone := range c.Zones {
		settings.Zones = append(settings.Zones, dnsrr.ZoneConfig{Origin: zone.Origin, File: string(zone.File), Pos: zone.Pos})
		files = append(files, string(zone.File))
	}
	authority, found := dnsrr.Load(settings, in.authority)
	problems.Add(found...)
	if authority == nil {
		return files
	}
	in.authority = authority
	return authority.Files()
}
