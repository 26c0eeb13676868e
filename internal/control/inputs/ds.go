package inputs

import (
	"fmt"
	"slices"
	"strings"

	"fingerpost/dnsrr"
	"fingerpost/internal/base/diag"
	"fingerpost/internal/base/hostname"
	"fingerpost/internal/control/config"
)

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
	return strings.ToLower(hostname.EncodeLabels(name))
}
