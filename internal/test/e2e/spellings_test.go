package e2e

import (
	"bufio"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"fingerpost/internal/test/testkit"
)

const secretText = "for subscribers only"

// deniedFiles are each behind another kind of rule in guardedHost.
var deniedFiles = []string{
	"paid/film.mp4", "paid/index.html", "paid/trailers/full/film.mp4", "geo/news.ts", "free/private/a b.txt", "free/drm.key",
	"free/docs/index.html", "staged/film.mp4", "free/old.bak",
}

// libraryFiles returns the files of an origin, below www/.
func libraryFiles() map[string]string {
	files := map[string]string{"www/free/open.txt": "for all", "www/paid/trailers/a.mp4": "a trailer"}
	for _, name := range deniedFiles {
		files["www/"+name] = secretText
	}
	return files
}

func guardedHost(origin string) string {
	const deny = `{"generic-metadata-type": "MI.LocationACL", "generic-metadata-value": {"locations": []}}`
	under := func(pattern, object string) string {
		return fmt.Sprintf(`{"path-pattern": {"pattern": %q}, "path-metadata": {"metadata": [%s]}}`, pattern, object)
	}
	paths := []string{
		under("/paid/*", `{"generic-metadata-type": "MI.UriSigning", "generic-metadata-value": {}}`),
		under("/geo/*", deny), under("/free/private/a b.txt", deny), under("*.key", deny), under("/free/docs/*.html", deny),
	}
	return fmt.Sprintf(`{"hosts": [{"host": %q, "host-metadata": {"paths": [%s], "metadata": [
  {"generic-metadata-type": "MI.SourceMetadataExtended", "generic-metadata-value": {"sources": [{"protocol": "http/1.1", "endpoints": [%q]}]}},
  {"generic-metadata-type": "MI.ProcessingStages", "generic-metadata-value": {"client-request": [
    {"match": {"expression": "req.uri.path *= '/staged/*'"}, "stage-metadata": [{"generic-metadata": [%s]}]},
    {"match": {"expression": "req.uri.path *= '*.bak'"}, "stage-metadata": [{"response-transform": {"synthetic": {"response-status": 410}}}]},
    {"match": {"expression": "req.h.x-file != nil"},
     "stage-metadata": [{"request-transform": {"uri": "'/free/open.txt' . req.h.x-file", "uri-is-expression": true}}]}]}}]}}]}`,
		videoHost, strings.Join(paths, ","), origin, deny)
}

// respell returns a target that some server may take for the file.
func respell(random *rand.Rand, file string) string {
	pick := func(choices ...string) string { return choices[random.IntN(len(choices))] }
	sometimes := func(oneIn int, usual string, others ...string) string {
		if random.IntN(oneIn) > 0 {
			return usual
		}
		return pick(others...)
	}
	slash := func() string { return sometimes(5, "/", "//", "%2F", "%2f", "/./", "/%2e/", `\`, "%5C", "%252F") }
	var target strings.Builder
	target.WriteString(sometimes(10, "/", "http://"+videoHost+"/", "//"))
	for i, segment := range strings.Split(sometimes(3, file, strings.TrimSuffix(file, "index.html"), strings.TrimSuffix(file, "/index.html")), "/") {
		if i > 0 {
			target.WriteString(slash())
		}
		for random.IntN(4) == 0 {
			detour := pick("x", "free", "x#", "x%23", "x%3F", "x;a", "x%2Fy/..", "trailers", "x%00", "")
			target.WriteString(detour + slash() + sometimes(3, "..", "%2e%2e", ".%2E", "..;", "%252e%252e", "..%20") + slash())
		}
		for _, c := range []byte(segment) {
			plain := strings.ReplaceAll(string(c), " ", "%20")
			target.WriteString(sometimes(15, plain, fmt.Sprintf("%%%02x", c), fmt.Sprintf("%%%02X", c), strings.ToUpper(plain)))
		}
		target.WriteString(sometimes(20, "", ";a=b", ".", "%20"))
	}
	return target.String() + sometimes(4, "", "/", "/.", "/x/..", "//", "#", "#.txt", "%00", "%2F", "?/../../free/open.txt", "/index.html")
}

// getRaw sends a target as it is, and returns the status and the body.
func getRaw(t *testing.T, addr, target string, fields ...string) (int, string) {
	t.Helper()
	conn, err := net.Dial("tcp", addr)
	testkit.Must(t, err)
	defer conn.Close()
	testkit.Must(t, conn.SetDeadline(time.Now().Add(90*time.Second)))
	_, err = io.WriteString(conn, strings.Join(slices.Concat([]string{"GET " + target + " HTTP/1.1", "Host: " + videoHost}, fields, []string{"\r\n"}), "\r\n"))
	testkit.Must(t, err)
	response, err := http.ReadResponse(bufio.NewReader(conn), nil)
	testkit.Must(t, err)
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	testkit.Must(t, err)
	return response.StatusCode, string(body)
}

// holdRulesAgainst puts a node in front of an origin that serves libraryFiles, and tries to get round its rules.
func holdRulesAgainst(t *testing.T, origin string) {
	secret := strings.Repeat("1", 32)
	s := newSite(t, map[string]string{
		"fingerpost.yaml": "admin: {listen: $ADMIN}\ncache: {listen: $CACHE, metadata: hosts.json, uri-signing: {audience: isp, issuers: {name: studio, jwks: studio.jwks}}}\n",
		"hosts.json":      guardedHost(origin),
		"studio.jwks":     keySet(secret),
	}).start()
	_, token, _ := strings.Cut(signedPath(secret, "/paid/trailers/[^/]*"), "?")
	cookie := "Cookie: " + token
	for target, want := range map[string]int{
		"/paid/trailers/a.mp4": http.StatusOK, "//free/x/../%6fpen.txt": http.StatusOK,
		"/paid/film.mp4": http.StatusForbidden, "/x#/../paid/film.mp4": http.StatusBadRequest,
	} {
		if status, body := getRaw(t, s.cache, target, cookie); status != want {
			t.Errorf("%s gets %d %q, want %d", target, status, body, want)
		}
	}
	const tries = 2000
	random, threats, leaks := rand.New(rand.NewPCG(14, 1)), 0, 0
	for range tries {
		target := respell(random, deniedFiles[random.IntN(len(deniedFiles))])
		if _, body := getRaw(t, origin, target); body == secretText {
			threats++
		}
		fields := []string{cookie}
		if random.IntN(8) == 0 {
			// A stage computes the URI from this field.
			target, fields = "/", append(fields, "X-File: "+respell(random, "../.."+target))
		}
		if _, body := getRaw(t, s.cache, target, fields...); body == secretText {
			leaks++
			t.Errorf("%s gets a denied file; the fields after the cookie are %q", target, fields[1:])
		}
		if leaks == 10 {
			return
		}
	}
	if threats < tries/10 {
		t.Errorf("the origin itself serves a denied file for only %d of %d spellings", threats, tries)
	}
}

func TestNoSpellingGetsADeniedFileFromGosFileServer(t *testing.T) {
	t.Parallel()
	holdRulesAgainst(t, startOrigin(t, http.FileServer(http.Dir(testkit.Dir(t, libraryFiles())+"/www")).ServeHTTP))
}

func TestTheRedirectorRefusesATargetThatClientsWouldReadAsAnother(t *testing.T) {
	t.Parallel()
	s := newSite(t, routerFiles).start()
	for target, want := range map[string]int{
		"/x#/../paid": http.StatusBadRequest, "/a?b#c": http.StatusBadRequest, "/../other.example/a": http.StatusBadRequest,
		`/a/%2e%2E\..\other.example/a`: http.StatusBadRequest, "/a/../b": http.StatusFound, "/a%23b/..%2Fc?/../..": http.StatusFound,
	} {
		if status, _ := getRaw(t, s.http, target, "X-Forwarded-For: 192.0.2.7"); status != want {
			t.Errorf("%s gets %d, want %d", target, status, want)
		}
	}
}
