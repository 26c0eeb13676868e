//go:build linux

package main

import (
	"fmt"
	"net/netip"
	"strings"
)

const (
	zoneName      = "ucdn.example.com"
	videoHost     = "video." + zoneName
	fallbackHost  = "fallback." + zoneName
	targetDomain  = ".dcdn.example.net"
	zoneFile      = "$TTL 3600\n@ SOA ns1 hostmaster 1 7200 1800 1209600 300\n@ NS ns1\nns1 A 127.0.0.1\nfallback A 127.0.0.1\n"
	diskMebibytes = 1024
	configFile    = "fingerpost.yaml"
)

func targetName(target int) string { return fmt.Sprint("t", target, targetDomain) }

func (l *lab) fingerpost(work workload) *server {
	s := &server{name: "Fingerpost", addr: l.freeAddr(), admin: l.freeAddr(), work: work, command: []string{l.binary, "serve", "-c", configFile}}
	s.files = map[string]string{configFile: fmt.Sprintf("admin: {listen: %s}\ntrusted-proxies: 127.0.0.1\n", s.admin)}
	return s
}

// routing is what a router has beside its table.
type routing struct {
	dnsExtras
	// shared gives each target's prefixes to two dCDNs with weights, of which one has a limit that sheds a tenth.
	shared bool
}

func (l *lab) dnsRouter(t *table, r routing) *server {
	s := l.fingerpost(dnsWork(t, r.dnsExtras))
	s.files["zone"] = zoneFile
	s.addRouter(fmt.Sprintf("dns: {listen: %s, cookies: %t, zones: {origin: %s, file: zone, dnssec: %t}}", s.addr, r.cookie, zoneName, r.wantSignature))
	s.addDCDNs(t, r.shared)
	return s
}

func (l *lab) redirector(t *table) *server {
	s := l.fingerpost(tableWork(t))
	s.addRouter(fmt.Sprintf("http: {listen: %s}", s.addr))
	s.addDCDNs(t, false)
	return s
}

// addRouter ends the configuration with an empty list of dCDNs.
func (s *server) addRouter(listener string) {
	s.files["hosts.json"] = hostIndex([]string{videoHost}, fallbackTarget)
	s.files[configFile] += "router:\n  metadata: hosts.json\n  " + listener + "\n  dcdns:\n"
}

func (s *server) addDCDN(name string, weight int, capabilities ...string) {
	s.files[configFile] += fmt.Sprintf("    - {name: %s, weight: %d, advertisement: %[1]s.json}\n", name, weight)
	s.files[name+".json"] = `{"capabilities": [` + strings.Join(capabilities, ",\n") + "]}\n"
}

const sheddingLimit = `{"capability-type": "FCI.CapacityLimits", "capability-value": {"limits": [
  {"limit-type": "egress", "maximum-soft": 8000, "maximum-hard": 10000, "current": 8200}]}}`

func (s *server) addDCDNs(t *table, shared bool) {
	for target, prefixes := range t.byTarget {
		name, values := fmt.Sprint("t", target), quoted(prefixes)
		s.addDCDN(name, 1, redirectTarget("", targetName(target), "ipv4cidr", values))
		if shared {
			s.addDCDN("big-"+name, 3, redirectTarget("", "big-"+targetName(target), "ipv4cidr", values), sheddingLimit)
		}
	}
}

func quoted[T netip.Prefix | string](values []T) string {
	var list strings.Builder
	for _, value := range values {
		fmt.Fprintf(&list, "\"%s\",\n", value)
	}
	return strings.TrimSuffix(list.String(), ",\n")
}

// redirectTarget takes its hosts and footprint values as the insides of JSON lists.
func redirectTarget(hosts, target, footprintType, values string) string {
	return fmt.Sprintf(`{"capability-type": "FCI.RedirectTarget",
 "capability-value": {"redirecting-hosts": [%s], "dns-target": {"host": %q}, "http-target": {"host": %[2]q}},
 "footprints": [{"footprint-type": %q, "footprint-value": [%s]}]}`, hosts, target, footprintType, values)
}

func hostIndex(hosts []string, metadata string) string {
	matches := make([]string, len(hosts))
	for i, host := range hosts {
		matches[i] = fmt.Sprintf(`{"host": %q, "host-metadata": {"metadata": [%s]}}`, host, metadata)
	}
	return `{"hosts": [` + strings.Join(matches, ",\n") + "]}\n"
}

const fallbackTarget = `{"generic-metadata-type": "MI.FallbackTarget", "generic-metadata-value": {"host": "` + fallbackHost + `"}}`

func (l *lab) cacheNode(work workload, moreMetadata ...string) *server {
	s := l.fingerpost(work)
	source := fmt.Sprintf(`{"generic-metadata-type": "MI.SourceMetadata",
 "generic-metadata-value": {"sources": [{"protocol": "http/1.1", "endpoints": [%q]}]}}`, l.origin.Addr())
	s.files["hosts.json"] = hostIndex([]string{videoHost}, strings.Join(append(moreMetadata, source), ","))
	s.files[configFile] += fmt.Sprintf("cache: {listen: %s, metadata: hosts.json, disk: {path: cache, size: %dMiB}}\n", s.addr, diskMebibytes)
	return s
}

// Of fiveRules, all are evaluated for each request and three apply. The last adds fieldOfRules.
const (
	fiveRules = `{"generic-metadata-type": "MI.ProcessingStages", "generic-metadata-value": {
"client-request": [
  {"match": {"expression": "req.h.user-agent *= '*Crawler*'"},
   "stage-metadata": {"response-transform": {"synthetic": {"response-status": "403"}}}},
  {"match": {"expression": "req.uri.path ~= '^/(private|staff)/'"},
   "stage-metadata": {"response-transform": {"synthetic": {"response-status": "403"}}}},
  {"match": {"expression": "req.method == 'GET' and req.h.x-device == nil"},
   "stage-metadata": {"request-transform": {"headers": {"add": [{"name": "X-Device", "value": "desktop"}]}}}}],
"client-response": [
  {"match": {"expression": "resp.h.content-type *= 'video/*'"},
   "stage-metadata": {"response-transform": {"headers": {"add": [{"name": "Timing-Allow-Origin", "value": "*"}]}}}},
  {"match": {"expression": "req.h.user-agent *= '*Safari*' and resp.status == 200"},
   "stage-metadata": {"response-transform": {"headers": {"add": [
     {"name": "X-Group", "value": "'g' . path_element(req.uri, 1)", "value-is-expression": true}]}}}}]}}`
	fieldOfRules = "\r\nX-Group: g1024\r\n"
)
