package live

import (
	"context"
	"fmt"
	"os"
	"slices"
	"strings"

	"fingerpost/dnsrr"
	"fingerpost/internal/base/diag"
	"fingerpost/internal/control/config"
)

func readZones(_ context.Context, in *inputs, problems *diag.List) (files []string) {
	settings := nameServerSettings(in.config)
	settings.DryRun = in.offline
	authority, found := dnsrr.Load(settings, in.authority)
	problems.Add(found...)
	if authority != nil {
		in.authority = authority
		return authority.Files()
	}
	// The mending may be done in any of these, a file that a zone includes among them.
	for _, zone := range settings.Zones {
		files = append(files, zone.Files()...)
	}
	for _, problem := range found {
		if problem.File != "" && problem.File != in.config.Pos.File {
			files = append(files, problem.File)
		}
	}
	if in.authority != nil {
		files = append(files, in.authority.Files()...)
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

// DS returns the DS records of the zones with these origins, or with none given of every signed zone.
// It reads only their keys.
func DS(c *config.Config, origins []string) (records []string, err error) {
	var signed []dnsrr.ZoneConfig
	if c.Router != nil && c.Router.DNS != nil {
		signed = slices.DeleteFunc(nameServerSettings(c).Zones, func(z dnsrr.ZoneConfig) bool { return !z.DNSSEC })
	}
	if len(signed) == 0 {
		return nil, fmt.Errorf("no zone in %s has dnssec: true", c.Pos.File)
	}
	var known []string
	for _, zone := range signed {
		known = append(known, plainName(zone.Origin))
	}
	if len(origins) == 0 {
		origins = known
	}
	for _, origin := range origins {
		i := slices.Index(known, plainName(origin))
		if i < 0 {
			return nil, fmt.Errorf("%s is not a zone with dnssec: true in %s%s", origin, c.Pos.File, diag.Suggest(origin, known))
		}
		lines, err := dnsrr.DS(signed[i], string(c.StateDir))
		if err != nil {
			return nil, err
		}
		records = append(records, lines...)
	}
	return records, nil
}

// plainName gives one spelling for a domain name. The root keeps its dot.
func plainName(name string) string {
	if name != "." {
		name = strings.TrimSuffix(name, ".")
	}
	return strings.ToLower(name)
}
