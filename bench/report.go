//go:build linux

package main

import (
	"fmt"
	"io"
	"os"
	"runtime"
	"slices"
	"strings"
)

// A report holds the lines of three Markdown tables.
type report struct{ speeds, latencies, growth []string }

func (r *report) addSpeeds(row speedRow, all []*contender) {
	subject := all[0]
	for _, other := range all[1:] {
		ratios := make([]float64, len(subject.costs))
		for round := range ratios {
			ratios[round] = other.costs[round] / subject.costs[round]
		}
		r.speeds = append(r.speeds, line(row.work, other.name, spread("%.3f", ratios),
			fmt.Sprintf("%.1f", quantile(subject.costs, 0.5)), fmt.Sprintf("%.1f", quantile(other.costs, 0.5))))
	}
}

func (r *report) addLatencies(row speedRow, all []*contender) {
	for _, c := range all {
		r.latencies = append(r.latencies, line(row.work, c.name, fmt.Sprintf("%.0f", c.halfLoad()), fmt.Sprintf("%.0f", quantile(c.p50s, 0.5)), spread("%.0f", c.p99s)))
	}
}

func (r *report) addGrowth(input string, size int, starts []startCost) {
	var seconds, cpuSeconds, resident, peak, costs []float64
	for _, f := range starts {
		seconds, cpuSeconds = append(seconds, f.seconds), append(cpuSeconds, f.cpuSeconds)
		resident, peak, costs = append(resident, f.resident), append(peak, f.peak), append(costs, f.cost)
	}
	median := func(format string, values []float64) string { return fmt.Sprintf(format, quantile(values, 0.5)) }
	r.growth = append(r.growth, line(input, fmt.Sprint(size), spread("%.2f", seconds), median("%.2f", cpuSeconds),
		spread("%.0f", resident), median("%.0f", peak), median("%.1f", costs)))
}

func (r *report) print(out io.Writer, o options) {
	info, _ := os.ReadFile("/proc/cpuinfo")
	_, model, _ := strings.Cut(string(info), "model name\t: ")
	model, _, _ = strings.Cut(model, "\n")
	fmt.Fprintf(out, "%s, %d cores, %s; %d rounds of %s.\n", strings.TrimSpace(model+" "+runtime.GOARCH), runtime.NumCPU(), runtime.Version(), o.rounds, o.round)
	printTable(out, r.speeds, "Work", "Against", "Speed (quartiles)", "Our CPU, µs", "Its CPU, µs")
	printTable(out, r.latencies, "Work at half load", "Server", "Answers a second", "Median, µs", "p99, µs (quartiles)")
	printTable(out, r.growth, "Input", "Count", "Load, s (quartiles)", "Load, CPU s", "Resident, MiB (quartiles)", "Peak, MiB", "CPU an answer, µs")
}

func printTable(out io.Writer, lines []string, headings ...string) {
	if len(lines) > 0 {
		fmt.Fprintf(out, "\n%s|%s\n%s", line(headings...), strings.Repeat("---|", len(headings)), strings.Join(lines, ""))
	}
}

func line(cells ...string) string { return "| " + strings.Join(cells, " | ") + " |\n" }

func spread(format string, values []float64) string {
	return fmt.Sprintf(format+" ("+format+" to "+format+")", quantile(values, 0.5), quantile(values, 0.25), quantile(values, 0.75))
}

// quantile interpolates between the two nearest values.
func quantile(values []float64, q float64) float64 {
	sorted := slices.Sorted(slices.Values(values))
	position := q * float64(len(sorted)-1)
	below := int(position)
	return sorted[below] + (position-float64(below))*(sorted[min(below+1, len(sorted)-1)]-sorted[below])
}
