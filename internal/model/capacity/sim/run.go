package sim

import (
	"math"
	"math/rand/v2"
	"sort"
	"strconv"
	"time"

	"fingerpost/internal/model/capacity"
)

const (
	subnets = 8000
	poll    = 5 * time.Second
	// The hard limit, in concurrent viewers. A short request lasts a second.
	hardInRequests = 400
	hardInSessions = 6000
	fallback       = -1
)

// popular lists subnets, each in proportion to its viewers: the busiest has 400 times the quietest's.
var popular = func() []uint16 {
	cumulative := make([]float64, subnets)
	sum := 0.0
	for i := range cumulative {
		sum += 1 / float64(i+20)
		cumulative[i] = sum
	}
	list := make([]uint16, 1<<16)
	for i := range list {
		list[i] = uint16(sort.SearchFloat64s(cumulative, sum*float64(i)/float64(len(list))))
	}
	return list
}()

type world struct {
	Scenario
	random *rand.Rand
	// A step is dt seconds; the demand rises at step rise and falls at step fall.
	dt                    float64
	step, rise, fall, end int
	hard, stay            float64
	network               uint64 // makes the subnets, and so their hashes, differ by seed
	dcdns                 []*dcdn
	answers               [subnets]answer
}

// answer is what a subnet's resolver has cached.
type answer struct{ dcdn, expires int }

type dcdn struct {
	gates      []*capacity.Gate // one for each router
	viewers    int
	turnedAway int       // in this step
	leaving    []int     // by step
	total      []float64 // the sum of usage before each step
	// figure is the published reading, which is for the period that ends at step figureAt.
	figure   float64
	figureAt int
}

// Run plays the scenario.
func Run(s Scenario) Result {
	w := newWorld(s)
	trace := make([]Sample, 0, w.end)
	for ; w.step < w.end; w.step++ {
		demand := w.demand()
		w.arrive(demand)
		sample := Sample{At: float64(w.step-w.rise) * w.dt, Demand: demand + s.Background}
		for _, d := range w.dcdns {
			sample.Usage = float64(d.viewers)/w.hard + s.Background
			d.total[w.step+1] = d.total[w.step] + sample.Usage
			sample.TurnedAway, d.turnedAway = d.turnedAway > 0, 0
			d.viewers -= d.leaving[w.step]
			if !s.ColdStart || w.step >= w.rise {
				w.control(d)
			}
			sample.Share = d.gates[0].Share()
		}
		trace = append(trace, sample)
	}
	return w.judge(trace)
}

func newWorld(s Scenario) *world {
	w := &world{Scenario: s, random: rand.New(rand.NewPCG(s.Seed, uint64(s.Lag()))), dt: 1, hard: hardInRequests, stay: 1}
	w.network = w.random.Uint64()
	if s.Session > 0 {
		w.hard, w.stay = hardInSessions, s.Session.Seconds()
	}
	if s.Lag() < time.Minute {
		w.dt = capacity.TickInterval.Seconds()
	}
	lag := w.steps(s.Lag())
	w.rise = warmUp * lag
	w.fall = w.rise + overload*lag
	w.end = w.fall + recovery*lag
	count := 1
	if s.LoseOneOfThree {
		count = 3
	}
	for i := range count {
		d := &dcdn{leaving: make([]int, w.end), total: make([]float64, w.end+1)}
		for range max(1, s.Routers) {
			d.gates = append(d.gates, capacity.NewGate(strconv.Itoa(i), w.limit()))
		}
		w.dcdns = append(w.dcdns, d)
	}
	return w
}

func (w *world) steps(d time.Duration) int { return int(math.Round(d.Seconds() / w.dt)) }

func (w *world) limit() capacity.Limit {
	limit := capacity.Limit{Soft: w.Soft, Hard: 1}
	switch w.Rule {
	case OnOff:
		limit.Hard = w.Soft
	case Steered:
		limit.Poll, limit.TTL = poll, w.TTL
		if !w.Unadvertised {
			limit.Latency, limit.Granularity = w.Latency, w.Granularity
		}
	}
	return limit
}

func (w *world) stepped() bool { return w.step >= w.rise && w.step < w.fall }

func (w *world) demand() float64 {
	switch {
	case w.LoseOneOfThree:
		return 3 * 0.6
	case w.stepped():
		return w.Peak - w.Background
	}
	return w.Soft/2 - w.Background
}

// arrive brings one step's viewers, as a Poisson process.
func (w *world) arrive(demand float64) {
	expected := demand * w.hard / w.stay * w.dt
	for at := w.random.ExpFloat64(); at < expected; at += w.random.ExpFloat64() {
		chosen := w.resolve(int(popular[w.random.IntN(len(popular))]))
		if chosen == fallback {
			continue
		}
		stay := w.stay
		if w.MixedSessions {
			stay *= w.random.ExpFloat64()
		}
		d := w.dcdns[chosen]
		if w.TurnsAway && float64(d.viewers) >= w.hard {
			d.turnedAway++
			continue
		}
		d.viewers++
		if last := w.step + max(0, int(math.Round(stay/w.dt))-1); last < w.end {
			d.leaving[last]++
		}
	}
}

// resolve sends a viewer somewhere. Over DNS the router hears of it only if the subnet's
// answer has expired, so for busy subnets its counts do not grow with demand.
func (w *world) resolve(subnet int) int {
	if w.TTL == 0 {
		return w.route(subnet, capacity.HTTP)
	}
	cached := &w.answers[subnet]
	if w.step >= cached.expires {
		ttl := w.steps(w.TTL)
		if cached.expires == 0 {
			ttl = 1 + w.random.IntN(ttl) // resolvers did not all start with the run
		}
		*cached = answer{w.route(subnet, capacity.DNS), w.step + ttl}
	}
	return cached.dcdn
}

func (w *world) route(subnet int, mode capacity.Mode) int {
	key := w.network + uint64(subnet)
	count := len(w.dcdns)
	// Each subnet has its own order of equal dCDNs.
	first, stride := subnet%count, 1+subnet/count%2
	for try := range count {
		i := (first + try*stride) % count
		if w.LoseOneOfThree && i == 0 && w.stepped() {
			continue
		}
		gates := w.dcdns[i].gates
		router := w.random.IntN(len(gates))
		admit := capacity.Admit
		if w.ColdStart && w.step < w.rise {
			admit = capacity.Peek
		}
		if admit(gates[router:router+1], key, mode).Refused == nil {
			return i
		}
	}
	return fallback
}

// control does for one step what each router's monitor does.
func (w *world) control(d *dcdn) {
	now := time.Unix(1, 0).Add(time.Duration(float64(w.step+1) * w.dt * float64(time.Second)))
	for i, gate := range d.gates {
		gate.Tick(now)
		if (w.step+2*i)%w.steps(poll) != 0 {
			continue
		}
		if reading := w.reading(d); w.Rule == Steered {
			gate.Observe(now, reading)
		} else {
			limit := w.limit()
			limit.Current, limit.HasCurrent = reading, true
			gate.SetLimit(limit)
		}
	}
	if len(d.gates) > 1 && w.step%w.steps(time.Second) == 0 {
		Exchange(now, d.gates...)
	}
}

// Exchange has each router's gate report to all the others. A router's name is its index.
func Exchange(now time.Time, gates ...*capacity.Gate) {
	for i, from := range gates {
		report := from.Export(now)
		for _, to := range gates {
			if to == from {
				continue
			}
			if err := to.Merge(now, strconv.Itoa(i), report); err != nil {
				panic(err) // a gate cannot read its own kind's report
			}
		}
	}
}

// reading is the mean usage of the latest whole period that ended at least Latency ago.
func (w *world) reading(d *dcdn) float64 {
	period := w.steps(w.Granularity)
	end := (w.step + 1 - w.steps(w.Latency)) / period * period
	if end < period {
		return w.Background
	}
	if end != d.figureAt {
		d.figureAt = end
		d.figure = (d.total[end] - d.total[end-period]) / float64(period) * max(0, 1+w.Noise*w.random.NormFloat64())
		if w.random.Float64() < w.Wild {
			d.figure *= 10 * float64(w.random.IntN(2))
		}
	}
	return d.figure
}

func (w *world) judge(trace []Sample) Result {
	r := Result{Trace: trace}
	settling := settle * w.steps(w.Lag())
	for i, s := range trace[w.rise:w.fall] {
		r.Overshoot = max(r.Overshoot, s.Usage)
		if i < settling && s.overfull() {
			r.OvershootSeconds += w.dt
		}
	}
	settled := trace[w.rise+settling : w.fall]
	each := 1 / float64(len(settled))
	var meanShare, meanSquare float64
	for _, s := range settled {
		r.MeanOfSoft += each * s.Usage / w.Soft
		meanShare += each * s.Share
		meanSquare += each * s.Share * s.Share
		if s.overfull() {
			r.AboveHard += each
		}
	}
	r.Swing = math.Sqrt(max(0, meanSquare-meanShare*meanShare))
	for i, s := range trace[w.fall:] {
		if s.Share < 1 {
			r.Readmitted = float64(i+1) * w.dt
		}
	}
	return r
}
