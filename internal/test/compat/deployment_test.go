package compat

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"fingerpost/internal/test/natstest"
	"fingerpost/internal/test/testkit"
)

// everyRole must start under every release that has a list, and give each metric a series.
const everyRole = `admin: {listen: %[1]s}
cluster: {nats: %[2]s, member: only}
router:
  metadata: hosts.json
  dns: {listen: %[3]s, zones: {origin: ucdn.example.com, file: ucdn.zone}}
  http: {listen: %[4]s}
  dcdns:
    - {name: east, advertisement: east.json, poll: 100ms, telemetry: %[6]s}
cache: {listen: %[5]s, metadata: hosts.json}
`

const hostIndex = `{"hosts": [{"host": "video.ucdn.example.com", "host-metadata": {"metadata": [
  {"generic-metadata-type": "MI.SourceMetadata", "generic-metadata-value": {"sources": [{"protocol": "http/1.1", "endpoints": [%q]}]}},
  {"generic-metadata-type": "MI.FallbackTarget", "generic-metadata-value": {"host": "fallback.ucdn.example.com"}}
]}}]}`

const advertisement = `{"capabilities": [
  {"capability-type": "FCI.Telemetry", "capability-value": {"sources": [{"id": "s", "type": "generic", "metrics": [{"name": "egress"}]}]}},
  {"capability-type": "FCI.CapacityLimits", "capability-value": {"limits": [
    {"limit-type": "egress", "maximum-soft": 800, "maximum-hard": 1000, "telemetry-source": {"id": "s", "metric": "egress"}}]}},
  {"capability-type": "FCI.RedirectTarget", "capability-value": {"dns-target": {"host": "east.example"}, "http-target": {"host": "east.example"}}}
]}`

const zone = "$TTL 1h\n@ SOA ns1 hostmaster 1 2h 30m 2w 5m\n@ NS ns1\nns1 A 127.0.0.1\nfallback A 127.0.0.1\n"

// lateMetrics have no series until the first reload, poll and beat. A release that adds such a metric names it here.
var lateMetrics = []string{"fingerpost_changes_total", "fingerpost_dcdn_limit_usage", "fingerpost_cluster_report_bytes_total"}

// deploy runs binary as a router, a cache node and a cluster's member. It returns the admin listener's URL and a scrape.
func deploy(t *testing.T, binary string) (url, scrape string) {
	// One server is both the dCDN's telemetry and the origin.
	partner := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		_, _ = io.WriteString(w, `{"s": {"egress": 10}}`)
	}))
	t.Cleanup(partner.Close)
	admin, nats := testkit.FreeAddr(t), natstest.Start(t, natstest.Options{})[0].URL()
	dir := testkit.Dir(t, map[string]string{
		"fingerpost.yaml": fmt.Sprintf(everyRole, admin, nats, testkit.FreeAddr(t), testkit.FreeAddr(t), testkit.FreeAddr(t), partner.URL),
		"hosts.json":      fmt.Sprintf(hostIndex, partner.Listener.Addr()),
		"east.json":       advertisement,
		"ucdn.zone":       zone,
	})
	testkit.Start(t, dir, binary, "serve", "-c", "fingerpost.yaml").Await("msg=serving")
	url = "http://" + admin
	ask(t, http.MethodPost, url+"/v1/reload")
	for _, name := range lateMetrics {
		testkit.Eventually(t, name+" has a series", func() bool {
			_, scrape = ask(t, http.MethodGet, url+"/metrics")
			return strings.Contains(scrape, "# TYPE "+name+" ")
		})
	}
	return url, scrape
}
