package e2e

import (
	"net/http"
	"strings"
	"testing"
)

func TestARouterComputesServiceIDsFromTheViewersLocation(t *testing.T) {
	t.Parallel()
	const fullInGermany = `{"capability-type": "FCI.CapacityLimits", "capability-value": {"limits": [
		{"limit-type": "egress", "maximum-hard": 1, "current": 2, "scope": {"type": "service-id", "values": ["tv-de"]}}]}},`
	s := newSite(t, routerFiles, map[string]string{
		"feed.csv":  "192.0.2.0/25,DE,DE-BY,,\n192.0.2.128/25,FR,,,\n",
		"east.json": strings.Replace(routerFiles["east.json"], "[", "["+fullInGermany, 1),
		"hosts.json": withObjects("127.0.0.1:9",
			`{"generic-metadata-type": "MI.ServiceIDs", "generic-metadata-value": {"service-id": "'tv-' . req.country", "service-id-is-expression": true}}`),
	})
	s.expectCommand("check -c fingerpost.yaml", 1, `req.country needs the client's country, which no database under "geo" has`)

	s.write("fingerpost.yaml", "geo: feed.csv\n"+routerFiles["fingerpost.yaml"])
	s.start()
	for viewer, goesEast := range map[string]bool{"192.0.2.1": false, "192.0.2.200": true} {
		equal(t, "whether "+viewer+" is redirected to the dCDN", strings.Contains(s.redirect(viewer, "/a"), "east"), goesEast)
	}
	s.api("GET /v1/explain?client=192.0.2.1&url=http://"+videoHost+"/a", "").want(http.StatusOK, `"outcome": "fallback"`)
	s.api("POST /v1/mel", `{"expression": "req.country . ' ' . req.subdivision", "client": "192.0.2.1"}`).want(http.StatusOK, `"value": "de de-by"`)
}
