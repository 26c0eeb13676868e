package main

import (
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
)

const diskFaults = "fingerpost_cache_storage_faults_total"

// resource is something that a process must not keep taking more of.
type resource struct {
	name, metric string
	unit         float64
	// slack, in units, is the growth that may be noise, beside allowedGrowth.
	slack float64
}

const allowedGrowth = 0.05

var resources = []resource{
	{"resident MiB", "process_resident_memory_bytes", 1 << 20, 4},
	{"goroutines", "go_goroutines", 1, 8},
	{"file descriptors", "process_open_fds", 1, 8},
}

type series struct {
	process  *process
	resource resource
}

type readings map[series][]float64

// lasting lists the processes that live through the whole run.
func (n *network) lasting() []*process { return []*process{n.router, n.east, n.isp} }

// metrics returns a process's series that have no labels.
func (n *network) metrics(p *process) (map[string]float64, error) {
	r, err := n.call(p, "GET /metrics", "")
	values := map[string]float64{}
	for line := range strings.Lines(r.body) {
		name, text, _ := strings.Cut(strings.TrimSpace(line), " ")
		if value, err := strconv.ParseFloat(text, 64); err == nil {
			values[name] = value
		}
	}
	return values, err
}

func (s *soak) read(all readings) {
	for _, p := range s.lasting() {
		values, err := s.metrics(p)
		s.tally.note("scrapes", err)
		for _, r := range resources {
			if value, present := values[r.metric]; present {
				all[series{p, r}] = append(all[series{p, r}], value/r.unit)
			}
		}
	}
}

// thirds returns the median of each third of a series. The first is the time in which caches fill.
func thirds(values []float64) (medians [3]float64) {
	for i := range medians {
		third := slices.Sorted(slices.Values(values[i*len(values)/3 : (i+1)*len(values)/3]))
		medians[i] = third[len(third)/2]
	}
	return medians
}

func (r resource) levelsOff(medians [3]float64) error {
	if medians[2] > medians[1]*(1+allowedGrowth)+r.slack {
		return fmt.Errorf("%s grew from %.0f to %.0f", r.name, medians[1], medians[2])
	}
	return nil
}

func (s *soak) judgeLevels(out io.Writer, all readings) {
	const levels = "resources that must level off"
	var table strings.Builder
	for _, p := range s.lasting() {
		for _, r := range resources {
			values := all[series{p, r}]
			if len(values) < 3 {
				s.tally.note(levels, fmt.Errorf("%s gave no readings of %s", p.name, r.metric))
				continue
			}
			medians := thirds(values)
			fmt.Fprintf(&table, "| %s | %s | %.0f | %.0f | %.0f | %.0f |\n", p.name, r.name, medians[0], medians[1], medians[2], slices.Max(values))
			err := r.levelsOff(medians)
			if err != nil {
				err = fmt.Errorf("%s: %w", p.name, err)
			}
			s.tally.note(levels, err)
		}
	}
	fmt.Fprint(out, "\n| Process | Median of | First third | Second | Last | Highest |\n|---|---|--:|--:|--:|--:|\n", table.String())
}
