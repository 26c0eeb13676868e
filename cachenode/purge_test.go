package cachenode

import (
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"testing"

	"fingerpost/internal/model/cdni"
	"fingerpost/internal/test/testkit"
)

func computedKeyObject(expression string) string {
	return fmt.Sprintf(`{"generic-metadata-type": "MI.ComputedCacheKey", "generic-metadata-value": {"expression": %q}}`, expression)
}

func stageWithOneRule(stage, match, action string) string {
	return fmt.Sprintf(`{"generic-metadata-type": "MI.ProcessingStages", "generic-metadata-value":
		{%q: [{"match": {"expression": %q}, "stage-metadata": {%s}}]}}`, stage, match, action)
}

func TestPurgeOfAURLFindsWhatAnotherQueryFetched(t *testing.T) {
	const noQuery = `{"generic-metadata-type": "MI.Cache", "generic-metadata-value": {"include-query-strings": []}}`
	keyed := func(expression string) string { return `"generic-metadata": [` + computedKeyObject(expression) + `]` }
	for name, c := range map[string]struct {
		objects []string
		warned  bool
	}{
		"a header":         {[]string{computedKeyObject("req.uri.path . req.h.x-dev")}, true},
		"the address":      {[]string{computedKeyObject("req.uri.path . req.clientip")}, true},
		"the URL alone":    {[]string{computedKeyObject("lower(req.uri.path)")}, false},
		"a condition":      {[]string{stageWithOneRule("client-request", "req.h.x-dev == 'tv'", keyed("req.uri.path . 'tv'"))}, true},
		"a rewrite":        {[]string{noQuery, stageWithOneRule("client-request", "req.h.x-dev == 'tv'", `"request-transform": {"uri": "'/tv' . req.uri", "uri-is-expression": true}`)}, true},
		"a filtered query": {[]string{stageWithOneRule("client-request", "req.h.x-dev == 'tv'", `"generic-metadata": [`+noQuery+`]`)}, false},
		"an origin stage":  {[]string{noQuery, stageWithOneRule("origin-request", "true", keyed("req.uri.path . req.h.x-dev"))}, true},
		"the response":     {[]string{noQuery, stageWithOneRule("origin-response", "true", keyed("req.uri.path . req.h.x-dev . resp.status"))}, true},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, Options{}, cacheable([]byte("x")), c.objects...)
			hits := func(path string) bool {
				_, header, _, err := r.get(path, "X-Dev", "tv")
				testkit.Must(t, err)
				return strings.HasSuffix(header.Get("Cache-Status"), "; hit")
			}
			if hits("/d/a?t=1") || hits("/d/b?t=1") || !hits("/d/a") {
				t.Fatal("the key does not join the queries of one path")
			}
			p := Purge{URLs: []string{scenarioHost + "/d/a"}}
			testkit.Must(t, r.Purge(p))
			if purged, other := !hits("/d/a"), !hits("/d/b"); !purged || other {
				t.Errorf("the URL is purged: %v; another path is: %v", purged, other)
			}
			if warned := len(r.MayMiss(p).URLs) > 0; warned != c.warned {
				t.Errorf("warned: %v", warned)
			}
		})
	}
}

func TestPurgeSparesOtherQueriesThatHaveKeysOfTheirOwn(t *testing.T) {
	for _, key := range []string{"req.uri . req.h.x-dev", "req.uri.path . req.uri.query.id"} {
		r := newRig(t, Options{}, cacheable([]byte("x")), computedKeyObject(key))
		for round, want := range [][2]bool{{false, false}, {false, true}} {
			for i, path := range []string{"/a?id=1", "/a?id=2"} {
				_, header, _, err := r.get(path, "X-Dev", "tv")
				if status := header.Get("Cache-Status"); err != nil || strings.HasSuffix(status, "; hit") != want[i] {
					t.Errorf("%s, round %d, %s: %s, %v", key, round, path, status, err)
				}
			}
			testkit.Must(t, r.Purge(Purge{URLs: []string{scenarioHost + "/a?id=1"}}))
		}
	}
}

func TestMayMissNamesOnlyWhatReachesAComputedKey(t *testing.T) {
	const source = `{"generic-metadata-type": "MI.SourceMetadata", "generic-metadata-value": {"sources": [{"protocol": "http/1.1", "endpoints": ["origin.example"]}]}}`
	index, problems := cdni.ParseHostIndex([]byte(`{"hosts": [
		{"host": "plain.example", "host-metadata": {"metadata": [`+source+`]}},
		{"host": "vidéo.example", "host-metadata": {"metadata": [`+source+`], "paths": [
			{"path-pattern": {"pattern": "/api/*"}, "path-metadata": {"metadata": [`+computedKeyObject("req.h.x-id")+`]}}]}}]}`), cdni.Options{})
	testkit.Must(t, problems.Err())
	state, _ := Prepare(Config{Metadata: index})
	node, err := New(Options{})
	testkit.Must(t, err)
	defer node.Close()
	node.Swap(state)

	urls := []string{"vidéo.example/api/a?b", "xn--vido-dpa.example/api/", "vidéo.example/live/a", "plain.example/api/a", "unknown.example/api/a"}
	if got := node.MayMiss(Purge{URLs: urls}).URLs; !slices.Equal(got, urls[:2]) {
		t.Errorf("got %q", got)
	}
	for text, want := range map[string]bool{
		"vidéo.example/api/a*": true, "vidéo.example/A*": true, "*.m3u8": true, "*/api/a": true,
		"vidéo.example/live/*": false, "vidéo.example/*": false, "*": false, "plain.example/api/*": false,
	} {
		if got := node.MayMiss(Purge{Patterns: []Pattern{{Pattern: text}}}); (len(got.Patterns) > 0) != want {
			t.Errorf("%s: got %v", text, got)
		}
	}
}

func TestPurgesRetireBesideSlowFillsAndCoverOnlyTheirOwn(t *testing.T) {
	const grouping = `{"generic-metadata-type": "MI.Grouping", "generic-metadata-value": {"ccid": "season-1"}}`
	for name, objects := range map[string][]string{
		"plain":                    nil,
		"relabelled by a response": {stageWithOneRule("origin-response", "true", `"generic-metadata": [`+computedKeyObject("req.uri . resp.status")+","+grouping+`]`)},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			finish := make(chan struct{})
			r := newRig(t, Options{Memory: 8 << 20}, func(w http.ResponseWriter, r *http.Request) {
				w.Header().Set("Cache-Control", "max-age=3600")
				_, _ = io.WriteString(w, "slow")
				_ = http.NewResponseController(w).Flush()
				select {
				case <-finish:
				case <-r.Context().Done():
				}
			}, objects...)
			paths := []string{"/spared", "/purged"}
			var bodies []io.Reader
			for _, path := range paths {
				request, _ := http.NewRequest(http.MethodGet, "http://"+r.addr+path, nil)
				request.Host = scenarioHost
				response, err := r.client.Do(request)
				testkit.Must(t, err)
				defer response.Body.Close()
				bodies = append(bodies, response.Body)
			}
			testkit.Must(t, r.Purge(Purge{URLs: []string{scenarioHost + "/purged"}}))
			for i := range 40 {
				testkit.Must(t, r.Purge(Purge{Patterns: []Pattern{{Pattern: fmt.Sprintf("*/title-%d/*", i)}}}))
			}
			testkit.Eventually(t, "the purges retire", func() bool { return r.store.Stats().PendingPurges == 0 })
			close(finish)
			for i, path := range paths {
				_, err := io.ReadAll(bodies[i])
				testkit.Must(t, err)
				_, header, _, err := r.get(path)
				if status := header.Get("Cache-Status"); err != nil || strings.HasSuffix(status, "; hit") != (path == "/spared") {
					t.Errorf("%s: %s, %v", path, status, err)
				}
			}
		})
	}
}
