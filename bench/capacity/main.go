// Command capacity runs the capacity controller's simulation, prints its figures and draws its plot.
// It uses a fake clock, so the results do not depend on the machine's speed or load.
// It exits 1 if the controller falls short in a standard scenario.
package main

import (
	"flag"
	"fmt"
	"io"
	"os"
	"runtime"
	"slices"
	"strings"
	"sync"

	"fingerpost/internal/model/capacity/sim"
)

func main() {
	seeds := flag.Uint64("seeds", 5, "runs of each scenario; the tables show the worst")
	variants := flag.Bool("variants", false, "also run each scenario under harder conditions")
	plot := flag.String("plot", "docs/images/capacity.svg", "where to write the plot; empty for nowhere")
	flag.Parse()
	if *seeds == 0 || flag.NArg() > 0 {
		flag.Usage()
		os.Exit(2)
	}
	faults := printStandard(os.Stdout, *seeds)
	if *variants {
		printVariants(os.Stdout, *seeds)
	}
	if *plot != "" {
		if err := os.WriteFile(*plot, draw(), 0o644); err != nil {
			faults = append(faults, err.Error())
		}
	}
	if len(faults) > 0 {
		fmt.Fprintln(os.Stderr, strings.Join(faults, "\n"))
		os.Exit(1)
	}
}

// outcome is the worst of each figure over several seeds.
type outcome struct {
	sim.Result
	faults []string
	held   int
}

func run(s sim.Scenario, seeds uint64) outcome {
	results := make([]sim.Result, seeds)
	var running sync.WaitGroup
	cores := make(chan struct{}, runtime.GOMAXPROCS(0))
	for i := range seeds {
		cores <- struct{}{}
		running.Go(func() {
			seeded := s
			seeded.Seed = i + 1
			results[i] = sim.Run(seeded)
			<-cores
		})
	}
	running.Wait()
	worst := outcome{Result: results[0]}
	for i, r := range results {
		worst.AboveHard, worst.MeanOfSoft = max(worst.AboveHard, r.AboveHard), min(worst.MeanOfSoft, r.MeanOfSoft)
		worst.Overshoot, worst.OvershootSeconds = max(worst.Overshoot, r.Overshoot), max(worst.OvershootSeconds, r.OvershootSeconds)
		worst.Readmitted = max(worst.Readmitted, r.Readmitted)
		if faults := r.Faults(s); faults != nil {
			worst.faults = append(worst.faults, fmt.Sprintf("%v, seed %d: %s", s, i+1, strings.Join(faults, "; ")))
		} else {
			worst.held++
		}
	}
	return worst
}

func under(rule sim.Rule, s sim.Scenario) sim.Scenario {
	s.Rule = rule
	return s
}

func printStandard(out io.Writer, seeds uint64) (faults []string) {
	fmt.Fprintf(out, "Demand steps to 3x the hard limit and falls back. The worst of %d seeds.\n\n", seeds)
	fmt.Fprintln(out, "| Scenario | Total lag | Above hard | Mean, of soft | First overshoot | All admitted after | On/off: above hard | Linear: above hard |")
	fmt.Fprintln(out, "|---|--:|--:|--:|--:|--:|--:|--:|")
	for _, s := range sim.Standard() {
		o := run(s, seeds)
		overshoot := fmt.Sprintf("%.1fx for %.0f s", o.Overshoot, o.OvershootSeconds)
		if o.OvershootSeconds == 0 {
			overshoot = "none"
		}
		fmt.Fprintf(out, "| %v | %.0f s | %.1f%% | %.0f%% | %s | %.0f s | %.0f%% | %.0f%% |\n",
			s, s.Lag().Seconds(), 100*o.AboveHard, 100*o.MeanOfSoft, overshoot, o.Readmitted,
			100*run(under(sim.OnOff, s), seeds).AboveHard, 100*run(under(sim.Linear, s), seeds).AboveHard)
		faults = append(faults, o.faults...)
	}
	return faults
}

func printVariants(out io.Writer, seeds uint64) {
	var names []string
	outcomes := map[string][]outcome{}
	for _, standard := range sim.Standard() {
		for _, s := range standard.Variants() {
			if !slices.Contains(names, s.Variant) {
				names = append(names, s.Variant)
			}
			outcomes[s.Variant] = append(outcomes[s.Variant], run(s, seeds))
		}
	}
	fmt.Fprintln(out, "\n| Condition | Runs that meet all three goals | Worst time above hard | Worst mean, of soft |")
	fmt.Fprintln(out, "|---|--:|--:|--:|")
	for _, name := range names {
		held, above, mean := 0, 0.0, outcomes[name][0].MeanOfSoft
		for _, o := range outcomes[name] {
			held, above, mean = held+o.held, max(above, o.AboveHard), min(mean, o.MeanOfSoft)
		}
		fmt.Fprintf(out, "| %s | %d of %d | %.1f%% | %.0f%% |\n", name, held, int(seeds)*len(outcomes[name]), 100*above, 100*mean)
	}
}
