//go:build linux

package main

import (
	"cmp"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"time"
)

// A contender is a server and its figures, one for each round.
type contender struct {
	*server
	// costs are microseconds of the server's CPU for each checked answer, and rates are answers a second.
	costs, rates []float64
	p50s, p99s   []float64
}

func (l *lab) compare(row speedRow, r *report) error {
	subject, others := row.subject(l), row.others(l)
	builds := []*server{subject}
	if l.against != "" {
		other := l.asOtherBuild(row.subject(l))
		builds, others = append(builds, other), append(others, other)
	}
	if row.adjust != nil {
		for _, s := range builds {
			if err := row.adjust(l, s); err != nil {
				return err
			}
		}
	}
	var all []*contender
	for _, s := range append([]*server{subject}, others...) {
		if err := l.bringUp(s); err != nil {
			return err
		}
		all = append(all, &contender{server: s})
	}
	for range l.rounds {
		if err := l.costRound(all); err != nil {
			return err
		}
	}
	if row.verify != nil {
		if err := row.verify(subject, others[0]); err != nil {
			return err
		}
	}
	r.addSpeeds(row, all)
	if row.latency {
		for range (l.rounds + 3) / 4 {
			if err := l.latencyRound(all); err != nil {
				return err
			}
		}
		r.addLatencies(row, all)
	}
	if l.profiles != "" {
		return l.profile(subject, filepath.Join(l.profiles, row.name+".pprof"))
	}
	return nil
}

// asOtherBuild makes a Fingerpost run the binary that -against names.
func (l *lab) asOtherBuild(s *server) *server {
	s.name, s.command[0] = filepath.Base(l.against), l.against
	return s
}

// bringUp starts a server, fills its cache and warms it.
func (l *lab) bringUp(s *server) error {
	if err := l.install(s); err != nil {
		return err
	}
	if err := l.start(s); err != nil {
		return err
	}
	if err := l.fill(s); err != nil {
		return err
	}
	_, err := s.clients.run(l.ctx, load{duration: l.round})
	return s.blame(err)
}

func (l *lab) fill(s *server) (err error) {
	if s.work.objects > 0 {
		_, err = s.clients.run(l.ctx, load{answers: s.work.objects})
	}
	return s.blame(err)
}

// apply loads a server, and checks by the origin's count that the answers were all hits or all misses, as the workload says.
func (l *lab) apply(s *server, ld load) (outcome, error) {
	before := l.origin.requests.Load()
	o, err := s.clients.run(l.ctx, ld)
	fetched, want := int(l.origin.requests.Load()-before), 0
	if s.work.missing {
		want = o.answers
	}
	if err == nil && fetched != want {
		err = fmt.Errorf("%d answers took %d requests to the origin, not %d", o.answers, fetched, want)
	}
	return o, s.blame(err)
}

// costRound loads each server in turn. CPU is read before and after the whole round, so that what a
// server puts off (writing, evicting, collecting garbage) is charged to it too.
func (l *lab) costRound(all []*contender) error {
	before, answers := make([]time.Duration, len(all)), make([]int, len(all))
	for i, c := range all {
		before[i] = c.cpu()
	}
	for _, i := range rand.Perm(len(all)) {
		c := all[i]
		o, err := l.apply(c.server, load{duration: l.round})
		if err == nil && c.scraped {
			_, err = c.get("/metrics")
		}
		if err != nil {
			return err
		}
		answers[i], c.rates = o.answers, append(c.rates, float64(o.answers)/o.elapsed.Seconds())
	}
	for i, c := range all {
		c.costs = append(c.costs, microsecondsEach(c.cpu()-before[i], answers[i]))
	}
	return nil
}

func microsecondsEach(total time.Duration, answers int) float64 {
	return float64(total) / float64(time.Microsecond) / float64(answers)
}

func (c *contender) halfLoad() float64 { return quantile(c.rates, 0.5) / 2 }

func (l *lab) latencyRound(all []*contender) error {
	for _, i := range rand.Perm(len(all)) {
		c := all[i]
		o, err := l.apply(c.server, load{duration: l.round, rate: c.halfLoad()})
		if err != nil {
			return err
		}
		c.p50s, c.p99s = append(c.p50s, quantile(o.latencies, 0.5)), append(c.p99s, quantile(o.latencies, 0.99))
	}
	return nil
}

// profile runs after the rounds, since profiling has a cost of its own.
func (l *lab) profile(s *server, path string) error {
	const seconds = 5
	written := make(chan error, 1)
	go func() {
		profile, err := s.get(fmt.Sprint("/debug/pprof/profile?seconds=", seconds))
		if err = cmp.Or(err, os.MkdirAll(filepath.Dir(path), 0o755)); err == nil {
			err = os.WriteFile(path, profile, 0o644)
		}
		written <- err
	}()
	_, err := l.apply(s, load{duration: seconds * time.Second})
	return errors.Join(err, <-written)
}
