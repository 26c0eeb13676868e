package routerrole

import (
	"context"
	"maps"
	"time"

	"fingerpost/dnsrr"
	"fingerpost/internal/base/diag"
	"fingerpost/internal/control/config"
	"fingerpost/internal/control/drains"
	"fingerpost/internal/control/feed"
	"fingerpost/internal/control/inputs"
	"fingerpost/internal/control/live"
	"fingerpost/internal/control/monitor"
	"fingerpost/internal/model/capacity"
	"fingerpost/internal/model/cdni"
	"fingerpost/internal/model/route"
)

// Routing is all that the router builds from one set of inputs. It does not change.
type Routing struct {
	config *config.Config
	// plan is all that a probe makes.
	plan   *monitor.Plan
	dcdns  map[string]*capacity.DCDN
	routes *route.Snapshot
	dns    *dnsrr.State // nil without a name server

	warnings diag.List
	took     time.Duration
}

// Warnings implements [live.Product].
func (r *Routing) Warnings() diag.List { return r.warnings }

// Overlaps lists the footprints that hide others. It is too slow to run at each change, so only check does.
func (r *Routing) Overlaps() diag.List { return r.routes.Overlaps() }

func (r *Routing) drainFlags() map[string]drains.Flag {
	flags := make(map[string]drains.Flag, len(r.dcdns))
	for name, state := range r.dcdns {
		flags[name] = state
	}
	return flags
}

// Check builds the routing with no network, and takes every dCDN to be healthy. It is nil if the list has errors.
func Check(in *inputs.Set, drained *drains.Store) (*Routing, diag.List) {
	offline := monitor.New(monitor.Options{})
	defer offline.Close()
	routing, problems := build(in, planFor(offline, in), nil)
	if routing != nil {
		drained.Attach(routing.drainFlags())
	}
	return routing, problems
}

// Differs implements [live.Role].
func (*Role) Differs(a, b *inputs.Set) bool {
	sameAdvertisement := func(x, y inputs.Document) bool { return x.Advertisement() == y.Advertisement() }
	return !a.SameSettings(b) || a.Zones != b.Zones ||
		a.Documents[inputs.RouterMetadata].Hosts() != b.Documents[inputs.RouterMetadata].Hosts() ||
		!maps.EqualFunc(a.Documents, b.Documents, sameAdvertisement)
}

// Probe takes the first health check of each new dCDN, and the first reading for each new limit.
func (r *Role) Probe(ctx context.Context, in *inputs.Set) live.Product {
	plan := planFor(r.monitor, in)
	plan.Probe(ctx)
	return &Routing{plan: plan}
}

// Build implements [live.Role].
func (r *Role) Build(in *inputs.Set, earlier []live.Product) (live.Product, diag.List) {
	var plans []*monitor.Plan
	previous, saved := r.active.Load().routes, time.Duration(0)
	for _, product := range earlier {
		old := product.(*Routing)
		plans = append(plans, old.plan)
		// An overtaken build has tables that this one may need. The slowest has most to give.
		if old.config == in.Config && old.took > saved {
			previous, saved = old.routes, old.took
		}
	}
	routing, problems := build(in, planFor(r.monitor, in, plans...), previous)
	if routing == nil {
		return nil, problems
	}
	return routing, problems
}

func planFor(m *monitor.Monitor, in *inputs.Set, earlier ...*monitor.Plan) *monitor.Plan {
	c := in.Config.Router
	watched := make([]monitor.DCDN, len(c.DCDNs))
	for i, d := range c.DCDNs {
		name := feed.AdvertisementOf(d.Name)
		watched[i] = monitor.DCDN{
			Name: d.Name, Client: in.Credentials.Clients[name], Advertisement: in.Documents[name].Advertisement(),
			Health: string(d.Health), Telemetry: string(d.Telemetry), Poll: d.Poll, Rise: d.Rise, Fall: d.Fall,
		}
		if p := d.Prometheus; p != nil {
			watched[i].Prometheus = monitor.Prometheus{URL: string(p.URL), Queries: p.Queries, Client: in.Credentials.Prometheus[name]}
		}
	}
	var ttl time.Duration
	if c.DNS != nil {
		ttl = c.DNS.TTL
	}
	return m.Prepare(watched, ttl, earlier...)
}

func build(in *inputs.Set, plan *monitor.Plan, previous *route.Snapshot) (*Routing, diag.List) {
	began, c := time.Now(), in.Config.Router
	r := &Routing{config: in.Config, plan: plan, dcdns: map[string]*capacity.DCDN{}}
	input := route.Input{Hosts: in.Documents[inputs.RouterMetadata].Hosts(), Geo: in.Geo.DB, DNS: c.DNS != nil, Previous: previous}
	var problems, found diag.List
	for _, d := range c.DCDNs {
		doc := in.Documents[feed.AdvertisementOf(d.Name)]
		r.dcdns[d.Name] = plan.State(d.Name)
		input.DCDNs = append(input.DCDNs, route.DCDNInput{
			Name: d.Name, Priority: d.Priority, Weight: d.Weight, State: r.dcdns[d.Name], Gates: plan.Gates(d.Name),
			Advertisement: doc.Advertisement(), Remote: doc.Received(), MayRead: mayRead(&d, &problems),
		})
	}
	if input.Hosts != nil {
		problems.Add(input.Hosts.CheckGeo(input.Geo.Fields(), cdni.Router, in.Documents[inputs.RouterMetadata].Received())...)
	}
	r.routes, found = route.Build(input)
	problems = append(problems, found...)
	if r.routes != nil {
		problems = append(problems, plan.Review(r.routes)...)
	}
	if r.routes != nil && c.DNS != nil {
		r.dns, found = in.Zones.Prepare(r.routes)
		problems = append(problems, found...)
	}
	if problems.HasErrors() {
		return nil, problems
	}
	r.warnings, r.took = problems, time.Since(began)
	return r, problems
}

// mayRead picks the hosts whose metadata a dCDN is allowed, and warns of entries that can pick none. It is nil if all are allowed.
func mayRead(d *config.DCDN, problems *diag.List) func(*cdni.Host) bool {
	if !d.Has("hosts") {
		return nil
	}
	for _, entry := range d.Hosts {
		if _, err := config.ReadHostPattern(entry); err != nil {
			d.Warnf(problems, "hosts", "%q matches no host: %v", entry, err)
		}
	}
	return func(host *cdni.Host) bool { return d.Hosts.Covers(host.Name, host.Authority) }
}
