package cachenode

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/testutil"

	"fingerpost/cachenode/internal/fetch"
	"fingerpost/internal/model/cdni"
	"fingerpost/internal/test/httptestkit"
	"fingerpost/internal/test/testkit"
)

const sliceSize = fetch.SliceSize

// rig is a node in front of one origin, for what a scenario cannot say.
type rig struct {
	*Node
	addr   string
	client *http.Client
}

func newRig(t testing.TB, o Options, origin http.HandlerFunc, objects ...string) *rig {
	server := httptest.NewServer(origin)
	t.Cleanup(server.Close)
	objects = append(objects, fmt.Sprintf(`{"generic-metadata-type": "MI.SourceMetadata",
		"generic-metadata-value": {"sources": [{"protocol": "http/1.1", "endpoints": [%q]}]}}`, server.Listener.Addr()))
	index, problems := cdni.ParseHostIndex(fmt.Appendf(nil, `{"hosts": [{"host": %q, "host-metadata": {"metadata": [%s]}}]}`,
		scenarioHost, strings.Join(objects, ",")), cdni.Options{})
	testkit.Must(t, problems.Err())
	state, problems := Prepare(Config{Metadata: index})
	testkit.Must(t, problems.Err())
	node, err := New(o)
	testkit.Must(t, err)
	t.Cleanup(func() { testkit.Must(t, node.Close()) })
	node.Swap(state)
	client := &http.Client{Transport: &http.Transport{DisableCompression: true, MaxIdleConnsPerHost: 16}}
	t.Cleanup(client.CloseIdleConnections)
	return &rig{node, httptestkit.Serve(t, node.Handle), client}
}

// get returns the response with its body read. Fields come as names and values.
func (r *rig) get(path string, fields ...string) (status int, header http.Header, body []byte, err error) {
	request, _ := http.NewRequest(http.MethodGet, "http://"+r.addr+path, nil)
	request.Host = scenarioHost
	for i := 0; i < len(fields); i += 2 {
		request.Header.Set(fields[i], fields[i+1])
	}
	response, err := r.client.Do(request)
	if err != nil {
		return 0, nil, nil, err
	}
	defer response.Body.Close()
	buffer := bytes.NewBuffer(make([]byte, 0, response.ContentLength+1024))
	_, err = buffer.ReadFrom(response.Body)
	return response.StatusCode, response.Header, buffer.Bytes(), err
}

func cacheable(body []byte) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", "max-age=3600")
		w.Header().Set("Content-Type", "text/plain")
		w.Header().Set("ETag", `"1"`)
		http.ServeContent(w, r, "", time.Time{}, bytes.NewReader(body))
	}
}

func TestThousandMissesMakeOneFetch(t *testing.T) {
	const viewers = 1000
	var fetches atomic.Int32
	want, allWait := generated(20_000, ""), make(chan struct{})
	r := newRig(t, Options{}, func(w http.ResponseWriter, r *http.Request) {
		fetches.Add(1)
		<-allWait
		cacheable(want)(w, r)
	})
	var group sync.WaitGroup
	for range viewers {
		group.Go(func() {
			if _, _, got, err := r.get("/a"); err != nil || !bytes.Equal(got, want) {
				t.Errorf("got %d bytes and error %v", len(got), err)
			}
		})
	}
	testkit.Eventually(t, "all viewers wait", func() bool {
		_, waiting := r.inFlight()
		return waiting == viewers || t.Failed()
	})
	close(allWait)
	if group.Wait(); fetches.Load() != 1 {
		t.Errorf("%d fetches", fetches.Load())
	}
}

// With no barrier, some viewers arrive just as a fetch ends.
func TestViewersWhoRaceAFetchMakeNoSecondOne(t *testing.T) {
	const objects = 200
	var fetches atomic.Int32
	r := newRig(t, Options{}, func(w http.ResponseWriter, r *http.Request) {
		fetches.Add(1)
		w.Header().Set("Vary", "X-Kind")
		cacheable([]byte("x"))(w, r)
	})
	var group sync.WaitGroup
	for range 8 {
		group.Go(func() {
			for i := range objects {
				if _, _, body, err := r.get("/" + strconv.Itoa(i)); string(body) != "x" {
					t.Errorf("got %q and error %v", body, err)
				}
			}
		})
	}
	if group.Wait(); fetches.Load() != objects {
		t.Errorf("%d fetches for %d objects", fetches.Load(), objects)
	}
}

// The model is the origin itself: whatever the cache is doing, a response holds the bytes of the version that it names.
func TestRandomTrafficGetsTheOriginsBytes(t *testing.T) {
	sizes := []int64{1, 900, 32 << 10, 32<<10 + 1, 100_000, 256<<10 + 1, 700_000, sliceSize, sliceSize + 1, 2_600_000}
	versions := [][]byte{generated(2_600_000, "0"), generated(2_600_000, "1")}
	for name, o := range map[string]Options{"tiny": {Memory: 1 << 20}, "memory": {Memory: 5 << 20}, "disk": {Memory: 1 << 20, DiskSize: 6 << 20}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			if o.DiskSize > 0 {
				o.DiskPath = t.TempDir()
			}
			var edition, complete atomic.Int64
			r := newRig(t, o, func(w http.ResponseWriter, r *http.Request) {
				manner, sizeText, _ := strings.Cut(r.URL.Path[1:], "/")
				size, _ := strconv.Atoi(sizeText)
				now := edition.Load()
				w.Header().Set("ETag", fmt.Sprintf(`"%d"`, now))
				w.Header().Set("Cache-Control", map[bool]string{true: "max-age=0, stale-while-revalidate=60", false: "max-age=60"}[manner == "stale"])
				if body := versions[now%2][:size]; manner == "chunked" {
					_, _ = w.Write(body)
				} else {
					http.ServeContent(w, r, "a.txt", time.Time{}, bytes.NewReader(body))
				}
			})
			const workers, rounds = 6, 60
			var group sync.WaitGroup
			for worker := range uint64(workers) {
				group.Go(func() {
					random := rand.New(rand.NewPCG(worker, 1))
					for range rounds {
						size := sizes[random.IntN(len(sizes))]
						path := fmt.Sprintf("/%s/%d", [...]string{"plain", "stale", "chunked"}[random.IntN(3)], size)
						switch random.IntN(30) {
						case 0:
							edition.Add(1)
						case 1:
							if err := r.Purge(Purge{URLs: []string{scenarioHost + path}}); err != nil {
								t.Error(err)
							}
						}
						if askAndCompare(t, r, random, path, size, versions) {
							complete.Add(1)
						}
						if s := r.Stats(); s.Memory.Used > s.Memory.Limit || s.Disk.Used > s.Disk.Limit {
							t.Errorf("over budget: %+v", s)
						}
					}
				})
			}
			// Only a change of version in the middle of a response may break it.
			if group.Wait(); complete.Load() < workers*rounds*8/10 {
				t.Errorf("only %d of %d responses were complete", complete.Load(), workers*rounds)
			}
			testkit.Eventually(t, "the last fetch lands", func() bool {
				flights, _ := r.inFlight()
				return flights == 0
			})
			testkit.Must(t, r.Purge(Purge{Patterns: []Pattern{{Pattern: "*"}}}))
			testkit.Eventually(t, "every byte is given back", func() bool {
				s := r.Stats()
				return s.Memory.Used == 0 && s.Disk.Used == 0 && s.Objects == 0
			})
		})
	}
}

func askAndCompare(t *testing.T, r *rig, random *rand.Rand, path string, size int64, versions [][]byte) (complete bool) {
	from, to := int64(0), size
	var fields []string
	if random.IntN(2) == 0 {
		from = random.Int64N(size)
		to = from + 1 + random.Int64N(size-from)
		fields = []string{"Range", fmt.Sprintf("bytes=%d-%d", from, to-1)}
	}
	status, header, got, err := r.get(path, fields...)
	if status == http.StatusOK {
		from, to = 0, size
	}
	edition, _ := strconv.Atoi(strings.Trim(header.Get("ETag"), `"`))
	if want := versions[edition%2][from:to]; status/100 != 2 || !bytes.HasPrefix(want, got) || err == nil && len(got) != len(want) {
		t.Errorf("%s %v: status %d, %d bytes that are not the origin's, error %v; %v", path, fields, status, len(got), err, header)
	}
	return err == nil
}

func TestFillThatNobodyReadsIsGivenUp(t *testing.T) {
	ended := make(chan error, 1)
	r := newRig(t, Options{DiskPath: t.TempDir(), DiskSize: 2 << 30}, func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Cache-Control", "max-age=60")
		w.Header().Set("Content-Length", strconv.Itoa(1<<30))
		var err error
		for sent, block := 0, make([]byte, 1<<20); err == nil && sent < 1<<10; sent++ {
			_, err = w.Write(block)
		}
		ended <- err
	})
	v := dial(t, r, "")
	v.ask("/a")
	v.Close()
	if err := <-ended; err == nil {
		t.Error("the node fetched it all")
	}
	testkit.Eventually(t, "its room is given back", func() bool { return r.Stats().Disk.Used == 0 })
}

func TestViewersCannotMakeUpLabelsWithoutBound(t *testing.T) {
	registry := prometheus.NewPedanticRegistry()
	r := newRig(t, Options{Registerer: registry}, cacheable(nil),
		`{"generic-metadata-type": "MI.ServiceIDs", "generic-metadata-value": {"service-id": "req.h.x-id", "service-id-is-expression": true}}`)
	for _, id := range []string{"first", "\xff", strings.Repeat("long", 100)} {
		_, _, _, err := r.get("/a", "X-Id", id)
		testkit.Must(t, err)
	}
	for i := range 3 * maxComputedServices {
		_, _, _, err := r.get("/a", "X-Id", strconv.Itoa(i))
		testkit.Must(t, err)
	}
	series, err := testutil.GatherAndCount(registry, "fingerpost_cache_requests_total")
	if testkit.Must(t, err); series != int(resultCount)+maxComputedServices+1 {
		t.Errorf("%d series", series)
	}
	if problems, err := testutil.GatherAndLint(registry); err != nil || len(problems) > 0 {
		t.Error(problems, err)
	}
}

func TestNodeWithoutMetadataSaysSo(t *testing.T) {
	r := newRig(t, Options{}, cacheable(nil))
	state, _ := Prepare(Config{})
	r.Swap(state)
	if status, header, _, _ := r.get("/a"); status != http.StatusServiceUnavailable || header.Get("Cache-Status") != "fingerpost; detail=no-metadata" {
		t.Errorf("status %d, %v", status, header)
	}
}

func TestNameMustFitCacheStatus(t *testing.T) {
	for name, fits := range map[string]bool{"": true, "edge-1.ams": true, "1st": false, "two words": false, "a\r\nb": false, "a;b": false} {
		if err := (Options{Name: name}).Validate(); (err == nil) != fits {
			t.Errorf("%q: %v", name, err)
		}
	}
}
