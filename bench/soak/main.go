// Command soak runs a router and three cache nodes on loopback under mixed DNS, redirect and cache load,
// with reloads, pushes, purges, origin faults, a full disk and a killed dCDN. It checks every answer and
// body, and that memory, goroutines and file descriptors level off. It exits 1 if anything is wrong.
package main

import (
	"context"
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"os/signal"
	"path/filepath"
	"sync"
	"syscall"
	"time"

	"fingerpost/internal/base/timing"
)

// settled is the shortest run in which caches fill and the admitted share settles.
const settled = 3 * time.Minute

// soak is one run.
type soak struct {
	*network
	origin *origin
	tally  *tally
	// These are the versions of two advertisements and the metadata, which keep changing.
	pushed, reloaded, hosts change
	outage                  outage
}

// options are the flags.
type options struct {
	duration time.Duration
	rate     int
	binary   string
	seed     uint64
	cluster  bool
}

func main() {
	var o options
	flag.DurationVar(&o.duration, "duration", 20*time.Minute, "how long the load runs; at least 1m")
	flag.IntVar(&o.rate, "rate", 500, "viewers a second; each makes a DNS query, follows a redirect and fetches an object")
	flag.StringVar(&o.binary, "binary", "./fingerpost", "the program to soak")
	flag.Uint64Var(&o.seed, "seed", 1, "seeds what the viewers ask for")
	flag.BoolVar(&o.cluster, "cluster", false, "makes each process the member of a cluster, so that pushes and purges go through NATS")
	flag.Parse()
	if o.duration < time.Minute || o.rate < 1 || flag.NArg() > 0 {
		flag.Usage()
		os.Exit(2)
	}
	if err := run(o); err != nil {
		fmt.Fprintln(os.Stderr, "soak:", err)
		os.Exit(1)
	}
	fmt.Println("The soak is clean.")
}

func run(o options) error {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	binary, err := filepath.Abs(o.binary)
	if err != nil {
		return err
	}
	dir, err := os.MkdirTemp("", "fingerpost-soak-")
	if err != nil {
		return err
	}
	s := &soak{tally: newTally()}
	s.origin, err = startOrigin(s.tally)
	if err != nil {
		return err
	}
	defer s.origin.server.Close()
	s.network = &network{binary: binary, dir: dir, source: s.origin.addr}
	if o.cluster {
		nats, err := startNATS(dir)
		if err != nil {
			return err
		}
		defer nats.Shutdown()
		s.nats = nats.ClientURL()
	}
	if err := s.lay(o.rate); err != nil {
		return err
	}
	defer s.kill()
	if err := s.start(); err != nil {
		return fmt.Errorf("%w; the logs are in %s", err, dir)
	}
	fmt.Printf("Soaking for %v at %d viewers a second, in %s.\nThe full disk is %s.\n\n", o.duration, o.rate, dir, s.fullDisk)

	readings := s.load(ctx, o.duration, o.rate, o.seed)
	if ctx.Err() != nil {
		return fmt.Errorf("interrupted; the logs are in %s", dir)
	}
	if o.duration >= settled {
		s.judgeLevels(os.Stdout, readings)
		s.judgeLimit(o.duration, o.rate)
	} else {
		fmt.Printf("Levels and the admitted share are judged only in runs of %v or more.\n", settled)
	}
	s.finish()
	if faults := s.tally.report(os.Stdout); faults > 0 {
		return fmt.Errorf("%d faults; the logs are in %s", faults, dir)
	}
	return os.RemoveAll(dir)
}

// load runs the viewers and the disturbances, and meanwhile reads the processes' resources.
func (s *soak) load(ctx context.Context, duration time.Duration, rate int, seed uint64) readings {
	ctx, cancel := context.WithTimeout(ctx, duration)
	defer cancel()
	var running sync.WaitGroup
	defer running.Wait()
	repeat := func(pause time.Duration, do func()) { running.Go(func() { every(ctx, pause, do) }) }
	for i := range viewers {
		v := s.newViewer(rand.New(rand.NewPCG(seed, uint64(i))), protocols[i%len(protocols)])
		repeat(viewers*time.Second/time.Duration(rate), v.visit)
	}
	repeat(time.Second, s.pushAdvertisement)
	repeat(3*time.Second, s.reload)
	repeat(5*time.Second, s.pushMetadata)
	repeat(time.Second, s.purge)
	repeat(20*time.Second, s.killWest)
	repeat(time.Minute, func() { fmt.Println(s.tally.progress()) })
	all := readings{}
	every(ctx, duration/150, func() { s.read(all) })
	return all
}

// every calls do at each interval, from a random start so that the callers do not march in step.
func every(ctx context.Context, interval time.Duration, do func()) {
	time.Sleep(rand.N(min(interval, time.Second)))
	timing.Every(ctx, interval, do)
}

// judgeLimit checks that isp got about as many viewers as its limit allows.
func (s *soak) judgeLimit(duration time.Duration, rate int) {
	// Each viewer asks twice.
	if in, want := s.tally.of(admitted)/2, int(duration.Seconds())*softLimit(rate); in > want*5/4 || s.tally.of(shed) > 3*s.tally.of(admitted) {
		s.tally.note(admitted, fmt.Errorf("%d were admitted, where the limit allows about %d", in, want))
	}
}

// finish checks that the disk did fill up, and that every process stops cleanly.
func (s *soak) finish() {
	metrics, err := s.metrics(s.east)
	if err == nil && metrics[diskFaults] == 0 {
		err = fmt.Errorf("%s of east is 0", diskFaults)
	}
	s.tally.note("the disk was full", err)
	for _, p := range []*process{s.east, s.west, s.isp, s.router} {
		s.tally.note("clean exits", p.stop())
	}
}
