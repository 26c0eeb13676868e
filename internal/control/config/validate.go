package config

import (
	"net/url"
	"regexp"
	"slices"
	"strings"

	"fingerpost/internal/base/diag"
	"fingerpost/internal/model/cdni"
	"fingerpost/internal/transport/peer"
)

// validate checks what involves more than one key.
func (c *Config) validate(problems *diag.List) {
	if c.Router == nil && c.Cache == nil {
		c.Errorf(problems, "", "nothing to run: add a router section, a cache section, or both")
	}
	if c.Admin != nil {
		c.Admin.validate(problems)
	}
	if c.Router != nil {
		c.validateRouter(problems)
	}
	if c.Cache != nil {
		c.validateHTTP(&c.Cache.HTTP, problems)
		c.validateClientName(&c.Cache.Place, c.Cache.ClientName, problems)
		c.Cache.Report(problems, "cdn-id", cdni.CheckProviderID(c.Cache.CDNID))
		c.Cache.readOriginWrites(problems)
		c.Cache.validateAccess(&c.Cache.Place, problems, link{"metadata", c.Cache.Metadata.URL}, link{"callback", c.Cache.Callback})
		if c.Cache.Callback != "" && c.Cache.Advertise == nil {
			c.Cache.Errorf(problems, "callback", "there is nothing to send to the callback without advertise")
		}
	}
	if c.Cluster != nil {
		c.validateCluster(problems)
	}
	c.validateLog(problems)
	c.validateListeners(problems)
	c.warnOfUnusedKeys(problems)
}

func (c *Config) validateLog(problems *diag.List) {
	if c.Log.Queries != "" && (c.Router == nil || c.Router.DNS == nil) {
		c.Log.Errorf(problems, "queries", "there are no queries to log without router.dns")
	}
	if c.Log.Access != "" && c.Cache == nil && (c.Router == nil || c.Router.HTTP == nil) {
		c.Log.Errorf(problems, "access", "there are no requests to log without router.http or cache")
	}
}

func (a *Admin) validate(problems *diag.List) {
	if len(a.ClientNames) > 0 && !a.verifiesClients() {
		a.Errorf(problems, "client-names", "client certificates need admin.tls.client-ca")
	}
	exposed := slices.IndexFunc(a.Listen, func(address Address) bool { return !address.Addr().IsLoopback() })
	if exposed >= 0 && !a.Insecure && (a.TLS == nil || !a.Guarded()) {
		a.Errorf(problems, "listen", "%s is not loopback, so it needs admin.tls, and admin.token or admin.client-names; "+
			"write admin.insecure: true to do without", a.Listen[exposed])
	}
}

// Guarded reports whether operators must prove who they are.
func (a *Admin) Guarded() bool { return a.Token != "" || len(a.ClientNames) > 0 }

func (a *Admin) verifiesClients() bool { return a != nil && a.TLS != nil && a.TLS.ClientCA != "" }

func (c *Config) validateClientName(section *Place, name string, problems *diag.List) {
	if name != "" && !c.Admin.verifiesClients() {
		section.Errorf(problems, "client-name", "client certificates need admin.tls.client-ca")
	}
}

func (c *Config) validateRouter(problems *diag.List) {
	r := c.Router
	if r.DNS == nil && r.HTTP == nil {
		r.Errorf(problems, "", "a router needs dns.listen, http.listen, or both")
	}
	if r.DNS != nil {
		r.DNS.validate(problems)
	}
	if r.HTTP != nil {
		c.validateHTTP(r.HTTP, problems)
	}
	r.validateAccess(&r.Place, problems, link{"metadata", r.Metadata.URL})
	lines := map[string]int{}
	for i := range r.DCDNs {
		d := &r.DCDNs[i]
		if line, taken := lines[strings.ToLower(d.Name)]; taken {
			d.Errorf(problems, "name", "the dCDN on line %d is also named %q", line, d.Name)
		}
		lines[strings.ToLower(d.Name)] = d.Pos.Line
		c.validateDCDN(d, problems)
	}
}

// A name is used in URLs, file names and metric labels.
var dcdnName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._-]{0,62}$`)

func (c *Config) validateDCDN(d *DCDN, problems *diag.List) {
	if !dcdnName.MatchString(d.Name) {
		d.Errorf(problems, "name", "a name is up to 63 letters, digits, dots, hyphens and underscores, and starts with a letter or digit")
	}
	d.readHosts(problems)
	c.validateClientName(&d.Place, d.ClientName, problems)
	d.validateAccess(&d.Place, problems, link{"advertisement", d.Advertisement.URL}, link{"health", d.Health}, link{"telemetry", d.Telemetry})
	if p := d.Prometheus; p != nil {
		p.validateAccess(&p.Place, problems, link{"url", p.URL})
	}
	if d.Has("hosts") && (d.Token == "" && d.ClientName == "" || c.Admin != nil && d.Token != "" && d.Token == c.Admin.Token) {
		d.Errorf(problems, "hosts", "hosts limits what this dCDN may read, so the dCDN needs a token or a client-name of its own")
	}
}

func (c *Config) validateHTTP(h *HTTP, problems *diag.List) {
	if len(h.Listen) == 0 && h.TLS == nil {
		h.Errorf(problems, "", `"listen" is missing`)
	}
	if h.ProxyProtocol && len(c.TrustedProxies) == 0 {
		h.Errorf(problems, "proxy-protocol", "PROXY headers count only from trusted-proxies, and none is listed")
	}
}

// link is a URL that a section names, under its key.
type link struct {
	key string
	url URL
}

func (l link) isHTTPS() bool {
	u, err := url.Parse(string(l.url))
	return err == nil && u.Scheme == "https"
}

func (p *Peer) validateAccess(section *Place, problems *diag.List, links ...link) {
	if (p.ClientTLS.Cert == "") != (p.ClientTLS.Key == "") {
		p.ClientTLS.Errorf(problems, "", "cert and key go together")
	}
	// The authorities and insecure also apply to the links inside a document, so they need no URL here.
	if p.ClientTLS.Cert != "" && len(links) > 0 && !slices.ContainsFunc(links, link.isHTTPS) {
		p.ClientTLS.Warnf(problems, "cert", "cert has no effect: it is shown only to an https URL in the same section")
	}
	for _, l := range links {
		u, err := url.Parse(string(l.url))
		switch {
		case err != nil, l.url == "", p.Insecure, peer.IsLoopback(u.Hostname()):
		case u.Scheme == "http":
			section.Errorf(problems, l.key, "plain http to %s, which is not loopback; use https, or write insecure: true beside %s", u.Host, l.key)
		case p.Token == "" && p.ClientTLS.Cert == "" && l.key != "health":
			section.Warnf(problems, l.key, "%s is asked with no token and no client certificate", u.Host)
		}
	}
}

// validateListeners finds two listeners on one port, which check could not learn by binding.
func (c *Config) validateListeners(problems *diag.List) {
	type listener struct {
		Address
		element string
	}
	var seen []listener
	claim := func(section *Place, key string, addresses []Address) {
		_, element := section.At(key)
		for _, address := range addresses {
			if i := slices.IndexFunc(seen, func(l listener) bool { return l.overlaps(address) }); i >= 0 {
				section.Errorf(problems, key, "%s is already taken by %s", address, seen[i].element)
			}
			seen = append(seen, listener{address, element})
		}
	}
	claimHTTP := func(h *HTTP) {
		claim(&h.Place, "listen", h.Listen)
		if h.TLS != nil {
			claim(&h.Place, "tls", h.TLS.Listen)
		}
	}
	if c.Admin != nil {
		claim(&c.Admin.Place, "listen", c.Admin.Listen)
	}
	if c.Router != nil && c.Router.DNS != nil {
		claim(&c.Router.DNS.Place, "listen", c.Router.DNS.Listen)
	}
	if c.Router != nil && c.Router.HTTP != nil {
		claimHTTP(c.Router.HTTP)
	}
	if c.Cache != nil {
		claimHTTP(&c.Cache.HTTP)
	}
}
