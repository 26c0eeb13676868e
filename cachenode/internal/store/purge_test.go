package store

import (
	"fmt"
	"math/rand/v2"
	"runtime"
	"strings"
	"testing"

	"fingerpost/internal/base/pattern"
	"fingerpost/internal/test/testkit"
)

func manyURLs(round, n int) []string {
	urls := make([]string, n)
	for i := range urls {
		urls[i] = fmt.Sprintf("video.example/library/round-%d/1080p/segment-%d.ts", round, i)
	}
	return urls
}

func TestPurgesRetireBesideSlowFetchesAndStillCoverThem(t *testing.T) {
	for tier, o := range map[string]Options{"memory": {Memory: 8 << 20}, "disk": {Memory: 8 << 20, Dir: t.TempDir(), DiskSize: 8 << 20}} {
		s := open(t, o)
		labels := map[string]*Label{}
		for _, key := range []string{"h/spared", "h/purged", "h/invalid", "h/rekeyed", "h/rekeyed-purged", "h/untracked"} {
			labels[key] = &Label{URL: key, Key: key}
			s.Track(labels[key])
		}
		for _, key := range []string{"h/rekeyed", "h/rekeyed-purged"} {
			other := Label{URL: key, Key: key + "/key", Epoch: labels[key].Epoch}
			s.TrackAs(labels[key], other)
			labels[key] = &other
		}
		s.Untrack(labels["h/untracked"])
		testkit.Must(t, s.Purge(Purge{URLs: []string{"h/purged", "h/rekeyed-purged/key"}}))
		testkit.Must(t, s.Purge(Purge{Patterns: []Pattern{{Pattern: "*/inval*"}}, Invalidate: true}))
		for round := range 4 {
			testkit.Must(t, s.Purge(Purge{URLs: manyURLs(round, 1000)}))
			s.sweep()
			if stats := s.Stats(); stats.PendingPurges != 0 || stats.MemoryBytes != 0 {
				t.Fatalf("%s: after a sweep: %+v", tier, stats)
			}
		}
		for key, want := range map[string]effect{
			"h/spared": {}, "h/rekeyed": {}, "h/invalid": {invalid: true},
			"h/purged": {purged: true}, "h/rekeyed-purged": {purged: true}, "h/untracked": {purged: true},
		} {
			s.putRecord(key, Record{Label: *labels[key]}, []byte("x"))
			e := s.Get(key)
			if got := (effect{e == nil, e != nil && e.Invalid()}); got != want || s.Covered(labels[key]) != (want != effect{}) {
				t.Errorf("%s, %s: got %+v, want %+v", tier, key, got, want)
			}
		}
	}
}

func TestPendingPurgesAreInTheBudget(t *testing.T) {
	liveHeap := func() int64 {
		var stats runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return int64(stats.HeapAlloc)
	}
	s := open(t, Options{Memory: 1 << 30})
	lease, before := s.Lease(), liveHeap()
	for round := range 4 {
		testkit.Must(t, s.Purge(Purge{URLs: manyURLs(round, 25_000), Patterns: titlePatterns("*/title-%d/*", 1000)}))
	}
	// The estimate is generous by far more than the rest of the process can add.
	if grown, charged := liveHeap()-before, s.Stats().MemoryBytes; grown > charged {
		t.Errorf("the heap has grown by %d bytes, of which %d are in the budget", grown, charged)
	}
	s.EndLease(lease)
	s.sweep()
	if stats := s.Stats(); stats.MemoryBytes != 0 {
		t.Errorf("%+v", stats)
	}
}

func TestFloodOfPurgesWaitsForTheSweep(t *testing.T) {
	const memory = 1 << 20
	s := open(t, Options{Memory: memory})
	for round := range 40 {
		testkit.Must(t, s.Purge(Purge{URLs: manyURLs(round, 2000)}))
		if _, size := s.purges.pending(); size > memory/2 {
			t.Fatalf("%d bytes are pending after %d purges", size, round+1)
		}
	}
}

func titlePatterns(form string, n int) (patterns []Pattern) {
	for i := range n {
		patterns = append(patterns, Pattern{Pattern: fmt.Sprintf(form, i)})
	}
	return patterns
}

func selectionOf(t testing.TB, patterns []Pattern) *selection {
	compiled, err := compilePurge(&purgeFile{Purge: Purge{Patterns: patterns}})
	testkit.Must(t, err)
	s := newSelection()
	s.add(compiled, 1)
	return &s
}

func TestFewOfManyPatternsAreTriedOnAURL(t *testing.T) {
	const url = "video.example/library/title-70000/1080p/segment-12.ts"
	for _, form := range []string{"*/title-%d/*", "video.example/library/title-%d/*.ts", "video.example/*/%d/*", "*-%d.ts", "*/TITLE-%d/?0?0p/*"} {
		set := &selectionOf(t, titlePatterns(form, 5000)).patterns
		tried := 0
		for _, c := range set.appendClues(nil, url) {
			tried += len(set.byClue[c])
		}
		if tried > len(url) {
			t.Errorf("%s: %d of 5000 patterns are tried", form, tried)
		}
	}
}

func TestPatternSetAgreesWithTryingEachPattern(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	text := func(most int, pieces ...string) string {
		var b strings.Builder
		for range 1 + random.IntN(most) {
			b.WriteString(pieces[random.IntN(len(pieces))])
		}
		return b.String()
	}
	matched := 0
	const sets, urls = 200, 50
	for range sets {
		patterns := make([]Pattern, fewPatterns+1+random.IntN(10))
		for i := range patterns {
			patterns[i] = Pattern{text(6, "a", "B", "/", "longer-text", "*", "*", "?", "$?", "$$"), random.IntN(2) == 0, random.IntN(2) == 0}
		}
		s := selectionOf(t, patterns)
		for range urls {
			url, want := text(8, "a", "b", "B", "/", "longer-text", "LONGER-text", "?", "$"), false
			for _, p := range patterns {
				compiled, _ := pattern.Compile(p.Pattern, p.CaseSensitive)
				path, _, _ := strings.Cut(url, "?")
				want = want || p.MatchQuery && compiled.Match(url) || !p.MatchQuery && compiled.Match(path)
			}
			if got := s.judgeName(url, 0).purged; got != want {
				t.Fatalf("%q against %v: got %v", url, patterns, got)
			}
			matched += int(flag(want))
		}
	}
	if matched < sets*urls/10 || matched > sets*urls*9/10 {
		t.Errorf("%d of %d match, which tests only one side", matched, sets*urls)
	}
}

func TestPurgeOfAPathOutlivesARestartAndSparesKeysThatHoldTheirQuery(t *testing.T) {
	dir := t.TempDir()
	s := openDir(t, dir)
	lease := s.Lease()
	cases := []struct{ url, key, want string }{
		{"h/a?t=1", "h/\t/a-tv", ""},
		{"h/%61?a", "h/\t/%61-tablet", ""},
		{"h/a?t=2", "h/\t/a?t=2-tv", "x"},
		{"h/a?t=3", "h/a?t=3", "x"},
		{"h/ab?t=1", "h/\t/ab-tv", "x"},
	}
	for _, c := range cases {
		s.putRecord(c.key, Record{Label: Label{URL: c.url, Key: c.key, Epoch: lease}}, []byte("x"))
	}
	testkit.Must(t, s.Purge(Purge{}, "h/a"))
	s.Close()
	s = openDir(t, dir)
	for _, c := range cases {
		s.holds(c.key, c.want)
	}
}

func TestPanicCostsOneSweep(t *testing.T) {
	s := open(t, Options{Memory: 1 << 20})
	s.put("h/a", []byte("a"))
	s.put("h/b", []byte("b"))
	s.Get("h/a").usage = nil
	testkit.Must(t, s.Purge(Purge{Patterns: []Pattern{{Pattern: "*"}}}))
	testkit.Eventually(t, "a later sweep retires the purge", func() bool {
		select {
		case s.sweepNow <- struct{}{}:
		default:
		}
		return s.Stats().PendingPurges == 0
	})
	s.holds("h/b", "")
	if faults := s.Stats().Faults; faults != 1 {
		t.Errorf("%d faults", faults)
	}
}

// BenchmarkPatternsOnObjects purges by patterns that match none of the objects, and sweeps.
func BenchmarkPatternsOnObjects(b *testing.B) {
	for _, c := range []struct{ patterns, objects int }{{1000, 5000}, {10_000, 50_000}} {
		b.Run(fmt.Sprintf("%dx%d", c.patterns, c.objects), func(b *testing.B) {
			s := open(b, Options{Memory: 1 << 30})
			for _, url := range manyURLs(0, c.objects) {
				s.put(url, []byte("x"))
			}
			patterns := titlePatterns("*/title-%d/*", c.patterns)
			for b.Loop() {
				testkit.Must(b, s.Purge(Purge{Patterns: patterns}))
				s.sweep()
			}
		})
	}
}
