package monitor

import (
	"cmp"
	"context"
	"net/http"
	"slices"
	"sync"
	"time"

	"fingerpost/internal/model/capacity"
)

const (
	defaultPoll  = 5 * time.Second
	defaultCount = 2
	probeTimeout = 2 * time.Second
)

// setup is how one dCDN is watched under one configuration and advertisement. It is immutable once it is in force.
type setup struct {
	DCDN
	*limitSet
	dnsTTL time.Duration
	// router is the Monitor's id.
	router string
	// unenforced says, by position, why a limit does not hold for all its clients. warnings sums that up.
	unenforced map[int]string
	warnings   []string
}

// Plan is a set of dCDNs that is ready to be watched. Until Commit it changes nothing that is live.
type Plan struct {
	monitor *Monitor
	entries []*entry
	byName  map[string]*entry
}

type entry struct {
	watch *watch
	setup *setup
	// base is the limits that were in force when the entry was made.
	base *limitSet
	// unread are the limits with telemetry whose gates are new, and so have no reading yet.
	unread []*limit
	// check is the result of Probe's health check, or nil if it made none.
	check *healthResult
}

// Prepare plans to watch dcdns. A dCDN or a limit that is already watched keeps all that is known of it.
// So does one that is in an earlier plan, which was probed and not committed.
// A dCDN whose advertisement is the same pointer as before costs nothing for its limits.
func (m *Monitor) Prepare(dcdns []DCDN, dnsTTL time.Duration, earlier ...*Plan) *Plan {
	plan, watched := &Plan{monitor: m, byName: make(map[string]*entry, len(dcdns))}, m.watched.Load()
	for _, d := range dcdns {
		d.Poll, d.Rise, d.Fall = cmp.Or(d.Poll, defaultPoll), cmp.Or(d.Rise, defaultCount), cmp.Or(d.Fall, defaultCount)
		d.Client = cmp.Or(d.Client, http.DefaultClient)
		d.Prometheus.Client = cmp.Or(d.Prometheus.Client, d.Client)
		e := &entry{watch: watched.byName[d.Name], setup: &setup{DCDN: d, dnsTTL: dnsTTL, router: m.id}}
		probed := e.takeOver(earlier)
		if e.watch == nil {
			e.watch = newWatch(d.Name, m.log)
		}
		m.findLimits(e, probed)
		plan.entries, plan.byName[d.Name] = append(plan.entries, e), e
	}
	return plan
}

// takeOver gives e what earlier plans have learnt of its dCDN, and returns their entries for it, the latest first.
func (e *entry) takeOver(earlier []*Plan) (entries []*entry) {
	for _, p := range earlier {
		old := p.byName[e.setup.Name]
		if old == nil {
			continue
		}
		// A watch that has been committed is either in force, and so already found, or has been stopped for good.
		if e.watch == nil && old.watch.setup.Load().Name == "" {
			e.watch = old.watch
		}
		if old.check != nil && old.setup.Health == e.setup.Health {
			e.check = old.check
		}
		entries = slices.Insert(entries, 0, old)
	}
	return entries
}

// findLimits gives e the limits in force or those of an earlier plan, if they are the same, and otherwise makes them.
func (m *Monitor) findLimits(e *entry, earlier []*entry) {
	live := e.watch.setup.Load()
	e.base = live.limitSet
	known := []*setup{live}
	if live.sameLimits(e.setup.DCDN, e.setup.dnsTTL) {
		e.setup.limitSet = live.limitSet
		return
	}
	for _, old := range earlier {
		if old.base == e.base && old.setup.sameLimits(e.setup.DCDN, e.setup.dnsTTL) {
			e.setup.limitSet = old.setup.limitSet
			return
		}
		known = append(known, old.setup)
	}
	m.makeLimits(e, known)
}

// makeLimits gives each limit of e its gate from the first of the known setups that has one, or else a new one.
func (m *Monitor) makeLimits(e *entry, known []*setup) {
	set := limitsOf(e.setup.DCDN, e.setup.dnsTTL)
	for i, l := range set.limits {
		for _, s := range known {
			l.gate = cmp.Or(l.gate, s.byKey[l.key])
		}
		if l.gate == nil {
			l.gate = capacity.NewGate(e.setup.Name, l.figures)
			m.memory.resume(e.setup.Name, l)
			if l.figures.Poll > 0 {
				e.unread = append(e.unread, l)
			}
		}
		set.gates[i], set.byKey[l.key] = l.gate, l.gate
	}
	e.setup.limitSet = set
}

// State returns the live flags of one of the planned dCDNs.
func (p *Plan) State(name string) *capacity.DCDN { return &p.byName[name].watch.state }

// Gates returns a gate for each limit in the advertisement of one of the planned dCDNs. The caller must not change the list.
func (p *Plan) Gates(name string) []*capacity.Gate { return p.byName[name].setup.gates }

// Probe makes the first health check and takes the first readings of whatever is new, so that
// the first answer does not send a client to a dCDN that is down or full. It waits two seconds at most.
func (p *Plan) Probe(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, probeTimeout)
	defer cancel()
	var probes sync.WaitGroup
	for _, e := range p.entries {
		live := e.watch.setup.Load()
		if e.check == nil && e.setup.Health != "" && e.setup.Health != live.Health {
			probes.Go(func() {
				e.check = new(checkHealth(ctx, e.setup))
				if live.Name == "" {
					e.watch.state.SetHealthy(e.check.err == nil) // nothing is routed by it yet
				}
			})
		}
		if len(e.unread) > 0 {
			unread := &setup{DCDN: e.setup.DCDN, limitSet: &limitSet{metered: e.unread}, router: e.setup.router}
			probes.Go(func() { pollTelemetry(ctx, unread).feed() })
			probes.Go(func() { pollPrometheus(ctx, unread).feed() })
		}
	}
	probes.Wait()
}

// Commit starts to watch the planned dCDNs, and stops watching all others. It waits for no poll to end.
func (p *Plan) Commit() {
	m := p.monitor
	next := &watchList{byName: make(map[string]*watch, len(p.entries))}
	for _, e := range p.entries {
		next.inOrder, next.byName[e.watch.name] = append(next.inOrder, e.watch), e.watch
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.closed {
		return
	}
	for _, old := range m.current() {
		if next.byName[old.name] != old {
			old.cancel()
		}
	}
	for _, e := range p.entries {
		m.apply(e)
	}
	m.watched.Store(next)
	m.memory.keep(next.inOrder)
}
