package config

import (
	"slices"

	"fingerpost/internal/base/diag"
)

// warnOfUnusedKeys finds keys that do nothing for want of another. They are no error, so that the other can be left out for a while.
func (c *Config) warnOfUnusedKeys(problems *diag.List) {
	unused := func(section *Place, why string, keys ...string) {
		for _, key := range keys {
			if section.Has(key) {
				section.Warnf(problems, key, "%s has no effect: %s", key, why)
			}
		}
	}
	if c.Log.Access == "" && c.Log.Queries == "" && c.Log.ShortenAddresses {
		unused(&c.Log.Place, "there is no access or query log", "shorten-addresses")
	}
	if c.Admin.verifiesClients() && !c.namesClients() {
		unused(&c.Admin.TLS.Place, "a certificate opens nothing unless admin.client-names or a client-name lists it", "client-ca")
	}
	if c.Router == nil {
		return
	}
	for i := range c.Router.DCDNs {
		d := &c.Router.DCDNs[i]
		if d.Advertisement.URL == "" {
			unused(&d.Place, "only an advertisement that is pulled from a URL goes stale", "max-stale")
		}
		if !d.Has("health") {
			unused(&d.Place, "there is no health URL", "rise", "fall")
		}
		if !slices.ContainsFunc([]string{"health", "telemetry", "prometheus"}, d.Has) {
			unused(&d.Place, "there is no health, telemetry or prometheus to poll", "poll")
		}
	}
	if c.Router.Metadata.File != "" {
		unused(&c.Router.Place, "it is sent only to a metadata URL; a dCDN's token goes in its own entry", "token")
	}
}

func (c *Config) namesClients() bool {
	return len(c.Admin.ClientNames) > 0 || c.Cache != nil && c.Cache.ClientName != "" ||
		c.Router != nil && slices.ContainsFunc(c.Router.DCDNs, func(d DCDN) bool { return d.ClientName != "" })
}
