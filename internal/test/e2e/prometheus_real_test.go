//go:build real

package e2e

import (
	"net/http"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"fingerpost/internal/test/testkit"
)

var alertsDir = filepath.Join(testkit.Root(), "packaging", "prometheus")

func promtool(t *testing.T, stdin string, args ...string) {
	t.Helper()
	command := exec.Command(testkit.Need(t, "promtool"), args...)
	command.Dir, command.Stdin = alertsDir, strings.NewReader(stdin)
	if output, err := command.CombinedOutput(); err != nil {
		t.Errorf("promtool %s: %v\n%s", args, err, output)
	}
}

func TestRealAlertRulesFireWhenTheyShould(t *testing.T) {
	promtool(t, "", "check", "rules", "--lint-fatal", "alerts.yaml")
	promtool(t, "", "test", "rules", "alerts_test.yaml")
}

// TestRealMetricsPassPromtoolAndFeedTheAlerts runs both roles, in a cluster whose NATS is down.
func TestRealMetricsPassPromtoolAndFeedTheAlerts(t *testing.T) {
	origin := newEditions(t)
	s := newSite(t, routerFiles, map[string]string{"hosts.json": origin.hostIndex(), "fingerpost.yaml": routerConfig + `    - name: east
      advertisement: http://$ADMIN/v1/advertisement
      health: http://$ADMIN/healthz
      telemetry: http://$ADMIN/v1/telemetry
      poll: 100ms
    - {name: silent}
cache:
  listen: $CACHE
  metadata: hosts.json
  disk: {path: cache, size: 16MiB}
  advertise:
    dns-target: {host: east.dcdn.example.com}
    http-target: {host: "$CACHE", include-redirecting-host: true}
    footprints: {footprint-type: ipv4cidr, footprint-value: [192.0.2.0/24]}
    limits: {limit-type: egress, maximum-soft: 8000000000, maximum-hard: 10000000000}
cluster: {nats: "nats://$TLS"}
`}).start()
	var metrics string
	testkit.Eventually(t, "the node's usage and health are known", func() bool {
		metrics = s.api("GET /metrics", "").body
		return strings.Contains(metrics, "fingerpost_dcdn_limit_usage") && strings.Contains(metrics, `fingerpost_dcdn_healthy{dcdn="east"} 1`)
	})
	s.redirect("192.0.2.7", "/a")
	s.cname("192.0.2.0/24")
	s.request("GET", "http://$HTTP/a", "", "Host: "+videoHost).want(http.StatusServiceUnavailable)
	s.wantEdition("a", view{"/a"}, view{"/a"})
	metrics = s.api("GET /metrics", "").want(http.StatusOK).body
	promtool(t, metrics, "check", "metrics")

	rules := testkit.ReadFile(t, filepath.Join(alertsDir, "alerts.yaml"))
	selectors := regexp.MustCompile(`(fingerpost_\w+)(\{.*?\})?`).FindAllStringSubmatch(rules, -1)
	equal(t, "whether the rules name metrics", len(selectors) > 0, true)
	for _, selector := range selectors {
		wanted := []string{`[{ ]`}
		for _, label := range regexp.MustCompile(`(\w+)[=!~]+"(.*?)"`).FindAllStringSubmatch(selector[2], -1) {
			wanted = append(wanted, `\{(.*,)?`+label[1]+`="(`+label[2]+`)"`)
		}
		for _, rest := range wanted {
			if !regexp.MustCompile(`(?m)^` + selector[1] + rest).MatchString(metrics) {
				t.Errorf("no series fits %s", selector[0])
			}
		}
	}
}
