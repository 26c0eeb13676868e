package e2e

import (
	"fmt"
	"net/http"
	"testing"

	"fingerpost/internal/base/descriptors"
)

func TestOriginConnectionsChangeOnReloadAndAreChecked(t *testing.T) {
	t.Parallel()
	const config = "admin: {listen: $ADMIN}\ncache:\n  listen: $CACHE\n  metadata: hosts.json\n"
	const limit = "fingerpost_cache_origin_connection_limit %d\n"
	origin := startOrigin(t, func(http.ResponseWriter, *http.Request) {})
	s := newSite(t, map[string]string{"fingerpost.yaml": config + "  origin-connections: 7\n", "hosts.json": hostIndex(origin, videoHost)}).start()
	s.api("GET /metrics", "").want(http.StatusOK, fmt.Sprintf(limit, 7))

	s.write("fingerpost.yaml", config)
	s.api("POST /v1/reload", "").want(http.StatusOK)
	s.api("GET /metrics", "").want(http.StatusOK, fmt.Sprintf(limit, min(1024, descriptors.Origins.Count()/2)))

	s.write("fingerpost.yaml", config+"  origin-connections: 0\n")
	s.expectCommand("check", 1, "fingerpost.yaml:5:23: 0 is too small")
	s.write("fingerpost.yaml", fmt.Sprintf("%s  origin-connections: %d\n", config, descriptors.Origins.Count()+1))
	s.expectCommand("check", 0, "fingerpost.yaml:5:23: warning: one origin could take more than")
}
