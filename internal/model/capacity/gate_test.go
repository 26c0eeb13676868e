package capacity

import (
	"math"
	"math/rand/v2"
	"strconv"
	"testing"
	"time"
)

// rig is the routers of one dCDN on a fake clock, polling and reporting to each other every second.
type rig struct {
	t     *testing.T
	gates []*Gate
	now   time.Time
	next  uint64
	// demand is each router's clients a second.
	demand []int
	// usage gives the reading from the clients admitted in the last second. NaN is a failed poll.
	usage func(admitted float64) float64
	// apart stops the routers' reports.
	apart bool
}

var steered = Limit{Soft: 800, Hard: 1000, Poll: time.Second, Granularity: time.Second}

func newRig(t *testing.T, limit Limit, demand ...int) *rig {
	r := &rig{t: t, now: time.Unix(1e9, 0), demand: demand, usage: func(admitted float64) float64 { return admitted }}
	for range demand {
		r.gates = append(r.gates, NewGate("east", limit))
	}
	return r
}

func constant(reading float64) func(float64) float64 { return func(float64) float64 { return reading } }

// run returns how many were admitted in the last second, and in the busiest.
func (r *rig) run(seconds int) (last, most float64) {
	for range seconds {
		last = 0
		for range time.Second / TickInterval {
			last += r.tick()
		}
		most = max(most, last)
		for i, g := range r.gates {
			if reading := r.usage(last); g.limit.Poll > 0 && math.IsNaN(reading) {
				g.Miss()
			} else if g.limit.Poll > 0 {
				g.Observe(r.now, reading)
			}
			r.report(i)
		}
	}
	return last, most
}

func (r *rig) tick() (admitted float64) {
	r.now = r.now.Add(TickInterval)
	for i, g := range r.gates {
		for range r.demand[i] / 10 {
			if r.next++; Admit(r.gates[i:i+1], r.next, HTTP).Refused == nil {
				admitted++
			}
		}
		g.Tick(r.now)
	}
	return admitted
}

func (r *rig) report(from int) {
	report := r.gates[from].Export(r.now)
	for to, g := range r.gates {
		if to != from && !r.apart {
			if err := g.Merge(r.now, strconv.Itoa(from), report); err != nil {
				r.t.Fatal(err)
			}
		}
	}
}

func (r *rig) share() float64 { return r.gates[0].Share() }

func (r *rig) wantState(want State) {
	r.t.Helper()
	if got := r.gates[0].Status().State; got != want {
		r.t.Errorf("the state is %s, want %s", got, want)
	}
}

func TestInlineUsageTakesTheLinearRule(t *testing.T) {
	for _, c := range []struct{ soft, hard, current, share float64 }{
		{80, 100, 0, 1}, {80, 100, 80, 1}, {80, 100, 85, 0.75}, {80, 100, 100, 0}, {80, 100, 1e18, 0},
		{100, 100, 99, 1}, {100, 100, 100, 0}, {0, 100, 50, 0.5}, {0, 0, 0, 0},
	} {
		status := NewGate("east", Limit{Soft: c.soft, Hard: c.hard, Current: c.current, HasCurrent: true}).Status()
		if status.Share != c.share || status.State != Inline {
			t.Errorf("%+v gives %+v", c, status)
		}
	}
}

func TestLimitWithoutAReadingAdmitsEveryoneUnlessItIsZero(t *testing.T) {
	r := newRig(t, Limit{Soft: 1, Hard: 1}, 1000)
	last, _ := r.run(3)
	near(t, "admitted", last, 1000, 0)
	r.wantState(Unmetered)
	r.gates[0].SetLimit(Limit{})
	near(t, "the share of a limit of 0", r.share(), 0, 0)
}

func TestStorageTelemetryTakesTheLinearRule(t *testing.T) {
	for _, kind := range []Kind{StorageSize, StorageObjects, CacheSize} {
		limit := steered
		limit.Kind = kind
		r := newRig(t, limit, 100)
		r.usage = constant(900)
		r.run(30)
		near(t, "the share under "+kind.String(), r.share(), 0.5, 0)
	}
}

func TestUsageSettlesAtTheSoftLimitAndFollowsANewOne(t *testing.T) {
	r := newRig(t, steered, 3000)
	last, _ := r.run(20)
	near(t, "usage", last, 800, 80)
	r.wantState(Live)
	lower := steered
	lower.Soft, lower.Hard = 400, 500
	r.gates[0].SetLimit(lower)
	last, _ = r.run(1)
	near(t, "usage a second after the limit was halved", last, 350, 100)
	last, _ = r.run(10)
	near(t, "usage under the new limit", last, 400, 50)
	r.demand[0] = 200
	r.run(10)
	near(t, "the share once demand has fallen", r.share(), 1, 0)
}

func TestUsageStaysALittleUnderASoftLimitThatIsAlsoTheHardOne(t *testing.T) {
	limit := steered
	limit.Soft, limit.Hard = 10000, 10000
	r := newRig(t, limit, 30000)
	r.run(15)
	last, most := r.run(30)
	near(t, "usage", last, 9400, 400)
	near(t, "the highest usage", most, 9500, 500)
}

func TestSurgeIsCutBeforeTelemetryShowsIt(t *testing.T) {
	r := newRig(t, steered, 400)
	r.run(10)
	r.demand[0] = 600 // any change shows that usage follows the counts, and how soon
	r.run(10)
	r.demand[0] = 4000
	for range 9 {
		r.tick()
	}
	if r.share() > 0.3 {
		t.Errorf("the share is still %v", r.share())
	}
}

// Usage that others cause does not answer to the share, and there may be no clients to count.
func TestUsageThatIgnoresTheShareClosesTheGateAndOpensItAgain(t *testing.T) {
	for _, demand := range []int{0, 10, 3000} {
		for _, readings := range [][2]float64{{1000, 0}, {1001, 400}, {5000, 100}, {1e300, 700}} {
			r := newRig(t, steered, demand)
			r.usage = constant(readings[1])
			r.run(10)
			before := r.share()
			r.usage = constant(readings[0])
			r.run(12)
			during := r.share()
			r.usage = constant(readings[1])
			r.run(30)
			if before != 1 || during != 0 || r.share() != 1 {
				t.Errorf("%d clients a second, readings %v: the share went from %v to %v to %v", demand, readings, before, during, r.share())
			}
		}
	}
}

func TestOneWildReadingIsSoonForgotten(t *testing.T) {
	r := newRig(t, steered, 400)
	r.run(20)
	honest := r.usage
	r.usage = constant(1e6)
	r.run(1)
	near(t, "the share after a wild reading", r.share(), 0.5, 0)
	r.usage = honest
	r.run(4)
	near(t, "the share soon after", r.share(), 1, 0)
}

func TestShareDoesNotRiseWhileTelemetryIsSilent(t *testing.T) {
	r := newRig(t, steered, 3000)
	r.run(20)
	honest := r.usage
	r.usage = constant(math.NaN())
	r.run(1)
	r.wantState(Stale)
	before := r.share()
	r.demand[0] = 100
	if r.run(60); r.share() > before {
		t.Errorf("the share rose from %v to %v", before, r.share())
	}
	r.demand[0] = 9000
	if last, _ := r.run(3); last > 1000 {
		t.Errorf("a surge in the dark let in %v a second", last)
	}
	r.demand[0], r.usage = 100, honest
	r.run(10)
	r.wantState(Live)
	near(t, "the share once readings are back", r.share(), 1, 0)
}

func TestOwnRedirectsHoldARequestsLimitWithNoTelemetry(t *testing.T) {
	r := newRig(t, Limit{Kind: Requests, Soft: 800, Hard: 1000}, 20000)
	last, most := r.run(15)
	near(t, "redirects a second", last, 800, 80)
	if most > 1000 {
		t.Errorf("%v redirects in one second", most)
	}
	r.wantState(Counted)
}

// Whatever a gate has been through, its share is a share, and it opens again when all is quiet.
func TestGateSurvivesAnyHistory(t *testing.T) {
	for seed := range uint64(60) {
		random := rand.New(rand.NewPCG(seed, 0))
		wild := func() float64 { return float64(min(1, random.IntN(6))) * math.Pow(10, 12*random.Float64()-3) }
		r := newRig(t, steered, 0, 0)
		for range 25 {
			switch g := r.gates[random.IntN(2)]; random.IntN(7) {
			case 0:
				limit := steered
				limit.Hard, limit.Latency = math.Round(wild()), time.Duration(random.IntN(3))*time.Second
				limit.Soft = math.Round(limit.Hard * random.Float64())
				g.SetLimit(limit)
			case 1:
				g.Resume(random.Float64())
			case 2:
				r.now = r.now.Add(time.Duration(random.IntN(1000)) * time.Second)
			case 3:
				r.demand[random.IntN(2)] = random.IntN(3) * random.IntN(500)
			case 4:
				r.apart = !r.apart
			default:
				r.usage = constant(wild())
			}
			r.run(1 + random.IntN(2))
			if own := r.gates[0].own; !(own >= 0 && own <= 1) {
				t.Fatalf("seed %d: the share is %v", seed, own)
			}
		}
		r.demand, r.apart, r.usage = []int{50, 50}, false, func(admitted float64) float64 { return admitted }
		for _, g := range r.gates {
			g.SetLimit(steered)
		}
		for seconds := 0; r.share() < 1; seconds++ {
			if r.run(1); seconds == 300 {
				t.Fatalf("seed %d: the share stays at %v", seed, r.share())
			}
		}
	}
}
