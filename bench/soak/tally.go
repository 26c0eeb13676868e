package main

import (
	"fmt"
	"io"
	"maps"
	"slices"
	"sync"
	"time"
)

// Each of these events must happen at least once, or the run fails for not having tested it.
const (
	dnsAnswers     = "DNS answers"
	redirects      = "redirects"
	wholeBodies    = "whole bodies"
	rangeBodies    = "ranges"
	overHTTPS1     = "bodies over HTTPS with HTTP/1.1"
	overHTTP2      = "bodies over HTTP/2"
	reloads        = "reloads"
	advertisements = "pushed advertisements"
	metadataPushes = "pushed metadata"
	purges         = "purges"
	originFaults   = "origin faults"
	kills          = "killed dCDNs"
	avoided        = "viewers kept from a killed dCDN"
	admitted       = "viewers admitted by a limit"
	shed           = "viewers shed by a limit"
)

var required = []string{
	dnsAnswers, redirects, wholeBodies, rangeBodies, overHTTPS1, overHTTP2,
	reloads, advertisements, metadataPushes, purges, originFaults, kills, avoided, shed,
}

// shownFaults is how many faults of each kind are printed.
const shownFaults = 10

// tally counts what was checked, and what was wrong.
type tally struct {
	began        time.Time
	mu           sync.Mutex
	count, wrong map[string]int
}

func newTally() *tally {
	return &tally{began: time.Now(), count: map[string]int{}, wrong: map[string]int{}}
}

func (t *tally) note(what string, fault error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.count[what]++
	if fault == nil {
		return
	}
	t.wrong[what]++
	if t.wrong[what] <= shownFaults {
		fmt.Printf("%s FAULT in %s: %v\n", time.Now().Format(time.TimeOnly), what, fault)
	}
}

func (t *tally) progress() string {
	t.mu.Lock()
	defer t.mu.Unlock()
	return fmt.Sprintf("%v: %d checks, %d faults", time.Since(t.began).Truncate(time.Minute), sum(t.count), sum(t.wrong))
}

func (t *tally) of(what string) int {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.count[what]
}

func sum(counts map[string]int) (total int) {
	for _, n := range counts {
		total += n
	}
	return total
}

// report prints the counts and returns the number of faults.
func (t *tally) report(out io.Writer) int {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, what := range required {
		if t.count[what] == 0 {
			t.count[what], t.wrong[what] = 0, 1
		}
	}
	fmt.Fprintln(out, "\n| What | Count | Faults |\n|---|--:|--:|")
	for _, what := range slices.Sorted(maps.Keys(t.count)) {
		fmt.Fprintf(out, "| %s | %d | %d |\n", what, t.count[what], t.wrong[what])
	}
	fmt.Fprintln(out)
	return sum(t.wrong)
}
