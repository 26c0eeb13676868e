package e2e

import (
	"compress/gzip"
	"fmt"
	"io"
	"io/fs"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"fingerpost/internal/test/testkit"
)

// editions is an origin whose every response is made of its edition's letter, so that a viewer sees which one it has.
type editions struct {
	*httptest.Server
	mu      sync.Mutex
	edition byte
	// asked has a line for each request: its path, and any If-None-Match.
	asked []string
	// gate, if set, holds back the second half of each body, or for /late all of the response.
	gate chan struct{}
}

const (
	smallSize = 2 << 10
	// largeSize is more than the memory of purgeConfig, and is several slices.
	largeSize = 5 << 20
)

func newEditions(t *testing.T) *editions {
	o := &editions{edition: 'a'}
	o.Server = httptest.NewServer(o)
	t.Cleanup(o.Close)
	return o
}

func (o *editions) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	o.mu.Lock()
	edition, gate := string(o.edition), o.gate
	o.asked = append(o.asked, strings.TrimSpace(r.URL.Path+" "+r.Header.Get("If-None-Match")))
	o.mu.Unlock()
	size := smallSize
	if strings.Contains(r.URL.Path, "large") {
		size = largeSize
	}
	if strings.Contains(r.URL.Path, "varied") {
		w.Header().Set("Vary", "Accept-Language")
	}
	w.Header().Set("Content-Type", "text/plain")
	w.Header().Set("Cache-Control", "max-age=3600, stale-if-error=3600, stale-while-revalidate=3600")
	w.Header().Set("ETag", strconv.Quote(edition))
	body := strings.Repeat(edition, size)
	switch {
	case r.URL.Path == "/missing":
		http.NotFound(w, r)
	case gate == nil:
		http.ServeContent(w, r, "", time.Time{}, strings.NewReader(body))
	default:
		w.Header().Set("Content-Length", strconv.Itoa(size))
		if r.URL.Path != "/late" {
			_, _ = io.WriteString(w, body[:size/2])
			_ = http.NewResponseController(w).Flush()
			body = body[size/2:]
		}
		select {
		case <-gate:
			_, _ = io.WriteString(w, body)
		case <-r.Context().Done():
		}
	}
}

// publish changes the edition, and sets or clears the gate for later requests.
func (o *editions) publish(edition byte, gate chan struct{}) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.edition, o.gate, o.asked = edition, gate, nil
}

// requests lists those since the last publish.
func (o *editions) requests() string {
	o.mu.Lock()
	defer o.mu.Unlock()
	return strings.Join(o.asked, ", ")
}

func (o *editions) awaitRequest(t *testing.T) {
	testkit.Eventually(t, "the origin is asked", func() bool { return o.requests() != "" })
}

const purgeConfig = `admin: {listen: $ADMIN}
cache:
  listen: $CACHE
  metadata: hosts.json
  memory: 4MiB
  disk: {path: cache, size: 256MiB}
`

func (o *editions) hostIndex() string {
	return `{"hosts": [{"host": "` + videoHost + `", "host-metadata": {
  "metadata": [
    {"generic-metadata-type": "MI.SourceMetadata", "generic-metadata-value": {"sources": [{"protocol": "http/1.1", "endpoints": ["` + o.Listener.Addr().String() + `"]}]}},
    {"generic-metadata-type": "MI.AllowCompress", "generic-metadata-value": {"allow-compress": true}}
  ],
  "paths": [
    {"path-pattern": {"pattern": "/show/*"}, "path-metadata": {"metadata": [{"generic-metadata-type": "MI.Grouping", "generic-metadata-value": {"ccid": "show"}}]}},
    {"path-pattern": {"pattern": "/keyed/*"}, "path-metadata": {"metadata": [{"generic-metadata-type": "MI.Cache", "generic-metadata-value": {"include-query-strings": ["id"]}}]}}
  ]}}]}`
}

func startEditions(t *testing.T) (*site, *editions) {
	o := newEditions(t)
	return newSite(t, map[string]string{"fingerpost.yaml": purgeConfig, "hosts.json": o.hostIndex()}).start(), o
}

// view is a viewer's request: a path, and then headers.
type view []string

// edition returns the one edition that the response to a view is made of.
func (s *site) edition(v view) string {
	s.t.Helper()
	r := s.request("GET", "http://$CACHE"+v[0], "", append([]string{"Host: " + videoHost}, v[1:]...)...)
	if r.status/100 != 2 {
		s.t.Fatalf("%v: status %d: %s", v, r.status, r.body)
	}
	if len(v) > 1 && v[1] == "Accept-Encoding: gzip" {
		equal(s.t, "Content-Encoding", r.header.Get("Content-Encoding"), "gzip")
		r.body = gunzipped(s.t, r.body)
	}
	if strings.Trim(r.body, r.body[:1]) != "" {
		s.t.Fatalf("%v is a mixture of editions", v)
	}
	return r.body[:1]
}

func gunzipped(t testing.TB, body string) string {
	reader, err := gzip.NewReader(strings.NewReader(body))
	testkit.Must(t, err)
	plain, err := io.ReadAll(reader)
	testkit.Must(t, err)
	return string(plain)
}

func (s *site) wantEdition(want string, views ...view) {
	s.t.Helper()
	for _, v := range views {
		equal(s.t, fmt.Sprint("the edition of ", v), s.edition(v), want)
	}
}

// purge runs the command against the site.
func (s *site) purge(args ...string) {
	s.t.Helper()
	s.runPurge("", "-c fingerpost.yaml "+strings.Join(args, " "), 0, "complete")
}

var (
	showViews = []view{
		{"/show/small"},
		{"/show/small", "Accept-Encoding: gzip"},
		{"/show/varied", "Accept-Language: fr"},
		{"/show/varied", "Accept-Language: de"},
		{"/show/varied", "Accept-Encoding: gzip", "Accept-Language: de"},
		{"/show/large"},
		{"/show/large-sliced", "Range: bytes=4500000-4500099"},
		{"/show/large-sliced", "Range: bytes=2500000-2500099"},
		{"/show/large-sliced", "Range: bytes=0-99"},
	}
	otherViews = []view{{"/other/small"}, {"/other/large-sliced", "Range: bytes=2500000-2500099"}}
)

func TestAPurgeCoversEveryVariantSliceAndTier(t *testing.T) {
	t.Parallel()
	const show = "https://" + videoHost + "/show/"
	selections := map[string][]string{
		"URL":     {show + "small", show + "varied", show + "large", show + "large-sliced"},
		"pattern": {"--pattern", show + "*"},
		"ccid":    {"--ccid", "show"},
	}
	restart := func(s *site, signal syscall.Signal) {
		s.Stop(signal)
		s.client.CloseIdleConnections()
		s.start()
	}
	for by, selection := range selections {
		for _, kind := range []string{"--invalidate=false", "--invalidate"} {
			t.Run(by+kind, func(t *testing.T) {
				t.Parallel()
				s, origin := startEditions(t)
				purge := func() { s.purge(append([]string{kind}, selection...)...) }
				s.wantEdition("a", append(showViews, otherViews...)...)

				origin.publish('b', nil)
				s.wantEdition("a", showViews...)
				purge()
				s.wantEdition("b", showViews...)

				// After a restart the copies are on disk only, and after a crash only the stored purge keeps them from use.
				origin.publish('c', nil)
				restart(s, syscall.SIGTERM)
				s.wantEdition("b", showViews...)
				restart(s, syscall.SIGTERM)
				purge()
				restart(s, syscall.SIGKILL)
				s.wantEdition("c", showViews...)
				s.wantEdition("a", otherViews...)
			})
		}
	}
}

func TestAnInvalidationRevalidatesWhereAPurgeFetchesAnew(t *testing.T) {
	t.Parallel()
	s, origin := startEditions(t)
	s.wantEdition("a", view{"/a"}, view{"/b"}, view{"/c"})
	origin.publish('a', nil)
	s.purge("--invalidate", videoHost+"/a", videoHost+"/c")
	s.purge(videoHost + "/b")
	s.wantEdition("a", view{"/a"}, view{"/b"}, view{"/a"}, view{"/b"})
	equal(t, "what the origin was asked", origin.requests(), `/a "a", /b`)

	origin.Close()
	if r := s.request("GET", "http://$CACHE/c", "", "Host: "+videoHost); r.status == http.StatusOK {
		t.Error("stale-if-error brought an invalidated copy back")
	}
}

func TestAPurgeGoesByTheCacheKey(t *testing.T) {
	t.Parallel()
	s, origin := startEditions(t)
	s.wantEdition("a", view{"/keyed/x?id=1&session=7"}, view{"/keyed/x?id=2"}, view{"/plain?q=1"}, view{"/plain?q=2"}, view{"/caf%C3%A9"})
	origin.publish('b', nil)
	s.purge("HTTP://"+strings.ToUpper(videoHost)+":8443/keyed/x?session=8&id=1", videoHost+"/plain?q=1", videoHost+"/café")
	s.wantEdition("b", view{"/keyed/x?id=1&session=9"}, view{"/plain?q=1"}, view{"/caf%C3%A9"})
	s.wantEdition("a", view{"/keyed/x?id=2"}, view{"/plain?q=2"})
	s.purge("--pattern", "*/PLAIN")
	s.wantEdition("b", view{"/plain?q=2"})
}

func TestAPurgeCoversFillsInFlight(t *testing.T) {
	t.Parallel()
	s, origin := startEditions(t)
	for _, path := range []string{"/late", "/small", "/large"} {
		gate, first := make(chan struct{}), make(chan reply, 1)
		origin.publish('a', gate)
		go func() {
			r, _ := send(s.client, "GET", "http://"+s.cache+path, "", "Host: "+videoHost)
			first <- r
		}()
		origin.awaitRequest(t)
		origin.publish('b', nil)
		s.purge(videoHost + path)
		// A later viewer does not join the old fetch, and that fetch's end does not replace the new copy.
		s.wantEdition("b", view{path})
		close(gate)
		if r := <-first; r.status != http.StatusOK || r.body == "" || strings.Trim(r.body, r.body[:1]) != "" {
			t.Errorf("the first viewer of %s got status %d and %d bytes", path, r.status, len(r.body))
		}
		s.wantEdition("b", view{path})
	}
	s.Stop(syscall.SIGTERM)
	s.start().wantEdition("b", view{"/late"}, view{"/small"}, view{"/large"})
}

func TestPurgedContentLeavesTheDisk(t *testing.T) {
	t.Parallel()
	s, _ := startEditions(t)
	onDisk := func() (total int64) {
		_ = filepath.Walk(filepath.Join(s.dir, "cache"), func(_ string, info fs.FileInfo, err error) error {
			if err == nil && !info.IsDir() {
				total += info.Size()
			}
			return nil
		})
		return total
	}
	s.wantEdition("a", showViews...)
	testkit.Eventually(t, "the content is on disk", func() bool { return onDisk() > largeSize })
	s.purge("--ccid", "show")
	testkit.Eventually(t, "not even the smallest object is left", func() bool { return onDisk() < smallSize })
}
