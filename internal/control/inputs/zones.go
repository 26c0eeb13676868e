package inputs

import (
	"context"
	"os"
	"slices"
	"strings"

	"fingerpost/dnsrr"
	"fingerpost/internal/base/diag"
	"fingerpost/internal/control/config"
)

func readZones(_ context.Context, s *Set, problems *diag.List) (files []string) {
	settings := nameServerSettings(s.Config)
	settings.DryRun = s.Offline
	authority, found := dnsrr.Load(settings, s.Zones)
	problems.Add(found...)
	if authority != nil {
		s.Zones = authority
		return authority.Files()
	}
	// The mending may be done in any of these, a file that a zone includes among them.
	for _, zone := range settings.Zones {
		files = append(files, zone.Files()...)
	}
	for _, problem := range found {
		if problem.File != "" && problem.File != s.Config.Pos.File {
			files = append(files, problem.File)
		}
	}
	if s.Zones != nil {
		files = append(files, s.Zones.Files()...)
	}
	slices.Sort(files)
	return slices.Compact(files)
}

func nameServerSettings(c *config.Config) dnsrr.Config {
	d := c.Router.DNS
	settings := dnsrr.Config{
		TTL: d.TTL, StateDir: string(c.StateDir), NSID: d.NSID, UDPSize: d.UDPSize,
		TCPIdleTimeout: d.IdleTimeout, TCPConnections: d.MaxConnections, SigningRate: d.SigningRate, Cookies: d.Cookies,
	}
	switch {
	case d.NSID == "":
		settings.NSID, _ = os.Hostname() // a machine with no name sends no NSID
	case strings.EqualFold(d.NSID, "none"):
		settings.NSID = ""
	}
	for _, zone := range d.Zones {
		settings.Zones = append(settings.Zones, dnsrr.ZoneConfig{
			Origin: zone.Origin, File: string(zone.File), DNSSEC: zone.DNSSEC, Keys: texts(zone.Keys), Pos: zone.Pos, Element: zone.Element,
		})
	}
	for _, resolver := range d.Resolvers {
		settings.Resolvers = append(settings.Resolvers, resolver.AddrPort)
	}
	for _, secret := range d.CookieSecrets {
		settings.CookieSecrets = append(settings.CookieSecrets, secret.Key)
	}
	if d.RateLimit != nil {
		settings.RateLimit, settings.Slip = d.RateLimit.PerSecond, d.RateLimit.Slip
	}
	return settings
}
