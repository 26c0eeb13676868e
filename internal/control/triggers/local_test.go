package triggers

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"

	"fingerpost/cachenode"
	"fingerpost/internal/model/cdni"
	"fingerpost/internal/test/testkit"
)

// fakeNode records what it is asked to do.
type fakeNode struct {
	hosts      *cdni.HostIndex
	purges     []cachenode.Purge
	fetch      func(ctx context.Context, url string) error
	refreshes  []string
	refreshErr error
}

func newFakeNode(t *testing.T) (*fakeNode, *Local) {
	host := func(name string) string {
		return `{"host": "` + name + `", "host-metadata": {"metadata": [{"generic-metadata-type": "MI.SourceMetadata",
			"generic-metadata-value": {"sources": [{"protocol": "http/1.1", "endpoints": ["origin.example"]}]}}]}}`
	}
	hosts, problems := cdni.ParseHostIndex([]byte(`{"hosts": [`+host("video.example:8080")+`,`+host("video.example")+`]}`), cdni.Options{})
	testkit.Must(t, problems.Err())
	n := &fakeNode{hosts: hosts}
	return n, NewLocal(n, n)
}

func (n *fakeNode) Purge(p cachenode.Purge) error {
	n.purges = append(n.purges, p)
	return nil
}

// MayMiss has a computed key under /keyed/.
func (*fakeNode) MayMiss(p cachenode.Purge) cachenode.Purge {
	return cachenode.Purge{
		URLs:     slices.DeleteFunc(slices.Clone(p.URLs), func(url string) bool { return !strings.Contains(url, "/keyed/") }),
		Patterns: slices.DeleteFunc(slices.Clone(p.Patterns), func(p cachenode.Pattern) bool { return !strings.Contains(p.Pattern, "/keyed/") }),
	}
}

func (n *fakeNode) Preposition(ctx context.Context, url string) error { return n.fetch(ctx, url) }
func (n *fakeNode) Hosts() *cdni.HostIndex                            { return n.hosts }

func (*fakeNode) URLs() []string {
	return []string{"https://meta.example/hosts", "https://meta.example/paths/a?v=1", "https://meta.example/paths/b"}
}

func (n *fakeNode) Refresh(_ context.Context, stale []string, erase bool) error {
	n.refreshes = append(n.refreshes, fmt.Sprint(stale, erase))
	return n.refreshErr
}

// carryOut returns a trigger's errors as JSON, with no descriptions.
func carryOut(t *testing.T, l *Local, trigger string) string {
	spec := specOf(t, trigger)
	outcome, err := l.Begin(t.Context(), "id", spec)
	testkit.Must(t, err)
	errs := outcome.Errors
	if outcome.State == Pending {
		errs = append(errs, l.Finish(t.Context(), "id", spec, func(...string) {}).Errors...)
	}
	for i := range errs {
		errs[i].Description = ""
	}
	text, err := json.Marshal(errs)
	testkit.Must(t, err)
	return string(text)
}

func same[T any](t *testing.T, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("\ngot  %+v\nwant %+v", got, want)
	}
}

func TestContentIsNamedByItsHostMatch(t *testing.T) {
	n, l := newFakeNode(t)
	errs := carryOut(t, l, `{"type": "invalidate", "content.ccid": ["c"],
		"content.urls": ["https://VIDEO.example.:8443/A?b", "http://video.example:8080/a", "HTTP://Gone.example:80/a"],
		"content.patterns": [{"pattern": "http://video.example:81/*", "case-sensitive": true}, {"pattern": "*.ts", "match-query-string": true}, {"pattern": "gone.example/*"}]}`)
	same(t, n.purges, []cachenode.Purge{{
		Invalidate: true, Collections: []string{"c"},
		URLs:     []string{"video.example/A?b", "video.example:8080/a", "gone.example/a"},
		Patterns: []cachenode.Pattern{{Pattern: "video.example/*", CaseSensitive: true}, {Pattern: "*.ts", MatchQuery: true}, {Pattern: "gone.example/*"}},
	}})
	same(t, errs, `[{"error":"eperm","content.urls":["HTTP://Gone.example:80/a"],"content.patterns":[{"pattern":"gone.example/*"}]}]`)

	n.hosts = nil
	same(t, carryOut(t, l, `{"type": "purge", "content.urls": ["http://gone.example/a"]}`), "null")
	same(t, n.purges[1], cachenode.Purge{URLs: []string{"gone.example/a"}})
}

func TestMetadataTriggersTouchOnlyWhatIsHeld(t *testing.T) {
	n, l := newFakeNode(t)
	same(t, carryOut(t, l, `{"type": "purge", "metadata.urls": ["https://meta.example/other"]}`), "null")
	same(t, carryOut(t, l, `{"type": "invalidate", "metadata.patterns": [{"pattern": "http://meta.example/paths/?"}]}`), "null")
	same(t, carryOut(t, l, `{"type": "preposition", "metadata.urls": ["http://meta.example/hosts", "http://meta.example/other"]}`),
		`[{"error":"emeta","metadata.urls":["http://meta.example/other"]}]`)
	n.refreshErr = errors.New("status 500")
	same(t, carryOut(t, l, `{"type": "purge", "metadata.urls": ["http://META.example/hosts", "http://meta.example/other"]}`),
		`[{"error":"emeta","metadata.urls":["http://META.example/hosts"]}]`)
	same(t, n.refreshes, []string{
		"[https://meta.example/paths/a?v=1 https://meta.example/paths/b] false", "[] false", "[https://meta.example/hosts] true",
	})
	same(t, len(n.purges), 0)
}

func TestContentIsPurgedAgainOnceItsMetadataIsNew(t *testing.T) {
	n, l := newFakeNode(t)
	carryOut(t, l, `{"type": "purge", "metadata.patterns": [{"pattern": "*"}], "content.ccid": ["c"]}`)
	same(t, n.purges, []cachenode.Purge{{Collections: []string{"c"}}, {Collections: []string{"c"}}})
}

func TestPrepositionReportsEachURLAsItWasWritten(t *testing.T) {
	n, l := newFakeNode(t)
	n.fetch = func(_ context.Context, url string) error {
		return map[string]error{
			"https://video.example/1": errors.New("status 404"), "http://video.example/2": errors.New("status 404"),
			"http://video.example/3": fmt.Errorf("here: %w", cachenode.ErrNoMetadata),
		}[url]
	}
	same(t, carryOut(t, l, `{"type": "preposition", "content.ccid": ["c"], "content.urls":
		["HTTPS://Video.example/1", "http://video.example/good", "http://video.example/3", "http://video.example/2#t", "http://other.example/"]}`),
		`[{"error":"ereject","content.ccid":["c"]},{"error":"econtent","content.urls":["HTTPS://Video.example/1","http://video.example/2#t"]},`+
			`{"error":"emeta","content.urls":["http://video.example/3"]},{"error":"eperm","content.urls":["http://other.example/"]}]`)
}

func manyURLs(n int) *Spec {
	spec := &Spec{Type: Preposition}
	for i := range n {
		spec.ContentURLs = append(spec.ContentURLs, fmt.Sprint("http://video.example/", i))
	}
	return spec
}

func TestDescriptionsAreBoundedAndNoURLIsLost(t *testing.T) {
	n, l := newFakeNode(t)
	n.fetch = func(_ context.Context, url string) error { return errors.New(url) }
	errs := l.Finish(t.Context(), "id", manyURLs(3*maxDescriptions), func(...string) {}).Errors
	same(t, len(errs), maxDescriptions+1)
	same(t, len(errs[maxDescriptions].ContentURLs), 2*maxDescriptions)
}

func TestPrepositionsTakeTurnsAndStopWhenCancelled(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n, l := newFakeNode(t)
		var active, fetching atomic.Int32
		n.fetch = func(ctx context.Context, url string) error {
			if !strings.HasSuffix(url, "/0") {
				fetching.Add(1)
				<-ctx.Done()
				return ctx.Err()
			}
			return nil
		}
		ctx, cancel := context.WithCancelCause(t.Context())
		outcomes, spec := make(chan Outcome), manyURLs(10)
		for range activePrepositions + 1 {
			go func() { outcomes <- l.Finish(ctx, "id", spec, func(...string) { active.Add(1) }) }()
		}
		synctest.Wait()
		cancel(ErrCancelled)
		for range activePrepositions + 1 {
			if outcome := <-outcomes; outcome.State != Pending {
				same(t, outcome.Errors, []Error{{ECanceled, Selection{ContentURLs: spec.ContentURLs[1:]}, ErrCancelled.Error()}})
			}
		}
		same(t, active.Load(), activePrepositions)
		same(t, fetching.Load(), activePrepositions*fetchesEach)
	})
}
