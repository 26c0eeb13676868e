package e2e

import (
	"net/http"
	"strings"
	"testing"
)

func TestCheckAndTheRunningRouterSayWhatIsNotEnforced(t *testing.T) {
	t.Parallel()
	const (
		unchecked  = "sends no FCI.Metadata, so it may serve the viewers of " + videoHost
		unenforced = "not enforced over DNS"
	)
	s := newSite(t, routerFiles, map[string]string{
		"hosts.json": strings.Replace(routerFiles["hosts.json"], `"metadata": [`,
			`"metadata": [{"generic-metadata-type": "MI.LocationACL", "generic-metadata-value": {"locations": []}},`, 1),
		"east.json": strings.Replace(routerFiles["east.json"], "[{",
			`[{"capability-type": "FCI.CapacityLimits", "capability-value": {"limits": [{"limit-type": "requests", "maximum-hard": 100}]}}, {`, 1),
	})
	s.expectCommand("check", 0, unchecked, unenforced)
	s.expectCommand("explain --client 192.0.2.7 "+videoHost, 0, unchecked)
	s.start()
	s.api("GET /v1/dcdns", "").want(http.StatusOK, `"unenforced": "`+unenforced)
	s.api("GET /v1/status", "").want(http.StatusOK, unchecked, unenforced)
	s.api("GET /v1/explain?client=192.0.2.7&url="+videoHost, "").want(http.StatusOK, unchecked)
}

func TestExplainShowsAnAddressOfEachFamily(t *testing.T) {
	t.Parallel()
	target := func(address string) string {
		return `{"capability-type": "FCI.RedirectTarget", "capability-value": {"dns-target": {"host": "` + address + `"}}}`
	}
	s := newSite(t, routerFiles, map[string]string{"east.json": `{"capabilities": [` + target("192.0.2.1") + "," + target("2001:db8::1") + `]}`})
	s.expectCommand("explain --dns --client 192.0.2.7 "+videoHost, 0, "IN A 192.0.2.1", "IN AAAA 2001:db8::1")
}
