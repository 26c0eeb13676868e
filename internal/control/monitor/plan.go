package monitor

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync"
	"time"

	"fingerpost/internal/model/capacity"
	"fingerpost/internal/model/cdni"
)

const (
	defaultPoll  = 5 * time.Second
	defaultCount = 2
	probeTimeout = 2 * time.Second
)

// setup is how one dCDN is watched under one configuration and advertisement. It is immutable.
type setup struct {
	DCDN
	limits []limit
	// router is the Monitor's id.
	router string
}

// limit is an advertised limit, its gate, and where its readings come from.
type limit struct {
	*cdni.Limit
	// key is the same for the same limit in the next advertisement, and on other routers.
	key     string
	gate    *capacity.Gate
	figures capacity.Limit
	// query is its PromQL. Without one, polled says whether the telemetry URL serves it.
	query  string
	polled bool
}

// Plan is a set of dCDNs that is ready to be watched. Until Commit it changes nothing that is live.
type Plan struct {
	monitor *Monitor
	entries []*entry
}

type entry struct {
	watch *watch
	setup *setup
	// unread are the gates that are new, and so have no reading yet.
	unread []limit
	// checked says that Probe checked the health, with the result in checkErr.
	checked  bool
	checkErr error
}

// Prepare plans to watch dcdns. A dCDN or a limit that is already watched keeps all that is known of it.
// So does one that is in an earlier plan, which was probed and not committed.
func (m *Monitor) Prepare(dcdns []DCDN, dnsTTL time.Duration, earlier ...*Plan) *Plan {
	plan := &Plan{monitor: m}
	for _, d := range dcdns {
		d.Poll, d.Rise, d.Fall = cmp.Or(d.Poll, defaultPoll), cmp.Or(d.Rise, defaultCount), cmp.Or(d.Fall, defaultCount)
		d.Client = cmp.Or(d.Client, http.DefaultClient)
		d.Prometheus.Client = cmp.Or(d.Prometheus.Client, d.Client)
		e := &entry{watch: m.find(d.Name), setup: &setup{DCDN: d, limits: limitsOf(d, dnsTTL), router: m.id}}
		gates := map[string]*capacity.Gate{}
		for _, p := range earlier {
			e.takeOver(p, gates)
		}
		if e.watch == nil {
			e.watch = newWatch(d.Name, m.log)
		}
		for _, l := range e.watch.setup.Load().limits {
			gates[l.key] = l.gate
		}
		for i := range e.setup.limits {
			l := &e.setup.limits[i]
			if l.gate = gates[l.key]; l.gate == nil {
				l.gate = capacity.NewGate(d.Name, l.figures)
				m.memory.resume(d.Name, *l)
				e.unread = append(e.unread, *l)
			}
		}
		plan.entries = append(plan.entries, e)
	}
	return plan
}

// takeOver gives e what an earlier plan has learnt of its dCDN, and adds that plan's gates to gates.
func (e *entry) takeOver(earlier *Plan, gates map[string]*capacity.Gate) {
	for _, old := range earlier.entries {
		if old.setup.Name != e.setup.Name {
			continue
		}
		e.watch = cmp.Or(e.watch, old.watch)
		if old.checked && old.setup.Health == e.setup.Health {
			e.checked, e.checkErr = true, old.checkErr
		}
		for _, l := range old.setup.limits {
			gates[l.key] = l.gate
		}
	}
}

func limitsOf(d DCDN, dnsTTL time.Duration) []limit {
	if d.Advertisement == nil {
		return nil
	}
	var limits []limit
	seen, metrics := map[string]int{}, d.Advertisement.Metrics()
	for _, advertised := range d.Advertisement.Limits {
		l := limit{Limit: advertised, key: keyOf(advertised), figures: capacity.LimitOf(advertised)}
		if seen[l.key]++; seen[l.key] > 1 {
			l.key += fmt.Sprintf(" #%d", seen[l.key])
		}
		l.query = d.Prometheus.Queries[queryName(d.Prometheus, advertised)]
		l.polled = l.query == "" && d.Telemetry != "" && l.Source != nil
		if l.query != "" || l.polled {
			l.figures.Poll, l.figures.TTL = d.Poll, dnsTTL
		}
		if l.Source != nil && metrics[*l.Source] != nil {
			l.figures.Latency, l.figures.Granularity = metrics[*l.Source].Latency, metrics[*l.Source].Granularity
		}
		limits = append(limits, l)
	}
	return limits
}

// keyOf names a limit by all but its figures.
func keyOf(l *cdni.Limit) string {
	parts := []string{string(l.Type)}
	if l.ID != "" {
		parts = append(parts, "id="+l.ID)
	}
	if l.Scope != nil {
		parts = append(parts, scopeKey(l.Scope))
	}
	if l.Source != nil {
		parts = append(parts, "metric="+metricName(*l.Source))
	}
	return strings.Join(parts, " ")
}

func scopeKey(scope *cdni.LimitScope) string {
	if scope == nil {
		return ""
	}
	return string(scope.Type) + "=" + strings.Join(slices.Sorted(slices.Values(scope.Values)), ",")
}

func metricName(source cdni.MetricName) string { return source.ID + "/" + source.Metric }

// queryName returns the most exact name under which p has a query for l, or "".
func queryName(p Prometheus, l *cdni.Limit) string {
	names := []string{l.ID}
	if l.Source != nil {
		names = []string{metricName(*l.Source), l.Source.Metric, l.ID}
	}
	for _, name := range names {
		if p.Queries[name] != "" {
			return name
		}
	}
	return ""
}

func (p *Plan) find(name string) *entry {
	return p.entries[slices.IndexFunc(p.entries, func(e *entry) bool { return e.watch.name == name })]
}

// State returns the live flags of one of the planned dCDNs.
func (p *Plan) State(name string) *capacity.DCDN { return &p.find(name).watch.state }

// Gates returns a gate for each limit in the advertisement of one of the planned dCDNs.
func (p *Plan) Gates(name string) []*capacity.Gate {
	var gates []*capacity.Gate
	for _, l := range p.find(name).setup.limits {
		gates = append(gates, l.gate)
	}
	return gates
}

// Probe makes the first health check and takes the first readings of whatever is new, so that
// the first answer does not send a client to a dCDN that is down or full. It waits two seconds at most.
func (p *Plan) Probe(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, probeTimeout)
	defer cancel()
	var probes sync.WaitGroup
	for _, e := range p.entries {
		live := e.watch.setup.Load()
		if e.setup.Health != "" && e.setup.Health != live.Health {
			probes.Go(func() {
				e.checked, e.checkErr = true, checkHealth(ctx, e.setup)
				if live.Name == "" {
					e.watch.state.SetHealthy(e.checkErr == nil) // nothing is routed by it yet
				}
			})
		}
		if len(e.unread) > 0 {
			unread := &setup{DCDN: e.setup.DCDN, limits: e.unread, router: e.setup.router}
			probes.Go(func() { pollTelemetry(ctx, unread).feed() })
			probes.Go(func() { pollPrometheus(ctx, unread).feed() })
		}
	}
	probes.Wait()
}

// Commit starts to watch the planned dCDNs, and stops watching all others.
func (p *Plan) Commit() {
	m := p.monitor
	watches := make([]*watch, len(p.entries))
	for i, e := range p.entries {
		watches[i] = e.watch
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.closed {
		return
	}
	for _, old := range m.watches {
		if !slices.Contains(watches, old) {
			old.stop()
		}
	}
	for _, e := range p.entries {
		e.watch.apply(e)
	}
	m.watches = watches
	m.shareLimits()
	m.memory.keep(watches)
}
