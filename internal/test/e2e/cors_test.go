//go:build real

package e2e

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/chromedp/chromedp"
)

// bothRoles is one process whose router sends every viewer to its own cache node.
var bothRoles = map[string]string{
	"fingerpost.yaml": `admin: {listen: $ADMIN}
router:
  metadata: hosts.json
  http: {listen: $HTTP}
  dcdns: {name: east, advertisement: east.json}
cache:
  listen: $CACHE
  metadata: hosts.json
  advertise: {http-target: {host: "$CACHE", path-prefix: /cache/, include-redirecting-host: true}}
`,
	"east.json": `{"capabilities": [{"capability-type": "FCI.RedirectTarget",
  "capability-value": {"http-target": {"host": "$CACHE", "path-prefix": "/cache/", "include-redirecting-host": true}}}]}`,
}

func allowing(path string, origins ...string) string {
	return fmt.Sprintf(`{"path-pattern": {"pattern": %q}, "path-metadata": {"metadata": [{
  "generic-metadata-type": "MI.CrossOriginPolicy", "generic-metadata-value": {
    "allow-origin": {"allow-list": [{"pattern": "%s"}], "wildcard-return": false},
    "allow-headers": ["X-Player"], "expose-headers": ["Cache-Status"], "allow-credentials": true}}]}}`, path, strings.Join(origins, `"}, {"pattern": "`))
}

func TestRealBrowserFetchesAcrossOriginsThroughTheRedirect(t *testing.T) {
	var fetches atomic.Int32
	origin := startOrigin(t, func(w http.ResponseWriter, r *http.Request) {
		fetches.Add(1)
		w.Header().Set("Cache-Control", "max-age=600")
		fmt.Fprint(w, r.Method+" "+r.URL.Path)
	})
	page := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprint(w, "<!doctype html><title>Player</title>")
	}))
	defer page.Close()
	s := newSite(t, bothRoles, map[string]string{"hosts.json": fmt.Sprintf(`{"hosts": [{"host": "$HTTP", "host-metadata": {
  "metadata": [{"generic-metadata-type": "MI.SourceMetadata", "generic-metadata-value": {"sources": [{"protocol": "http/1.1", "endpoints": [%q]}]}}],
  "paths": [%s, %s, %s]}}]}`, origin,
		allowing("/open/*", page.URL, "null"), allowing("/no-null/*", page.URL), allowing("/other/*", "https://other.example", "null"))}).start()

	b := newBrowser(t, "Access to fetch")
	b.do(chromedp.Navigate(page.URL))
	fetch := func(path, options, want string) {
		t.Helper()
		inPage[bool](b, fmt.Sprintf(`document.body.innerText = "waiting", fetch("http://%s%s", %s)
			.then(async r => [r.redirected && "redirected", await r.text(), r.headers.get("Cache-Status")].join(", "), () => "blocked")
			.then(text => document.body.innerText = text), true`, s.http, path, options))
		b.sees("body", want)
	}
	fetch("/open/a", "{}", "redirected, GET /open/a, fingerpost; fwd=uri-miss")
	fetch("/open/a?preflight", `{headers: {"X-Player": "1"}, credentials: "include"}`, "redirected, GET /open/a, fingerpost; fwd=uri-miss")
	s.request("GET", "http://$CACHE/cache/127.0.0.1/open/b", "").want(http.StatusOK)
	fetch("/open/b", `{headers: {"X-Player": "1"}}`, "redirected, GET /open/b, fingerpost; hit")
	equal(t, "the number of requests to the origin", fetches.Load(), 3)

	fetch("/open/a", `{headers: {"X-Unlisted": "1"}}`, "blocked")
	fetch("/no-null/a", "{}", "blocked")
	fetch("/other/a", "{}", "blocked")
	fetch("/no-policy", "{}", "blocked")
}
