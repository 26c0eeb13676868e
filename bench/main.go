//go:build linux

// Command bench measures the real `fingerpost serve` beside gdnsd, Knot, nginx and Varnish, on
// loopback, and prints Markdown tables. docs/performance.md gives the method. It needs Linux and two cores.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"log"
	"os"
	"os/signal"
	"path"
	"runtime"
	"slices"
	"strings"
	"syscall"
	"time"
)

type options struct {
	rounds                    int
	round                     time.Duration
	binary, against, profiles string
}

func main() {
	log.SetFlags(0)
	var o options
	patterns := flag.String("rows", "*", "the rows to run, as patterns separated by commas: "+strings.Join(rowNames(), " "))
	flag.IntVar(&o.rounds, "rounds", 20, "the number of rounds")
	flag.DurationVar(&o.round, "round", 300*time.Millisecond, "how long each server is loaded in a round")
	flag.StringVar(&o.binary, "binary", "", "measure this `file`, and not a build of the working tree")
	flag.StringVar(&o.against, "against", "", "also compare with another fingerpost, in this `file`")
	flag.StringVar(&o.profiles, "profiles", "", "write a CPU profile of each speed row into this `directory`")
	flag.Parse()
	names, err := selectRows(*patterns)
	if err == nil && (o.rounds < 1 || o.round <= 0 || flag.NArg() > 0) {
		err = errors.New("-rounds and -round must be positive, and there are no arguments but flags")
	}
	if err != nil {
		log.Print(err)
		os.Exit(2)
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err = run(ctx, o, names, os.Stdout)
	stop()
	if err != nil {
		log.Fatal(err)
	}
}

func rowNames() (names []string) {
	for _, row := range speedRows {
		names = append(names, row.name)
	}
	for _, row := range growthRows {
		names = append(names, row.name)
	}
	return names
}

func selectRows(patterns string) (names []string, err error) {
	for pattern := range strings.SplitSeq(patterns, ",") {
		before := len(names)
		for _, name := range rowNames() {
			if matched, _ := path.Match(pattern, name); matched {
				names = append(names, name)
			}
		}
		if len(names) == before {
			return nil, fmt.Errorf("no row matches %q: the rows are %s", pattern, strings.Join(rowNames(), " "))
		}
	}
	return names, nil
}

// run carries on past a row that fails, so that one missing peer does not cost the other figures.
func run(ctx context.Context, o options, names []string, out io.Writer) error {
	// Servers are told to end with the thread that started them.
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	l, err := newLab(ctx, o, slices.ContainsFunc(names, func(name string) bool { return strings.HasPrefix(name, "metrics-") }))
	if err != nil {
		return err
	}
	defer l.close()
	var r report
	var failures []error
	attempt := func(name string, measure func() error) {
		if !slices.Contains(names, name) || ctx.Err() != nil {
			return
		}
		began := time.Now()
		if err := measure(); err != nil {
			failures = append(failures, fmt.Errorf("%s: %w", name, err))
		}
		l.clear()
		log.Printf("%s took %.0f s", name, time.Since(began).Seconds())
	}
	for _, row := range speedRows {
		attempt(row.name, func() error { return l.compare(row, &r) })
	}
	for _, row := range growthRows {
		attempt(row.name, func() error { return l.grow(row, &r) })
	}
	r.print(out, o)
	return errors.Join(append(failures, ctx.Err())...)
}
