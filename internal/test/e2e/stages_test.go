package e2e

import (
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"testing"

	"fingerpost/internal/test/manual"
)

// ruledNode is a cache node with these metadata objects. Its origin answers with what it was asked.
func ruledNode(t *testing.T, objects ...string) *site {
	origin := startOrigin(t, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", "max-age=3600")
		fmt.Fprintf(w, "The origin was asked for %s in pool %s.", r.RequestURI, r.Header.Get("X-Pool"))
	})
	return newSite(t, map[string]string{
		"fingerpost.yaml": "admin: {listen: $ADMIN}\ngeo: feed.csv\ntrusted-proxies: 127.0.0.0/8\ncache: {listen: $CACHE, metadata: hosts.json}\n",
		"feed.csv":        "203.0.113.0/24,FR,,,\n",
		"hosts.json":      withObjects(origin, objects...),
	}).start()
}

// withObjects returns a HostIndex in which the objects begin on line 2.
func withObjects(origin string, objects ...string) string {
	return strings.Replace(hostIndex(origin, videoHost), "[\n", "[\n"+strings.Join(objects, ",")+",\n", 1)
}

func matching(expression string) string {
	return fmt.Sprintf(`{"generic-metadata-type": "MI.ProcessingStages", "generic-metadata-value": {"client-request": [{"match": {"expression": %q},
		"stage-metadata": [{"response-transform": {"synthetic": {"response-status": 200, "body": "matched"}}}]}]}}`, expression)
}

func (s *site) viewerGets(uri string, headers ...string) reply {
	s.t.Helper()
	return s.request("GET", "http://$CACHE"+uri, "", append(headers, "Host: "+videoHost)...)
}

func TestTheExamplesOfStagesDoWhatThePageSays(t *testing.T) {
	t.Parallel()
	var objects, rules []string
	for _, text := range manual.Texts(t) {
		if strings.Contains(text, "generic-metadata-type") {
			objects = append(objects, text)
		} else {
			rules = append(rules, `{"if-rule": `+text+`}`)
		}
	}
	s := ruledNode(t, append(objects,
		`{"generic-metadata-type": "MI.ClientRequestStage", "generic-metadata-value": {"match-groups": [`+strings.Join(rules, ",")+`]}}`)...)
	s.viewerGets("/a?utm_source=x&id=7&gclid=1").want(http.StatusOK, "for /a?id=7 in")
	s.viewerGets("/a?id=7", "X-Forwarded-For: 203.0.113.9").want(http.StatusUnavailableForLegalReasons, "Not available in your country.")
	s.viewerGets("/a.bak").want(http.StatusGone, "Gone.")
	s.viewerGets("/live/news/1.m3u8?session=1").want(http.StatusOK, "for /live/news/1.m3u8 in pool live")
	s.viewerGets("/vod/1.m3u8").want(http.StatusOK, "pool archive")
	hit := s.viewerGets("/live/news/1.m3u8?session=2", "Accept-Encoding: gzip").want(http.StatusOK).header
	equal(t, "Cache-Status", hit.Get("Cache-Status"), "fingerpost; hit")
	equal(t, "X-Channel", hit.Get("X-Channel"), "news")
	equal(t, "Content-Encoding", hit.Get("Content-Encoding"), "gzip")
}

func TestABadExpressionRejectsTheWholeDocument(t *testing.T) {
	t.Parallel()
	s := ruledNode(t, matching("req.uri == '/old'"))
	for expression, complaint := range map[string]string{
		"req.url == '/'":                    "unknown variable",
		"req.uri <> '/'":                    "!=",
		"true xor false":                    "xor",
		"lowre(req.uri) == '/'":             "lower",
		"lower(req.uri, 1) == '/'":          "argument",
		"path_element(req.uri, 'a') == '/'": "integer",
		"req.uri ~= '('":                    "regular expression",
		"req.uri == ‘/’":                    "quote",
		"resp.status == 200":                "no response yet",
		strings.Repeat("!", 201) + "true":   "200 levels",
		strings.Repeat(" ", 16<<10) + "1":   "16384",
	} {
		s.api("PUT /v1/metadata", withObjects("127.0.0.1:9", matching(expression))).
			want(http.StatusInternalServerError, complaint, `"line": 2`, "client-request[0].match.expression", "^")
		s.viewerGets("/old").want(http.StatusOK, "matched")
	}
}

func TestViewersCannotMultiplyLabels(t *testing.T) {
	t.Parallel()
	s := ruledNode(t, matching("true"), `{"generic-metadata-type": "MI.ServiceIDs",
		"generic-metadata-value": {"service-id": "req.uri.query.id", "service-id-is-expression": true}}`)
	for id := range 150 {
		s.viewerGets("/?id=" + strconv.Itoa(id)).want(http.StatusOK)
	}
	metrics := s.api("GET /metrics", "").want(http.StatusOK, `service_id="99"`, `service_id="other"`).body
	equal(t, "whether the id after the first hundred is a label", strings.Contains(metrics, `service_id="100"`), false)
}
