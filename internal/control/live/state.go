package live

import (
	"context"
	"crypto/tls"
	"maps"
	"slices"

	"fingerpost/cachenode"
	"fingerpost/dnsrr"
	"fingerpost/internal/base/diag"
	"fingerpost/internal/base/eventlog"
	"fingerpost/internal/control/config"
	"fingerpost/internal/control/monitor"
	"fingerpost/internal/model/cdni"
	"fingerpost/internal/model/route"
	"fingerpost/internal/transport/httpserve"
)

// State is one validated set of inputs, with all that is built from them. It does not change.
type State struct {
	in    *inputs
	plan  *monitor.Plan
	cache *cachenode.State
	// Routes and DNS are nil where the configuration has no such role.
	Routes *route.Snapshot
	DNS    *dnsrr.State

	routerWarnings, cacheWarnings diag.List
}

// Check reads and builds all that the configuration at path names on disk. It uses no network and
// writes nothing. The State is nil if the list has errors.
func Check(ctx context.Context, path string) (*State, diag.List) {
	c, problems := config.Load(path)
	if c == nil {
		return nil, problems
	}
	checkLogs(c, &problems)
	in := newInputs(c, problems)
	in.offline = true
	b := builder{monitor: monitor.New(monitor.Options{})}
	defer b.monitor.Close()
	state, problems := b.readAndBuild(ctx, in, c, &State{})
	if state != nil {
		state.applyDrains()
	}
	return state, problems
}

// builder holds what a State is joined to that outlives it.
type builder struct {
	monitor   *monitor.Monitor
	accessLog *eventlog.Log
}

// readAndBuild reads all that c names into in. Its list has every error and warning.
func (b builder) readAndBuild(ctx context.Context, in *inputs, c *config.Config, previous *State) (*State, diag.List) {
	if in.readAll(ctx, c).HasErrors() || in.configWarnings.HasErrors() {
		return nil, in.problems()
	}
	state, found := b.build(in, previous)
	if state == nil {
		return nil, distinct(in.problems(), found)
	}
	return state, state.Warnings()
}

// build makes a State, keeping each role of previous whose inputs are the same. It has no side effects.
func (b builder) build(in *inputs, previous *State) (*State, diag.List) {
	next := *previous
	next.in = in
	if in.config.Router != nil && !in.sameRouter(previous.in) {
		next.routerWarnings = b.buildRouter(&next)
	}
	if in.config.Cache != nil && !in.sameCache(previous.in) {
		next.cacheWarnings = b.buildCache(&next)
	}
	if problems := distinct(next.routerWarnings, next.cacheWarnings); problems.HasErrors() {
		return nil, problems
	}
	return &next, nil
}

func (in *inputs) sameBase(old *inputs) bool {
	return old != nil && in.config == old.config && in.geo == old.geo && in.credentials == old.credentials
}

func (in *inputs) sameRouter(old *inputs) bool {
	return in.sameBase(old) && in.authority == old.authority &&
		in.documents[RouterMetadata].hosts() == old.documents[RouterMetadata].hosts() &&
		maps.EqualFunc(in.documents, old.documents, func(a, b document) bool { return a.advertisement() == b.advertisement() })
}

func (in *inputs) sameCache(old *inputs) bool {
	return in.sameBase(old) && in.documents[CacheMetadata].hosts() == old.documents[CacheMetadata].hosts()
}

func (in *inputs) problems() diag.List {
	lists := []diag.List{in.configWarnings}
	for _, p := range partsOf(in.config) {
		lists = append(lists, in.warnings[p.name])
		if v := in.documents[p.name].version; v != nil {
			lists = append(lists, v.Warnings)
		}
	}
	return distinct(lists...)
}

// distinct joins lists without repeats, which arise when both roles read one file.
func distinct(lists ...diag.List) (joined diag.List) {
	seen := map[diag.Diagnostic]bool{}
	for _, d := range slices.Concat(lists...) {
		if !seen[d] {
			seen[d] = true
			joined.Add(d)
		}
	}
	return joined
}

// Warnings lists all that is doubtful in the state.
func (s *State) Warnings() diag.List {
	return distinct(s.in.problems(), s.routerWarnings, s.cacheWarnings)
}

// Config returns the configuration that the state was built from.
func (s *State) Config() *config.Config { return s.in.config }

// Metadata returns RouterMetadata or CacheMetadata, or nil if it has not arrived.
func (s *State) Metadata(name string) *cdni.HostIndex { return s.in.documents[name].hosts() }

// AdminTLS returns the admin listener's certificates, or nil if it speaks plain HTTP.
func (s *State) AdminTLS() *tls.Config { return s.in.credentials.admin }

func (s *State) trust() (trust httpserve.Trust) {
	for _, prefix := range s.in.config.TrustedProxies {
		trust = append(trust, prefix.Prefix)
	}
	return trust
}
