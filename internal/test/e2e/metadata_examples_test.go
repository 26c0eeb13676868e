package e2e

import (
	"cmp"
	"fmt"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"testing"

	"fingerpost/internal/test/manual"
)

// exampleOutcomes holds, by heading, what an example makes of two requests if that is not a plain miss and hit.
var exampleOutcomes = map[string]string{
	"MI.SourceMetadataExtended": "hit|/live/a.m3u8",
	"MI.Auth":                   "hit|X-Origin-Key:[change-me]",
	"MI.ProtocolACL":            "403 Forbidden",
	"MI.DeliveryAuthorization":  "403 Forbidden",
	"MI.UriSigning":             "403 Forbidden",
	"MI.CachePolicy":            "hit|Cache-Control:[max-age=60]",
	"MI.CacheBypassPolicy":      "fwd=bypass",
	"MI.CrossOriginPolicy":      "hit|Access-Control-Allow-Origin:[https://www.example.com]",
	"MI.AllowCompress":          "hit|Vary:[Accept-Encoding]",
	"Rules":                     "hit|X-Tier:[gold]",
}

func TestANodeServesUnderEachExampleOfTheMetadataPage(t *testing.T) {
	origin := startOrigin(t, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", "max-age=600")
		fmt.Fprint(w, r.RequestURI, r.Header)
	})
	var headings, hosts []string
	for _, e := range manual.All(t) {
		// The example under the page's title is a whole HostIndex.
		if e.Page == "docs/metadata.md" && e.Kind == "json" && e.Heading != "Metadata" {
			objects := regexp.MustCompile(`origin2?\.example\.com`).ReplaceAllString(strings.Trim(e.Text, "[]\n"), origin)
			hosts = append(hosts, fmt.Sprintf(`{"host": "h%d.example", "host-metadata": {"metadata": [
  {"generic-metadata-type": "MI.SourceMetadata", "generic-metadata-value": {"sources": [{"protocol": "http/1.1", "endpoints": [%q]}]}}
], "paths": [{"path-pattern": {"pattern": "*"}, "path-metadata": {"metadata": [%s]}}]}}`, len(hosts), origin, objects))
			headings = append(headings, e.Heading)
		}
	}
	s := newSite(t, map[string]string{
		"fingerpost.yaml": "admin: {listen: $ADMIN}\ncache: {listen: $CACHE, metadata: hosts.json}\n",
		"hosts.json":      `{"hosts": [` + strings.Join(hosts, ",") + `]}`,
	}).start()
	for heading := range exampleOutcomes {
		if !slices.Contains(headings, heading) {
			t.Errorf("%s has no example", heading)
		}
	}
	for i, heading := range headings {
		var r reply
		for range 2 {
			r = s.request("GET", "http://$CACHE/a.m3u8", "", fmt.Sprintf("Host: h%d.example", i), "Origin: https://www.example.com")
		}
		got := fmt.Sprint(r.status, " ", http.StatusText(r.status), r.header, r.body)
		for want := range strings.SplitSeq(cmp.Or(exampleOutcomes[heading], "200 OK|fingerpost; hit"), "|") {
			if !strings.Contains(got, want) {
				t.Errorf("under %s the answer lacks %q: %s", heading, want, got)
			}
		}
	}
}
