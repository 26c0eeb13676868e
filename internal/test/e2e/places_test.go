package e2e

import (
	"net/http"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"fingerpost/internal/test/geotest"
	"fingerpost/internal/test/testkit"
)

// britainBlocked routes Britain to east, and has a cache node that denies it.
func britainBlocked(t *testing.T, geoFile, content string) *site {
	origin := startOrigin(t, func(http.ResponseWriter, *http.Request) {})
	const acl = `{"generic-metadata-type": "MI.LocationACL", "generic-metadata-value": {"locations": [
  {"action": "deny", "footprints": [{"footprint-type": "countrycode", "footprint-value": ["gb"]}]},
  {"action": "allow", "footprints": [{"footprint-type": "ipv4cidr", "footprint-value": ["0.0.0.0/0"]}, {"footprint-type": "ipv6cidr", "footprint-value": ["::/0"]}]}]}},`
	return newSite(t, routerFiles, map[string]string{
		"fingerpost.yaml": "geo: " + geoFile + "\ncache: {listen: $CACHE, metadata: guarded.json}\n" + routerFiles["fingerpost.yaml"],
		"guarded.json":    strings.Replace(hostIndex(origin, videoHost), `"metadata": [`, `"metadata": [`+acl, 1),
		"east.json":       strings.Replace(advertisement("east", "gb"), "ipv4cidr", "countrycode", 1),
		geoFile:           content,
	}).start()
}

func (s *site) treatsAsBritish(viewer string, british bool) {
	s.t.Helper()
	location, status := "http://fallback.ucdn.example.com/", http.StatusOK
	if british {
		location, status = "http://east.dcdn.example.com/", http.StatusForbidden
	}
	equal(s.t, "the redirect for "+viewer, s.redirect(viewer, "/"), location)
	equal(s.t, "the node's status for "+viewer, s.request("GET", "http://$CACHE/", "", "Host: "+videoHost, "X-Forwarded-For: "+viewer).status, status)
}

func TestAGeofeedsUKIsBritain(t *testing.T) {
	t.Parallel()
	s := britainBlocked(t, "geo.csv", "81.2.70.0/24,FR\n81.2.69.0/24,UK\n")
	s.treatsAsBritish("81.2.69.7", true)
	s.treatsAsBritish("81.2.70.7", false)
	s.expectCommand("check", 0, "geo.csv:2", `"UK"; it is read as "GB"`)
}

func TestTunnelledClientsAreLocatedInRoutingScopeAndACLs(t *testing.T) {
	t.Parallel()
	s := britainBlocked(t, "geo.mmdb", string(geotest.Bytes(t, geotest.Network{Prefix: "81.2.69.0/24", Record: geotest.Nested("gb", 0)})))
	s.treatsAsBritish("2002:5102:4607::1", false)
	// 5102:4507 is 81.2.69.7, and the scope is the tunnel's prefix and the 24 bits of the network.
	for viewer, scope := range map[string]uint8{"2002:5102:4507::1": 16 + 24, "2001:0:5102:4507::1": 32 + 24} {
		s.treatsAsBritish(viewer, true)
		query := new(dns.Msg).SetQuestion(videoHost+".", dns.TypeA).SetEdns0(1232, false)
		query.IsEdns0().Option = []dns.EDNS0{&dns.EDNS0_SUBNET{
			Code: dns.EDNS0SUBNET, Family: 2, SourceNetmask: 64, Address: netip.MustParseAddr(viewer).AsSlice(),
		}}
		response, _, err := (&dns.Client{Timeout: time.Minute}).Exchange(query, s.dns)
		testkit.Must(t, err)
		equal(t, "the CNAME for "+viewer, response.Answer[0].(*dns.CNAME).Target, "east.dcdn.example.com.")
		equal(t, "the scope for "+viewer, response.IsEdns0().Option[0].(*dns.EDNS0_SUBNET).SourceScope, scope)
	}
}
