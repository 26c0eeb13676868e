package main

import (
	"fmt"
	"net/netip"
)

const dcdnDomain = ".dcdn.example.com"

// region is the viewers in 198.N.0.0/16, and the dCDN that advertises for them.
type region struct {
	name  string
	octet byte
}

var (
	eastRegion     = region{"east", 1}
	westRegion     = region{"west", 2}
	ispRegion      = region{"isp", 3}
	pushedRegion   = region{"pushed", 4}
	reloadedRegion = region{"reloaded", 5}
	nobodysRegion  = region{"nobody", 6}
)

// regions is picked from at random, so a region that is listed twice gets twice the viewers.
var regions = []region{eastRegion, eastRegion, eastRegion, westRegion, westRegion, ispRegion, ispRegion, pushedRegion, reloadedRegion, nobodysRegion}

func (r region) subnet(n byte) netip.Prefix {
	return netip.PrefixFrom(netip.AddrFrom4([4]byte{198, r.octet, n, 0}), 24)
}

func (r region) footprints() string {
	return fmt.Sprintf(`[{"footprint-type": "ipv4cidr", "footprint-value": ["198.%d.0.0/16"]}]`, r.octet)
}

// advertisement puts its version in its target's name, so that each answer shows which version was in force.
func (r region) advertisement(version int64) string {
	return fmt.Sprintf(`{"capabilities": [{"capability-type": "FCI.RedirectTarget", "footprints": %s,
		"capability-value": {"dns-target": {"host": %[2]q}, "http-target": {"host": %[2]q}}}]}`,
		r.footprints(), fmt.Sprintf("%s-%d%s", r.name, version, dcdnDomain))
}

func passingHost(version int64) string { return fmt.Sprintf("passing-%d.ucdn.example.com", version) }

// metadata lists two hosts: the one that viewers ask for, and one whose name changes with each version.
func (n *network) metadata(version int64) string {
	objects := fmt.Sprintf(`{"metadata": [
		{"generic-metadata-type": "MI.SourceMetadata", "generic-metadata-value": {"sources": [{"protocol": "http/1.1", "endpoints": [%q]}]}},
		{"generic-metadata-type": "MI.AllowCompress", "generic-metadata-value": {"allow-compress": true}},
		{"generic-metadata-type": "MI.FallbackTarget", "generic-metadata-value": {"host": %q}}]}`, n.source, fallback)
	return fmt.Sprintf(`{"hosts": [{"host": %q, "host-metadata": %s}, {"host": %q, "host-metadata": %[2]s}]}`, host, objects, passingHost(version))
}

// softLimit is isp's limit in requests a second. A fifth of the viewers are in its footprint, and it takes half of those.
func softLimit(rate int) int { return rate/10 + 1 }

func (p *process) tlsSection() string {
	return fmt.Sprintf("{listen: %q, certificates: {cert: server.pem, key: server.key}}", p.secure)
}

func (n *network) files(rate int) map[string]string {
	node := func(p *process, r region, limits, rest string) string {
		return fmt.Sprintf(`state-dir: %[1]s-state
admin: {listen: %[2]q}
cache:
  listen: %[3]q
  tls: %[9]s
  memory: 16MiB
  metadata: http://%[4]s/v1/metadata
  callback: http://%[4]s/v1/dcdns/%[1]s/advertisement
  advertise:
    dns-target: {host: %[1]s%[5]s}
    http-target: {host: %[3]q, path-prefix: /cache/, include-redirecting-host: true}
    footprints: %[6]s
    limits: [%[7]s]
  %[8]s
`, p.name, p.admin, p.listen, n.router.admin, dcdnDomain, r.footprints(), limits, rest, p.tlsSection()) + n.clusterSection(p)
	}
	limit := fmt.Sprintf("{limit-type: requests, maximum-soft: %d, maximum-hard: %d}", softLimit(rate), softLimit(rate)*5/4)
	return map[string]string{
		"east.yaml":     node(n.east, eastRegion, "", "disk: {path: east-disk, size: 64MiB}"),
		"west.yaml":     node(n.west, westRegion, "", "disk: {path: west-disk, size: 64MiB}"),
		"isp.yaml":      node(n.isp, ispRegion, limit, "disk: {path: isp-disk, size: 16MiB}"),
		"server.pem":    n.certificate.CertPEM,
		"server.key":    n.certificate.KeyPEM,
		"hosts.json":    n.metadata(0),
		"pushed.json":   pushedRegion.advertisement(0),
		"reloaded.json": reloadedRegion.advertisement(0),
		"ucdn.zone":     "$TTL 1h\n@ SOA ns1 hostmaster 1 2h 30m 2w 5m\n@ NS ns1\nns1 A 127.0.0.1\nfallback A 127.0.0.1\n",
		"router.yaml": fmt.Sprintf(`state-dir: router-state
trusted-proxies: 127.0.0.1
admin: {listen: %q}
router:
  metadata: hosts.json
  dns: {listen: %q, zones: {origin: ucdn.example.com, file: ucdn.zone, dnssec: true}}
  http: {listen: %q, tls: %s}
  dcdns:
    - {name: east, advertisement: "http://%s/v1/advertisement"}
    - {name: west, advertisement: "http://%[6]s/v1/advertisement", health: "http://%[6]s/healthz", poll: 250ms}
    - {name: isp, advertisement: "http://%[7]s/v1/advertisement", telemetry: "http://%[7]s/v1/telemetry", poll: 500ms}
    - {name: pushed, advertisement: pushed.json}
    - {name: reloaded, advertisement: reloaded.json}
`, n.router.admin, n.dns, n.router.listen, n.router.tlsSection(), n.east.admin, n.west.admin, n.isp.admin) + n.clusterSection(n.router),
	}
}
