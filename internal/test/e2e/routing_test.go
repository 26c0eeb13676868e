package e2e

import (
	"testing"
)

func TestADCDNIsSentOnlyTheHostsThatItMayRead(t *testing.T) {
	t.Parallel()
	config := func(hosts string) string {
		return routerConfig + "    - {name: east, advertisement: east.json, token: east, hosts: '" + hosts + "'}\n"
	}
	s := newSite(t, routerFiles, map[string]string{"fingerpost.yaml": config("other.example.com")}).start()
	equal(t, "the Location", s.redirect("192.0.2.1", "/"), "http://fallback.ucdn.example.com/")
	s.write("fingerpost.yaml", config("*.ucdn.example.com"))
	s.api("POST /v1/reload", "").want(200)
	equal(t, "the CNAME", s.cname("192.0.2.0/24"), "east.dcdn.example.com.")
}

func TestExplainWarnsOfTheGeofeedLineThatWasSkipped(t *testing.T) {
	t.Parallel()
	s := newSite(t, routerFiles, map[string]string{
		"fingerpost.yaml": "geo: geo.csv\n" + routerFiles["fingerpost.yaml"],
		"geo.csv":         "192.0.2.0/24,US\n198.51.100.0/24,USA\n",
	})
	s.expectCommand("explain --client 198.51.100.7 "+videoHost, 0, `geo.csv:2: warning: entry skipped: "USA"`)
}
