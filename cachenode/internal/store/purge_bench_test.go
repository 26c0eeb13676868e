package store

import (
	"fmt"
	"log/slog"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"fingerpost/internal/test/testkit"
)

// BenchmarkPatternPurgeAmongAMillion purges a tenth of a million objects while a viewer hits the others.
// One operation runs from the purge to the first miss. The hits are timed until the sweep has freed the room.
func BenchmarkPatternPurgeAmongAMillion(b *testing.B) {
	const objects, shows = 1_000_000, 10
	s, err := Open(Options{Memory: 2 << 30, Logger: slog.New(slog.DiscardHandler)})
	testkit.Must(b, err)
	defer s.Close()
	keys := make([]string, objects)
	for i := range keys {
		keys[i] = fmt.Sprintf("video.example/show-%d/1080p/segment-%d.ts", i%shows, i)
	}
	fill := func(step int) {
		epoch := s.Lease()
		defer s.EndLease(epoch)
		for i := 0; i < objects; i += step {
			s.Put(keys[i], Record{Label: Label{URL: keys[i], Key: keys[i], Epoch: epoch}}, nil)
		}
	}
	fill(1)
	swept := func() bool {
		count, _ := s.purges.pending()
		return count == 0
	}

	var hits []time.Duration
	var effect, freed time.Duration
	for b.Loop() {
		began := time.Now()
		testkit.Must(b, s.Purge(Purge{Patterns: []Pattern{{Pattern: "video.example/show-0/*.ts"}}}))
		if s.Get(keys[objects-shows]) != nil {
			b.Fatal("a purged object was found")
		}
		effect += time.Since(began)
		for !swept() {
			key, asked := keys[rand.N(objects/shows)*shows+1+rand.N(shows-1)], time.Now()
			if s.Get(key) == nil {
				b.Fatalf("%s is gone", key)
			}
			hits = append(hits, time.Since(asked))
		}
		freed += time.Since(began)
		fill(shows)
	}
	slices.Sort(hits)
	b.ReportMetric(float64(effect.Nanoseconds())/float64(b.N), "ns/op")
	b.ReportMetric(freed.Seconds()/float64(b.N), "s-until-freed")
	b.ReportMetric(float64(hits[len(hits)*999/1000].Nanoseconds()), "ns/hit-p99.9")
	b.ReportMetric(float64(hits[len(hits)-1].Microseconds()), "µs/hit-max")
}
