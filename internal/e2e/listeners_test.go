package e2e

import (
	"net/http"
	"strings"
	"testing"
)

func TestARequestThatTheListenerRefusesStillGetsCacheStatus(t *testing.T) {
	t.Parallel()
	s := newSite(t, routerFiles, map[string]string{
		"fingerpost.yaml": "cache: {listen: $CACHE, metadata: hosts.json, max-header-size: 1KiB, max-body-size: 4}\n",
	}).start()
	for _, refusal := range []reply{
		s.request("GET", "http://$CACHE/", "", "Cookie: "+strings.Repeat("c", 2000)).want(http.StatusRequestHeaderFieldsTooLarge),
		s.request("PUT", "http://$CACHE/", "12345").want(http.StatusRequestEntityTooLarge),
	} {
		equal(t, "Cache-Status", refusal.header.Get("Cache-Status"), "fingerpost; detail=bad-request")
	}
}
