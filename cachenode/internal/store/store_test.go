package store

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"reflect"
	"testing"
	"time"

	"fingerpost/cachenode/internal/httpcache"
	"fingerpost/cachenode/internal/message"
	"fingerpost/internal/test/testkit"
)

// testStore is closed by the end of the test, if not before.
type testStore struct {
	*Store
	t testing.TB
}

func open(t testing.TB, o Options) testStore {
	o.Logger = slog.New(slog.DiscardHandler)
	s, err := Open(o)
	testkit.Must(t, err)
	t.Cleanup(func() {
		if !s.closed() {
			s.Close()
		}
	})
	if s.disk != nil {
		testkit.Eventually(t, "the files are counted", s.disk.counted.Load)
	}
	return testStore{s, t}
}

func openDir(t testing.TB, dir string) testStore {
	return open(t, Options{Memory: 8 << 20, Dir: dir, DiskSize: 64 << 20})
}

func (s testStore) put(key string, data []byte) {
	epoch := s.Lease()
	defer s.EndLease(epoch)
	s.putRecord(key, Record{Label: Label{URL: key, Key: key, Epoch: epoch}}, data)
}

func (s testStore) putRecord(key string, r Record, data []byte) {
	fill := s.NewFill(int64(len(data)))
	testkit.Must(s.t, fill.Run(io.NopCloser(bytes.NewReader(data))))
	s.Put(key, r, fill.Body())
	fill.End(nil)
}

type bufferSink struct{ bytes.Buffer }

func (*bufferSink) Flush() error { return nil }

func (b *bufferSink) SendFile(f *os.File, offset, n int64, _ bool) error {
	_, err := io.CopyN(b, io.NewSectionReader(f, offset, n), n)
	return err
}

var errMiss = errors.New("miss")

func (s testStore) read(key string) (string, error) {
	e := s.Get(key)
	if e == nil {
		return "", errMiss
	}
	defer e.Body.Release()
	var out bufferSink
	_, err := e.Body.Send(&out, 0, ToEnd)
	return out.String(), err
}

// holds checks the body of key, or with "" that there is none.
func (s testStore) holds(key, want string) {
	s.t.Helper()
	if got, err := s.read(key); got != want || (err != nil) != (want == "") {
		s.t.Fatalf("%s holds %.40q (%v), want %.40q", key, got, err, want)
	}
}

func TestScanDisplacesNothingPopular(t *testing.T) {
	for tier, o := range map[string]Options{"memory": {Memory: 1 << 20}, "disk": {Memory: 16 << 10, Dir: t.TempDir(), DiskSize: 1 << 20}} {
		s, data := open(t, o), make([]byte, 3000)
		for i := range 100 {
			s.put(fmt.Sprint("h/popular/", i), data)
			s.holds(fmt.Sprint("h/popular/", i), string(data))
		}
		for i := range 1000 {
			s.put(fmt.Sprint("h/scan/", i), data)
			if stats := s.Stats(); stats.MemoryBytes > o.Memory || stats.DiskBytes > o.DiskSize {
				t.Fatalf("%s: over budget: %+v", tier, stats)
			}
		}
		for i := range 100 {
			s.holds(fmt.Sprint("h/popular/", i), string(data))
		}
		s.holds("h/scan/0", "")
	}
}

func TestFillsAndReadersCountAgainstTheBudget(t *testing.T) {
	const size = 400 << 10
	s := open(t, Options{Memory: 1 << 20})
	s.put("h/read", make([]byte, size))
	reader, fill := s.Get("h/read"), s.NewFill(size)
	if haveMemoryFiles && s.NewFill(size) != nil {
		t.Fatal("a third body fits beside one that is being read and one that is being filled")
	}
	reader.Body.Release()
	fill.End(io.ErrUnexpectedEOF)
	for range 2 {
		if s.NewFill(size) == nil {
			t.Fatal("their room has not come back")
		}
	}
}

func TestRecordOutlivesARestart(t *testing.T) {
	dir := t.TempDir()
	s := openDir(t, dir)
	want := Record{
		Label: Label{URL: "h/a?b", Key: "h/a", Collection: "c", Epoch: s.Lease()}, Version: 1<<63 + 5, Target: "t", Length: 4, Rules: "1 m,2",
		Head:      NewHead(200, []message.Field{{Name: "Empty"}, {Name: "Content-Length", Value: "4"}, {Name: "A", Value: "\xff"}}),
		Source:    NewHead(404, []message.Field{{Name: "B", Value: "b"}}),
		Freshness: httpcache.Freshness{Generated: -1, Lifetime: time.Hour, WhileRevalidating: 2, IfError: 3, NeverStale: true},
	}
	s.putRecord("h/a", want, []byte("body"))
	s.Close()
	s = openDir(t, dir)
	if e := s.Get("h/a"); !reflect.DeepEqual(e.Record, want) || string(e.Lines) != "Empty: \r\nA: \xff\r\n" {
		t.Errorf("got %+v\nwant %+v", e.Record, want)
	}
}

func TestEveryDamageToAFileIsAMiss(t *testing.T) {
	s := openDir(t, t.TempDir())
	s.put("h/other", []byte("other"))
	s.put("h/a", []byte("the body"))
	path := s.disk.path(nameOf("h/a"))
	sound, err := os.ReadFile(path)
	testkit.Must(t, err)
	misplaced, err := os.ReadFile(s.disk.path(nameOf("h/other")))
	testkit.Must(t, err)
	damaged := [][]byte{misplaced, append(bytes.Clone(sound), 0), make([]byte, len(sound))}
	for i := range sound {
		flipped := bytes.Clone(sound)
		flipped[i] ^= 0x81
		damaged = append(damaged, flipped, sound[:i])
	}
	for _, data := range damaged {
		s.put("h/a", []byte("the body"))
		s.Forget("h/a")
		testkit.Must(t, os.WriteFile(path, data, 0o600))
		s.holds("h/a", "")
		if _, err := os.Stat(path); err == nil {
			t.Fatalf("%q is still there", data)
		}
	}
	if stats := s.Stats(); stats.DiskBytes != fileUnit || stats.Faults != uint64(len(damaged)-1) {
		t.Errorf("%+v after %d damaged files", stats, len(damaged))
	}
}

func TestSmallerBudgetHoldsAfterARestart(t *testing.T) {
	dir := t.TempDir()
	s := openDir(t, dir)
	for i := range 20 {
		s.put(fmt.Sprint("h/", i), make([]byte, 200<<10))
	}
	s.Close()
	testkit.WriteFile(t, dir+"/objects/00/not-ours", "x")
	if stats := open(t, Options{Memory: 1 << 20, Dir: dir, DiskSize: 1 << 20}).Stats(); stats.DiskObjects != 5 {
		t.Errorf("%+v", stats)
	}
	_, err := os.Stat(dir + "/objects/00/not-ours")
	testkit.Must(t, err)
}

func TestSweepAppliesPurgesToFilesAndRetiresThem(t *testing.T) {
	dir := t.TempDir()
	s := openDir(t, dir)
	for _, key := range []string{"h/purged", "h/invalid", "h/kept"} {
		s.put(key, []byte(key))
	}
	inFlight := s.Lease()
	testkit.Must(t, s.Purge(Purge{Patterns: []Pattern{{Pattern: "h/purged*"}}}))
	testkit.Must(t, s.Purge(Purge{URLs: []string{"h/invalid"}, Invalidate: true}))
	s.sweep()
	s.putRecord("h/purged-late", Record{Label: Label{URL: "h/purged-late", Epoch: inFlight}}, []byte("late"))
	s.holds("h/purged-late", "")
	s.EndLease(inFlight)
	testkit.Eventually(t, "the purges are retired", func() bool { return s.Stats().PendingPurges == 0 })
	s.Close()

	s = openDir(t, dir)
	if stats := s.Stats(); stats.PendingPurges != 0 || stats.DiskObjects != 2 || !s.Get("h/invalid").Invalid() || s.Get("h/kept").Invalid() {
		t.Errorf("%+v", stats)
	}
}

func TestUnreadablePurgePurgesEverything(t *testing.T) {
	dir := t.TempDir()
	s := openDir(t, dir)
	s.put("h/a", []byte("a"))
	s.Close()
	testkit.WriteFile(t, dir+"/purges/0.json", `{"version": 2}`)
	s = openDir(t, dir)
	s.holds("h/a", "")
	s.put("h/a", []byte("new"))
	s.holds("h/a", "new")
}

func TestSuccessorSharesTheDirectoryAndThenTakesItOver(t *testing.T) {
	dir := t.TempDir()
	old := openDir(t, dir)
	old.put("h/before", []byte("before"))
	large := make([]byte, 300<<10)
	unfinished, epoch := old.NewFill(int64(len(large))), old.Lease()

	successor := openDir(t, dir)
	successor.holds("h/before", "before")
	successor.put("h/own", []byte("own"))
	successor.put("h/purged-by-old", []byte("x"))
	testkit.Must(t, unfinished.Run(io.NopCloser(bytes.NewReader(large))))
	old.Put("h/during", Record{Label: Label{URL: "h/during", Epoch: epoch}}, unfinished.Body())
	unfinished.End(nil)
	successor.holds("h/during", string(large))

	// A purge through either covers what the other has, or stores later.
	testkit.Must(t, old.Purge(Purge{URLs: []string{"h/purged-by-old"}}))
	testkit.Must(t, successor.Purge(Purge{URLs: []string{"h/purged-by-new"}}))
	old.put("h/purged-by-new", []byte("x"))
	old.put("h/last", []byte("last"))
	old.Close()
	testkit.Eventually(t, "the successor is alone", successor.disk.settled.Load)
	successor.holds("h/purged-by-old", "")
	successor.holds("h/purged-by-new", "")
	successor.holds("h/last", "last")
	if objects := successor.Stats().DiskObjects; objects != 4 {
		t.Errorf("%d objects are counted", objects)
	}
}

func TestPurgeCoversWhatAFailedSuccessorStored(t *testing.T) {
	dir := t.TempDir()
	old := openDir(t, dir)
	old.put("h/a", []byte("old"))
	old.Forget("h/a")
	successor := openDir(t, dir)
	successor.put("h/a", []byte("new"))
	successor.Close()
	testkit.Must(t, old.Purge(Purge{URLs: []string{"h/a"}}))
	old.holds("h/a", "")
}

// BenchmarkStartWith200000Objects runs from Open to the first hit, and also reports when the index is complete.
func BenchmarkStartWith200000Objects(b *testing.B) {
	const objects = 200_000
	o := Options{Memory: 8 << 20, Dir: b.TempDir(), DiskSize: 4 << 30, Logger: slog.New(slog.DiscardHandler)}
	s := open(b, o)
	for i := range objects {
		s.put(fmt.Sprint("h/", i), []byte("body"))
	}
	s.Close()
	var indexed time.Duration
	for b.Loop() {
		began := time.Now()
		opened, err := Open(o)
		testkit.Must(b, err)
		testStore{opened, b}.holds(fmt.Sprint("h/", objects-1), "body")
		b.StopTimer()
		testkit.Eventually(b, "the index is complete", func() bool { return opened.Stats().DiskObjects == objects })
		indexed += time.Since(began)
		opened.Close()
		b.StartTimer()
	}
	b.ReportMetric(float64(indexed.Milliseconds())/float64(b.N), "ms-until-indexed")
}

func TestPurgeCoversEverySpellingOfAURL(t *testing.T) {
	spellings := []string{"h/%c3%a9/~%7b", "h/%C3%A9/%7e{", "h/é/%7E%7B"}
	for _, written := range spellings {
		for _, p := range []Purge{{URLs: []string{written}}, {Patterns: []Pattern{{Pattern: written + "*", CaseSensitive: true}}}} {
			s := open(t, Options{Memory: 1 << 20})
			for _, url := range append(spellings, "h/%C3%A9%2F~%7B") {
				s.put(url, []byte("x"))
			}
			testkit.Must(t, s.Purge(p))
			for _, url := range spellings {
				s.holds(url, "")
			}
			s.holds("h/%C3%A9%2F~%7B", "x")
		}
	}
}

func TestPurgeThatCannotBeSavedIsInForceAndSaysSo(t *testing.T) {
	dir := t.TempDir()
	s := openDir(t, dir)
	s.put("h/a", []byte("x"))
	testkit.Must(t, os.RemoveAll(dir+"/"+purgesDir))
	testkit.Must(t, os.WriteFile(dir+"/"+purgesDir, nil, 0o600))
	if s.Purge(Purge{URLs: []string{"h/a"}}) == nil {
		t.Error("the purge claims to outlast a restart")
	}
	s.holds("h/a", "")
}

// While two processes share the directory, the index of one lacks what the other writes, as it lacks everything just after a start.
func TestAFileThatIsNotYetIndexedIsKnownToBeThere(t *testing.T) {
	dir := t.TempDir()
	old := openDir(t, dir)
	successor := openDir(t, dir)
	old.put("h/a", []byte("x"))
	if !successor.Has("h/a") || successor.Has("h/b") {
		t.Errorf("it has the file that is there: %t; the one that is not: %t", successor.Has("h/a"), successor.Has("h/b"))
	}
}
