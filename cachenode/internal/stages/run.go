// Package stages runs the rules of MI.ProcessingStages over one request and
// its response. It does no I/O: the node's pipeline calls each stage in turn.
package stages

import (
	"net/http"
	"strings"

	"fingerpost/cachenode/internal/message"
	"fingerpost/geo"
	"fingerpost/internal/base/allowance"
	"fingerpost/internal/model/cdni"
	"fingerpost/mel"
)

// Run is one request's passage through the stages. It keeps its buffers from
// one Begin to the next, and must not be copied.
//
// An error from any of its methods is a runtime error of an expression: the
// viewer gets a bare 500, and the error, which quotes nothing from the
// request, goes to the log.
type Run struct {
	scope scope
	guard Guard
	// metadata is the path's own until a rule lays something over it, and then
	// points at overlaid.
	metadata *cdni.Metadata
	overlaid cdni.Metadata
	// deferred holds the response transforms of the request stage that has run.
	deferred []*cdni.ResponseTransform
	// applied holds the response transforms that this run has applied.
	applied []*cdni.ResponseTransform
	// overrides says that one of them replaces or deletes a field.
	overrides bool
	// superseded counts those of applied whose response has since been replaced. Only their deletions still hold.
	superseded int
	// values holds a transform's results while it waits to be applied.
	values []mel.Value
	// memory holds computed strings, which so last only until the next Begin.
	memory []byte
	// spellings are those of the last URI for which a rule needed them.
	spellings spellings

	// requested says that client-request has run, and denied that the response is a denial.
	requested, denied bool
	// These are set only in a fork. replaced says that a rule has put a response of its own in place of the origin's.
	confirmed, replaced bool

	// What the origin stages leave to be stored with the object.
	record      []byte
	responseKey string
}

// Guard enforces the access rules that a stage brings in.
type Guard interface {
	// Allows reports whether the viewer passes the access rules of m.
	Allows(m *cdni.Metadata) bool
}

// Synthetic is a response that a rule made. It ends the stage.
type Synthetic struct {
	Status int
	Fields []message.Field
	Body   string
	// Denied says that the Guard refused the viewer. Status is then 403.
	Denied bool
}

// Begin starts a run for req, which the request stages change in place.
// Without a guard, the caller enforces what Policy holds after each stage.
func (r *Run) Begin(m *cdni.Metadata, req *message.Request, guard Guard) {
	if r.memory == nil {
		r.memory = make([]byte, 512)
	}
	r.scope = scope{request: req, variables: r.scope.variables[:0], geo: r.scope.geo, allowance: allowance.Allowance{Memory: r.memory}}
	r.metadata, r.guard, r.requested, r.denied, r.overrides, r.superseded = m, guard, false, false, false, 0
	r.deferred, r.applied, r.record, r.responseKey = r.deferred[:0], r.applied[:0], nil, ""
}

// SetGeo gives the run its source for req.country, req.subdivision and req.asn. It holds beyond Begin.
func (r *Run) SetGeo(db *geo.DB) { r.scope.geo = db }

// Policy returns the metadata in force, with what the rules have laid over it so far.
func (r *Run) Policy() *cdni.Metadata { return r.metadata }

// Fork returns a run for a fetch, which shares nothing with r. It has no guard,
// since a fetch serves many viewers.
func (r *Run) Fork(detached *message.Request) *Run {
	fork := &Run{scope: scope{request: detached, geo: r.scope.geo, allowance: allowance.Allowance{Time: r.scope.allowance.Time}}, overlaid: *r.metadata}
	fork.metadata = &fork.overlaid
	for _, v := range r.scope.variables {
		if v.value.Type() == mel.String {
			v.value = mel.StringValue(strings.Clone(v.value.Text()))
		}
		fork.scope.variables = append(fork.scope.variables, v)
	}
	return fork
}

// SetGuard replaces the guard. A fork may have the viewer's for OriginRequest.
func (r *Run) SetGuard(guard Guard) { r.guard = guard }

// Rejoin lets the client-response stage of the viewer who started a fetch see
// the request, variables and metadata as the origin stages left them. The fork
// must run no more stages.
func (r *Run) Rejoin(fork *Run) {
	r.scope.request, r.scope.allowance.Time = fork.scope.request, fork.scope.allowance.Time
	r.scope.variables, r.scope.places = append(r.scope.variables[:0], fork.scope.variables...), nil
	if fork.replaced {
		r.deferred = r.deferred[:0]
	}
	r.overlaid = *fork.metadata
	r.metadata = &r.overlaid
}

// ClientRequest runs on every request, before the cache is consulted.
func (r *Run) ClientRequest() (*Synthetic, error) {
	r.requested = true
	return r.run(cdni.ClientRequest)
}

// OriginRequest runs on a fork, before each request to the origin.
func (r *Run) OriginRequest() (*Synthetic, error) { return r.run(cdni.OriginRequest) }

// OriginResponse runs on a fork, and changes resp before it is stored.
func (r *Run) OriginResponse(resp *message.Response) (*Synthetic, error) {
	return r.respond(cdni.OriginResponse, resp)
}

// Confirm says that the response for OriginResponse is a stored one, as the origin first
// sent it, with the fields of the 304 that has confirmed it.
func (r *Run) Confirm() { r.confirmed = true }

func (r *Run) respond(stage cdni.Stage, resp *message.Response) (*Synthetic, error) {
	r.scope.response = resp
	deferred := r.deferred
	r.deferred = r.deferred[:0]
	for _, t := range deferred {
		if err := r.transformResponse(t, nil); err != nil {
			return nil, err
		}
	}
	return r.run(stage)
}

func (r *Run) run(stage cdni.Stage) (*Synthetic, error) {
	for g, group := range r.metadata.Rules(stage) {
		var i int
		var synthetic *Synthetic
		var err error
		if group.GuardsByURI() {
			i, synthetic, err = r.chooseRule(group)
		} else {
			i, err = r.firstMatch(group)
		}
		if err != nil {
			return nil, err
		}
		if i >= 0 {
			synthetic, err = r.applyRule(group, address{stage, g, i, 0})
		}
		if r.confirmed && synthetic == nil && err == nil {
			synthetic, err = r.applyRuleFor304(group, address{stage, g, i, 0})
		}
		if synthetic != nil || err != nil {
			// What was meant for the origin's response is not for this one.
			r.deferred, r.superseded = r.deferred[:0], len(r.applied)
			if synthetic != nil && (stage == cdni.OriginRequest || stage == cdni.OriginResponse) {
				r.recordReplacement()
			}
			return synthetic, err
		}
	}
	return nil, nil
}

func (r *Run) applyRule(group cdni.Group, at address) (*Synthetic, error) {
	for rule := &group[at.rule]; at.action < len(rule.Actions); at.action++ {
		if synthetic, err := r.apply(rule, at); synthetic != nil || err != nil {
			return synthetic, err
		}
	}
	return nil, nil
}

// applyRuleFor304 runs the rule of a group that asks for a 304 by number, unless it is
// the one that has run. A rule such as "resp.status != 200" is not meant for a confirmed 200.
func (r *Run) applyRuleFor304(group cdni.Group, ran address) (*Synthetic, error) {
	r.scope.shownStatus = http.StatusNotModified
	defer func() { r.scope.shownStatus = 0 }()
	for i := range group {
		match := group[i].Match
		if match == nil || !match.NamesStatus(http.StatusNotModified) {
			continue
		}
		switch ok, err := match.Match(&r.scope); {
		case err != nil || r.scope.allowance.Spent():
			return nil, r.failed(match, err)
		case ok && i == ran.rule:
			return nil, nil
		case ok:
			return r.applyRule(group, address{ran.stage, ran.group, i, 0})
		}
	}
	return nil, nil
}

func (r *Run) firstMatch(group cdni.Group) (int, error) {
	for i := range group {
		match := group[i].Match
		if match == nil {
			return i, nil
		}
		switch ok, err := match.Match(&r.scope); {
		case err != nil || r.scope.allowance.Spent():
			return 0, r.failed(match, err)
		case ok:
			return i, nil
		}
	}
	return -1, nil
}

func (r *Run) apply(rule *cdni.Rule, at address) (*Synthetic, error) {
	action := &rule.Actions[at.action]
	for i := range action.Variables {
		if err := r.setVariable(&action.Variables[i], at.stage); err != nil {
			return nil, err
		}
	}
	if action.Metadata != nil {
		if !r.overlay(action.Metadata) {
			return denial(), nil
		}
		if err := r.keep(action.Metadata, at); err != nil {
			return nil, err
		}
	}
	if action.Request != nil {
		if err := r.transformRequest(action.Request); err != nil {
			return nil, err
		}
	}
	switch t := action.Response; {
	case t == nil:
	case t.Synthetic != nil:
		if synthetic, err := r.synthesize(t.Synthetic); err != nil || r.mayAnswer(rule, synthetic.Status) {
			return synthetic, err
		}
	case at.stage <= cdni.OriginRequest:
		r.deferred = append(r.deferred, t)
	default:
		return nil, r.transformResponse(t, rule)
	}
	return nil, nil
}

func (r *Run) setVariable(v *cdni.SetVariable, stage cdni.Stage) error {
	value, err := r.eval(&v.Value)
	if err != nil {
		return err
	}
	r.scope.allowance.Keep(len(v.Value.Literal))
	if r.scope.allowance.Spent() {
		return r.scope.allowance.Err()
	}
	r.scope.set(v.Name, value)
	if stage == cdni.OriginResponse {
		r.recordVariable(v.Name, value)
	}
	return nil
}

// overlay puts m in force, and reports whether the viewer may go on.
func (r *Run) overlay(m *cdni.Metadata) bool {
	if r.metadata != &r.overlaid {
		r.overlaid = *r.metadata
		r.metadata = &r.overlaid
	}
	r.overlaid.Overlay(m)
	restricts := m.LocationACL != nil || m.TimeWindowACL != nil || m.ProtocolACL != nil ||
		m.Authorization != nil || m.URISigning != nil
	return !restricts || r.guard == nil || r.guard.Allows(r.metadata)
}

// keep notes what the origin stages' metadata means for the stored object.
func (r *Run) keep(m *cdni.Metadata, at address) error {
	if at.stage != cdni.OriginRequest && at.stage != cdni.OriginResponse {
		return nil
	}
	if at.stage == cdni.OriginResponse || lasting(m) != (cdni.Metadata{}) {
		r.recordMetadata(at)
	}
	if m.ComputedKey == nil {
		return nil
	}
	// The key is computed now, since the rule may go on to delete the header that it reads.
	key, err := r.eval(&cdni.Text{Expr: m.ComputedKey})
	r.responseKey = key.Text()
	if r.responseKey != "" && r.metadata.KeyedOn != 0 {
		r.responseKey = string(r.appendViewerFacts([]byte(r.responseKey)))
	}
	return err
}

// CacheKey returns the computed key to look up once ClientRequest has run, or
// "" for the default key. It may share memory with the request.
func (r *Run) CacheKey() (string, error) {
	key, err := r.eval(&cdni.Text{Expr: r.metadata.ComputedKey})
	return key.Text(), err
}

// ResponseKey returns the key that an origin stage computed for the response to
// be stored under, or "".
func (r *Run) ResponseKey() string { return r.responseKey }

// ServiceIDs returns the identifiers in force. They may share memory with the request.
func (r *Run) ServiceIDs() (service, property string, err error) {
	ids := r.metadata.ServiceIDs
	if ids == nil {
		return "", "", nil
	}
	s, err := r.eval(&ids.ServiceID)
	if err != nil {
		return "", "", err
	}
	p, err := r.eval(&ids.PropertyID)
	return s.Text(), p.Text(), err
}
