//go:build real

package e2e

import (
	"encoding/json"
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"fingerpost/internal/test/manual"
	"fingerpost/internal/test/testkit"
)

// isolated is testkit.Isolated, with the binary built while modules can still be fetched.
func isolated(t *testing.T) bool {
	testkit.Binary(t)
	return testkit.Isolated(t)
}

// suiteTest is one test of the cache-tests suite.
type suiteTest struct {
	ID          string   `json:"id"`
	Kind        string   `json:"kind"`
	DependsOn   []string `json:"depends_on"`
	BrowserOnly bool     `json:"browser_only"`
}

// listSuite prints the suite's index, which leaves out its extra tests of Surrogate-Control.
const listSuite = `import tests from './tests/index.mjs'; console.log(JSON.stringify(tests.flatMap(group => group.tests)))`

// TestRealCacheConformance runs cache-tests.fyi, whose origin listens on every interface: hence the namespace.
func TestRealCacheConformance(t *testing.T) {
	node, tools := testkit.Need(t, "node"), filepath.Join(testkit.Root(), ".tools", "cache-tests")
	suite := filepath.Join(tools, "node_modules", "http-cache-tests")
	if _, err := os.Stat(suite); err != nil {
		testkit.Run(t, "", "npm", "install", "--no-audit", "--no-fund", "--ignore-scripts", "--prefix", tools, "http-cache-tests@0.4.5")
	}
	if !isolated(t) {
		return
	}
	origin := testkit.FreeAddr(t)
	_, port, _ := net.SplitHostPort(origin)
	s := newSite(t, map[string]string{
		"fingerpost.yaml": "cache: {listen: $CACHE, metadata: hosts.json}\n",
		"hosts.json": `{"hosts": [{"host": "$CACHE", "host-metadata": {"metadata": [{"generic-metadata-type": "MI.SourceMetadataExtended",
			"generic-metadata-value": {"sources": [{"protocol": "http/1.1", "endpoints": ["` + origin + `"], "follow-redirects": false}]}}]}}]}`,
	}).start()
	for name, value := range map[string]string{"config_protocol": "http", "config_port": port, "config_pidfile": filepath.Join(s.dir, "pid"), "config_base": "http://" + s.cache, "package_config_id": ""} {
		t.Setenv("npm_"+name, value)
	}
	testkit.Start(t, suite, node, "server/server.mjs").Await("Listening")
	var results map[string]json.RawMessage
	var tests []suiteTest
	testkit.Must(t, json.Unmarshal([]byte(testkit.Run(t, suite, node, "--no-warnings", "cli.mjs")), &results))
	testkit.Must(t, json.Unmarshal([]byte(testkit.Run(t, suite, node, "--input-type=module", "-e", listSuite)), &tests))
	page := manual.Pages(t)["docs/cache.md"]

	passed, total := map[string]int{}, map[string]int{}
	for _, test := range tests {
		if test.Kind == "" {
			test.Kind = "required"
		}
		if test.BrowserOnly || test.Kind == "check" {
			continue
		}
		total[test.Kind]++
		failure := failureOf(test.ID, tests, results)
		if failure == "" {
			passed[test.Kind]++
			continue
		}
		t.Logf("%s %s fails: %s", test.Kind, test.ID, failure)
		if test.Kind == "required" && !strings.Contains(page, "`"+test.ID+"`") {
			t.Errorf("docs/cache.md does not say why %s fails", test.ID)
		}
	}
	score := fmt.Sprintf("%d of %d required and %d of %d optimal", passed["required"], total["required"], passed["optimal"], total["optimal"])
	t.Log(score)
	if passed["required"] < 137 || passed["optimal"] < 75 {
		t.Error("that is too few")
	}
}

// failureOf returns why a test, or one that it depends on, has failed, or "".
func failureOf(id string, tests []suiteTest, results map[string]json.RawMessage) string {
	if result := string(results[id]); result != "true" {
		return id + ": " + strings.Join(strings.Fields(result), " ")
	}
	for _, other := range tests[slices.IndexFunc(tests, func(test suiteTest) bool { return test.ID == id })].DependsOn {
		if failure := failureOf(other, tests, results); failure != "" {
			return failure
		}
	}
	return ""
}

func TestRealPlayerSeesTheOriginsFrames(t *testing.T) {
	ffmpeg, media := testkit.Need(t, "ffmpeg"), t.TempDir()
	play := func(args ...string) string {
		return testkit.Run(t, media, ffmpeg, append([]string{"-nostdin", "-v", "error"}, args...)...)
	}
	// Noise keeps the film many slices long. Its index comes last, so a player must seek twice.
	play("-f", "lavfi", "-i", "testsrc=duration=20:size=320x240:rate=25,noise=alls=40:allf=t", "-c:v", "mpeg4", "-q:v", "2", "-g", "25", "film.mp4")
	play("-i", "film.mp4", "-c:v", "mpeg2video", "-g", "25", "-f", "hls", "-hls_time", "2", "-hls_playlist_type", "vod", "stream.m3u8")
	film, err := os.Stat(filepath.Join(media, "film.mp4"))
	testkit.Must(t, err)
	equal(t, "that the film has over 8 slices", film.Size() > 8<<20, true)
	var requests atomic.Int64
	origin := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		requests.Add(1)
		w.Header().Set("Cache-Control", "max-age=3600")
		http.FileServer(http.Dir(media)).ServeHTTP(w, r)
	}))
	defer origin.Close()
	s := newSite(t, map[string]string{
		"fingerpost.yaml": `router: {metadata: hosts.json, http: {listen: $HTTP}, dcdns: [{name: east, advertisement: east.json}]}
cache:
  listen: $CACHE
  metadata: hosts.json
  disk: {path: cache, size: 1GiB}
  advertise: {http-target: {host: "$CACHE", path-prefix: /cache/, include-redirecting-host: true}}
`,
		"east.json": `{"capabilities": [{"capability-type": "FCI.RedirectTarget", "capability-value":
			{"http-target": {"host": "$CACHE", "path-prefix": "/cache/", "include-redirecting-host": true}}}]}`,
		"hosts.json": hostIndex(origin.Listener.Addr().String(), "$HTTP"),
	}).start()

	for name, options := range map[string][]string{"stream.m3u8": {"-t", "20"}, "film.mp4": {"-ss", "15", "-t", "1"}} {
		frames := func(server string) string {
			return play(append(slices.Clip(options), "-i", server+"/"+name, "-f", "framemd5", "-")...)
		}
		want := frames(origin.URL)
		if strings.Count(want, "\n0,") < 25 {
			t.Fatalf("%s has too few frames:\n%s", name, want)
		}
		equal(t, "that the frames of "+name+" from a cold cache are the origin's", frames("http://"+s.http) == want, true)
		before := requests.Load()
		equal(t, "that the frames of "+name+" from a warm cache are the origin's", frames("http://"+s.http) == want, true)
		if name == "stream.m3u8" {
			equal(t, "the origin's count of requests", requests.Load(), before)
		}
	}
}

func TestRealHugeObjectStaysWithinMemory(t *testing.T) {
	if testkit.Race {
		t.Skip("the race detector multiplies memory")
	}
	const size, name = 4 << 30, "/film/4294967296"
	for _, tiers := range []string{"memory: 16MiB", "memory: 16MiB, disk: {path: cache, size: 10GiB}"} {
		var fetches atomic.Int64
		s := newCacheSite(t, func(w http.ResponseWriter, r *http.Request) {
			fetches.Add(1)
			serveMadeUp(w, r)
		}, tiers).start()
		s.client.Timeout = 0
		s.mustDownload("/seek"+name, size-5000, 1000)
		equal(t, "the fetches for a seek", fetches.Load(), 1)
		s.mustDownload(name, 0, 0)
		// As many slices as the memory holds, many times over.
		s.mustDownload("/seek"+name, 1<<30, 512<<20)
		// Objects of all sizes, fifty at a time.
		var viewers sync.WaitGroup
		for viewer := range 50 {
			viewers.Go(func() {
				for i := range 100 {
					if _, err := s.download(fmt.Sprintf("/%d/%d/%d", viewer, i, 1000<<(i%11)), 0, 0); err != nil {
						t.Error(err)
					}
				}
			})
		}
		viewers.Wait()
		peak := s.peakResident()
		if !strings.Contains(tiers, "disk") {
			// Files in memory are not resident in the process, but count all the same.
			peak += 16 << 20
		}
		t.Logf("%s: at most %d MiB", tiers, peak>>20)
		if peak > 96<<20 {
			t.Error("that is too much")
		}
	}
}

// startOnSmallDisk starts a node that takes its 4 MiB of disk for 1 GiB. The test must be isolated.
func startOnSmallDisk(t *testing.T, memory string) *site {
	s := newCacheSite(t, serveMadeUp, "memory: "+memory+", disk: {path: cache, size: 1GiB}")
	testkit.Run(t, s.dir, "mount", "--mkdir", "-t", "tmpfs", "-o", "size=4m", "tmpfs", "cache")
	t.Cleanup(func() { testkit.Run(t, s.dir, "umount", "--lazy", "cache") })
	return s.start()
}

func TestRealFullDiskIsOnlyAMiss(t *testing.T) {
	if !isolated(t) {
		return
	}
	s := startOnSmallDisk(t, "2MiB")
	for round := range 10 {
		for _, size := range []int{1000, 100_000, 400_000, 1_500_000, 6_000_000} {
			name := fmt.Sprintf("/%d/%d", round, size)
			s.mustDownload(name, 0, 0)
			s.mustDownload(name, 500, 400)
			s.mustDownload("/seek"+name, int64(size/2), int64(size/2))
		}
	}
	s.Await("no space left on device")
	s.mustDownload("/last/1000", 0, 0)
	equal(t, "the status of a small object", s.mustDownload("/last/1000", 0, 0), "fingerpost; hit")
}

func TestRealPurgeOnAFullDiskOutlastsAKill(t *testing.T) {
	if !isolated(t) {
		return
	}
	s := startOnSmallDisk(t, "256MiB")
	var names []string
	for i := range 30 {
		names = append(names, fmt.Sprintf("/purged/%d/100000", i), fmt.Sprintf("/kept/%d/1000", i))
	}
	for _, name := range names {
		s.mustDownload(name, 0, 0)
	}
	filler := filepath.Join(s.dir, "cache", "other")
	if os.WriteFile(filler, make([]byte, 4<<20), 0o600) == nil {
		t.Fatal("the disk is not full")
	}
	s.purge("--pattern", "*/purged/*")
	s.Stop(syscall.SIGKILL)
	s.client.CloseIdleConnections()
	testkit.Must(t, os.Remove(filler))
	s.start()
	hits := map[string]int{}
	for _, name := range names {
		if s.mustDownload(name, 0, 0) == "fingerpost; hit" {
			hits[strings.Split(name, "/")[1]]++
		}
	}
	equal(t, "the number of purged objects that came back", hits["purged"], 0)
	equal(t, "whether most others were kept", hits["kept"] > 15, true)
}

// peakResident returns the most memory that the process has had, in bytes.
func (s *site) peakResident() int64 {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", s.Process.Process.Pid))
	if err != nil {
		testkit.Missing(s.t, "there is no /proc")
	}
	_, rest, _ := strings.Cut(string(status), "VmHWM:")
	kibibytes, err := strconv.ParseInt(strings.Fields(rest)[0], 10, 64)
	testkit.Must(s.t, err)
	return kibibytes << 10
}
