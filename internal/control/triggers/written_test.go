package triggers

import (
	"context"
	"encoding/json"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"testing"
	"testing/synctest"

	"fingerpost/cachenode"
	"fingerpost/internal/test/testkit"
)

func purgeOf(member string, values ...string) string {
	items := make([]string, len(values))
	for i, value := range values {
		quoted, _ := json.Marshal(value)
		items[i] = string(quoted)
		if strings.HasSuffix(member, "patterns") {
			items[i] = `{"pattern": ` + items[i] + `}`
		}
	}
	return fmt.Sprintf(`{"type": "purge", %q: [%s]}`, member, strings.Join(items, ","))
}

func begin(t *testing.T, trigger string) (cachenode.Purge, Outcome) {
	t.Helper()
	n, l := newFakeNode(t)
	outcome, err := l.Begin(t.Context(), "id", specOf(t, trigger))
	testkit.Must(t, err)
	return n.purges[0], outcome
}

func TestURLIsPurgedWhateverCameAlongWithIt(t *testing.T) {
	for _, path := range []string{"/a.ts", "/page", "/dir/", "/a.ts?t=1", "/My%20Film.mp4", "/v_,500,800,.mp4.csmil/master.m3u8"} {
		for _, after := range []string{
			" # old", "\u200b", "\u00a0", "\u2060\r\n", ",2026-12-24", ",24/12/2026,200", ";old", " 200", "\u00a0200", ",", " (old)", "|x",
			",text/html", ".", ")", `"`, "\u200b,200", ", ",
		} {
			purge, outcome := begin(t, purgeOf("content.urls", "\ufeffhttps://video.example"+path+after))
			if !slices.Contains(purge.URLs, "video.example"+path) || len(outcome.Errors) > 0 {
				t.Errorf("%+q: purged %q, with %v", path+after, purge.URLs, outcome.Errors)
			}
			if guessed := len(purge.URLs) > 1; guessed != (len(outcome.Warnings) == 1) {
				t.Errorf("%+q: purged %q, and warned %v", path+after, purge.URLs, outcome.Warnings)
			}
		}
	}
	for written, meant := range map[string]string{"/a?b=1&amp;c=2": "/a?b=1&c=2", "/lo\u00adng/\u200ba.ts": "/long/a.ts"} {
		if purge, _ := begin(t, purgeOf("content.urls", "https://video.example"+written)); !slices.Contains(purge.URLs, "video.example"+meant) {
			t.Errorf("%+q: purged %q", written, purge.URLs)
		}
	}
}

func TestSeparatorsInsideAPathSelectNothingElse(t *testing.T) {
	for _, path := range []string{"/My Film (2020).mp4", "/w_100,h_100/a.jpg", "/v_,500,800,.mp4.csmil/master.m3u8?t=1", "/a;v=1/", "/web/2026/http://b.example/"} {
		purge, outcome := begin(t, purgeOf("content.urls", "https://video.example"+path))
		same(t, purge.URLs, []string{"video.example" + strings.ReplaceAll(path, " ", "%20")})
		same(t, outcome.Warnings, nil)
	}
}

func TestNewTriggerIsRefusedForWhatAStoredOneMayHold(t *testing.T) {
	for trigger, want := range map[string]string{
		purgeOf("content.urls", "http://a/b\t200"):          "has a tab",
		purgeOf("content.urls", "http://a/b\nhttp://a/c"):   "a line break",
		purgeOf("metadata.urls", "http://a/b, http://a/c"):  "more than one URL",
		purgeOf("content.patterns", "http://a/* # old"):     "viewers never send a #",
		purgeOf("content.patterns", "http://a/\u200bb/*"):   "U+200B",
		purgeOf("content.patterns", "http://a/*\t20261224"): "has a tab",
	} {
		if _, err := ParseCommand("body", []byte(commandFor(trigger))); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", trigger, err, want)
		}
		testkit.Must(t, json.Unmarshal([]byte(trigger), new(Spec)))
	}
}

func TestHostsAreReadAsMetadataReadsThem(t *testing.T) {
	purge, _ := begin(t, purgeOf("content.urls", "https://VIDÉO.example./é", "http://vid%C3%A9o.example:80/a", "http://video\u200b.example/a"))
	same(t, purge.URLs[:3], []string{"xn--vido-dpa.example/%C3%A9", "xn--vido-dpa.example/a", "video.example/a"})
	purge, _ = begin(t, purgeOf("content.patterns", "vidéo.example/*\u200b", "https://*.vidéo.example/é*", "*.é"))
	same(t, purge.Patterns, []cachenode.Pattern{{Pattern: "xn--vido-dpa.example/*"}, {Pattern: "*.xn--vido-dpa.example/%C3%A9*"}, {Pattern: "*.%C3%A9"}})
}

func TestStatusWarnsOfWhatAComputedKeyMayHide(t *testing.T) {
	_, l := newFakeNode(t)
	options := Options{Dir: t.TempDir(), Executor: l, Logger: slog.New(slog.DiscardHandler)}
	s := Open(options)
	s.Start()
	id, _, err := s.Accept(t.Context(), specOf(t, `{"type": "purge", "content.urls": ["http://video.example/a", "HTTP://Video.example/keyed/a"],
		"content.patterns": [{"pattern": "*.ts"}, {"pattern": "http://*/keyed/*"}]}`))
	testkit.Must(t, err)
	s.Stop()
	status, err := Open(options).Status(id)
	testkit.Must(t, err)
	same(t, status.State, Complete)
	about := Selection{ContentURLs: []string{"HTTP://Video.example/keyed/a"}, ContentPatterns: []Pattern{{Pattern: "http://*/keyed/*"}}}
	same(t, status.Warnings, []Warning{{about, mayBeHidden}})

	_, outcome := begin(t, purgeOf("content.urls", slices.Repeat([]string{"http://video.example/keyed/a"}, 100)...))
	if w := outcome.Warnings[0]; len(w.ContentURLs) != maxWarned || !strings.HasSuffix(w.Description, "20 of 100 are listed") {
		t.Errorf("got %v", w)
	}
}

type panicking struct{ steered }

func (*panicking) Finish(context.Context, string, *Spec, func(...string)) Outcome { panic("a bug") }

func TestPanicCostsOneURLOrOneTrigger(t *testing.T) {
	n, l := newFakeNode(t)
	n.fetch = func(_ context.Context, url string) error {
		if strings.HasSuffix(url, "/1") {
			panic("a bug")
		}
		return nil
	}
	same(t, carryOut(t, l, `{"type": "preposition", "content.urls": ["http://video.example/0", "http://video.example/1"]}`),
		`[{"error":"ecdn","content.urls":["http://video.example/1"]}]`)

	l.metadata = nil
	_, err := l.Begin(t.Context(), "id", oneURL(Purge))
	same(t, strings.Contains(fmt.Sprint(err), "nil pointer"), true)
	same(t, l.Finish(t.Context(), "id", oneURL(Purge), func(...string) {}).Errors[0].Code, ECDN)
	same(t, l.Finish(t.Context(), "id", oneURL(Preposition), func(...string) {}).Errors[0].Code, ECDN)

	synctest.Test(t, func(t *testing.T) {
		s := Open(Options{Dir: t.TempDir(), Executor: new(panicking), Logger: slog.New(slog.DiscardHandler)})
		s.Start()
		defer s.Stop()
		r := rig{Service: s, t: t}
		r.expect(r.accept(Preposition), Failed, Failed, ECDN)
	})
}
