package feed

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"fingerpost/internal/test/testkit"
)

func hosts(name string) string {
	return fmt.Sprintf(`{"hosts": [{"host": %q, "host-metadata": {"metadata": []}}]}`, name)
}

func hostOf(v *Version) string {
	if v == nil {
		return "none"
	}
	return v.Hosts.Hosts[0].Name
}

// world is a peer that serves documents, and the holder of what has been pulled from it. It runs on the fake clock.
type world struct {
	mu           sync.Mutex
	began        time.Time
	documents    map[string]string
	cacheControl string
	down         bool
	requests     []request
	current      *Version
	failure      error
}

type request struct {
	at     time.Duration
	path   string
	status int
}

func (w *world) RoundTrip(r *http.Request) (*http.Response, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	out, body := httptest.NewRecorder(), w.documents[r.URL.Path]
	out.Header().Set("ETag", `"`+digestOf([]byte(body))+`"`)
	out.Header().Set("Cache-Control", w.cacheControl)
	if w.down {
		out.WriteHeader(http.StatusBadGateway)
	} else {
		http.ServeContent(out, r, "", time.Time{}, strings.NewReader(body))
	}
	w.requests = append(w.requests, request{time.Since(w.began), r.URL.Path, out.Code})
	return out.Result(), nil
}

func (w *world) Current() (*Version, <-chan struct{}) {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.current, nil
}

func (w *world) Offer(candidate *Candidate, _ *Version) error {
	w.change(func() { w.current, w.failure = candidate.Version, nil })
	return candidate.Save()
}

func (w *world) Failed(err error, _ *Version) { w.change(func() { w.failure = err }) }

func (w *world) change(edit func()) {
	w.mu.Lock()
	defer w.mu.Unlock()
	edit()
}

func (w *world) pass(d time.Duration) {
	w.change(func() {}) // orders what the test has read before what the feed will write
	time.Sleep(d)
	synctest.Wait()
}

func follow(t *testing.T, documents map[string]string, cacheControl string) (*world, *Feed) {
	w := &world{began: time.Now(), documents: documents, cacheControl: cacheControl}
	f := &Feed{Kind: CacheMetadata, URL: "https://ucdn.example/hosts?key=hidden", StoreFile: filepath.Join(t.TempDir(), "stored"), Client: &http.Client{Transport: w}}
	go f.Follow(t.Context(), w, func() {})
	synctest.Wait()
	return w, f
}

func TestPullIsRevalidatedJustBeforeItExpires(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w, _ := follow(t, map[string]string{"/hosts": hosts("a.example")}, "max-age=100")
		first := w.current.Hosts
		w.pass(100 * time.Second)
		if w.current.Hosts != first {
			t.Error("a 304 made the document be parsed again")
		}
		w.change(func() { w.documents["/hosts"] = hosts("b.example") })
		w.pass(100 * time.Second)
		want := []request{{0, "/hosts", 200}, {90 * time.Second, "/hosts", 304}, {180 * time.Second, "/hosts", 200}}
		if !slices.Equal(w.requests, want) || hostOf(w.current) != "b.example" {
			t.Errorf("requests %v gave %s; want %v and b.example", w.requests, hostOf(w.current), want)
		}
	})
}

func TestUncacheableDocumentIsPulledOnceASecond(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w, _ := follow(t, map[string]string{"/hosts": hosts("a.example")}, "no-store")
		w.pass(10 * time.Second)
		if len(w.requests) != 11 {
			t.Errorf("%d requests in 10 s", len(w.requests))
		}
	})
}

func TestFailingPullBacksOffWithJitterAndRecovers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w, f := follow(t, map[string]string{"/hosts": hosts("a.example")}, "max-age=10, stale-if-error=60")
		w.change(func() { w.down = true })
		w.pass(10 * time.Minute)
		var gaps []time.Duration
		for i := 2; i < len(w.requests); i++ {
			gaps = append(gaps, w.requests[i].at-w.requests[i-1].at)
		}
		late := slices.Sorted(slices.Values(gaps[8:]))
		if gaps[0] > firstRetry || late[0] < lastRetry/2 || late[len(late)-1] > lastRetry || late[0] == late[len(late)-1] {
			t.Errorf("gaps between attempts: %v", gaps)
		}
		if got := w.failure.Error(); got != "cannot fetch https://ucdn.example/hosts: status 502" {
			t.Errorf("the failure is %q", got)
		}
		if got := f.UsableUntil(w.current).Sub(w.began); got != 70*time.Second || hostOf(w.current) != "a.example" {
			t.Errorf("%s is usable for %v, want a.example for 70s", hostOf(w.current), got)
		}
		w.change(func() { w.down = false })
		w.pass(lastRetry)
		if w.failure != nil || !f.UsableUntil(w.current).After(time.Now()) {
			t.Errorf("no recovery: %v", w.failure)
		}
	})
}

func TestRejectedPullKeepsTheLastGoodCopy(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w, f := follow(t, map[string]string{"/hosts": hosts("a.example")}, "max-age=10")
		w.change(func() { w.documents["/hosts"] = "{\n  broken" })
		w.pass(time.Minute)
		stored, _ := f.Open(t.Context(), nil)
		if hostOf(w.current) != "a.example" || hostOf(stored.Version) != "a.example" || !strings.Contains(w.failure.Error(), "/hosts:2:3: ") {
			t.Errorf("live %s, stored %s, failure %v", hostOf(w.current), hostOf(stored.Version), w.failure)
		}
	})
}

func TestChangedLinkChangesTheDocument(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		match := func(name string) string { return fmt.Sprintf(`{"host": %q, "host-metadata": {"metadata": []}}`, name) }
		w, f := follow(t, map[string]string{"/hosts": `{"hosts": [{"href": "https://ucdn.example/one"}]}`, "/one": match("a.example")}, "max-age=10")
		w.change(func() { w.documents["/one"] = match("b.example") })
		w.pass(10 * time.Second)
		w.change(func() { w.down = true })
		stored, _ := f.Open(t.Context(), nil)
		if hostOf(w.current) != "b.example" || hostOf(stored.Version) != "b.example" {
			t.Errorf("live %s, stored %s", hostOf(w.current), hostOf(stored.Version))
		}
	})
}

func TestPushHoldsAcrossRestartsUntilTheFileChanges(t *testing.T) {
	dir := testkit.Dir(t, map[string]string{"hosts.json": hosts("file.example")})
	f := &Feed{File: filepath.Join(dir, "hosts.json"), Kind: RouterMetadata, StoreFile: filepath.Join(dir, "state", "stored")}
	restart := func(want string) {
		t.Helper()
		candidate, problems := f.Open(context.Background(), nil)
		testkit.Must(t, problems.Err())
		testkit.Must(t, candidate.Save())
		if got := hostOf(candidate.Version); got != want {
			t.Fatalf("%s is in force, want %s", got, want)
		}
	}
	restart("file.example")
	if _, err := os.Stat(filepath.Join(dir, "state")); !errors.Is(err, os.ErrNotExist) {
		t.Error("the state directory was made before it was needed")
	}
	pushed, _ := f.Push(context.Background(), []byte(hosts("push.example")))
	testkit.Must(t, pushed.Save())
	restart("push.example")
	testkit.WriteFile(t, f.File, hosts("file.example"))
	restart("push.example")
	testkit.WriteFile(t, f.File, hosts("edited.example"))
	restart("edited.example")
	testkit.WriteFile(t, f.File, hosts("file.example"))
	restart("file.example")
}

func TestStoredDocumentThatCannotBeReadIsSetAside(t *testing.T) {
	const later = `{"format": 99, "value": "from a later release"}`
	dir := testkit.Dir(t, map[string]string{"hosts.json": hosts("file.example"), "stored": later})
	f := &Feed{File: filepath.Join(dir, "hosts.json"), Kind: RouterMetadata, StoreFile: filepath.Join(dir, "stored")}
	candidate, warnings := f.Open(context.Background(), nil)
	testkit.Must(t, candidate.Save())
	kept, _ := os.ReadFile(f.StoreFile + ".unread")
	if hostOf(candidate.Version) != "file.example" || !strings.Contains(warnings.Error(), "format 99") || string(kept) != later {
		t.Errorf("%s is in force, with the warning %q, and %q is kept", hostOf(candidate.Version), warnings, kept)
	}
}
