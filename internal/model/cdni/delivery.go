package cdni

import "net/http"

// Delivery is what a cache node must prepare before it runs the client-response stage of a host or path.
type Delivery struct {
	// Variables are those set directly under the host or path. A denial comes before the stage that would set them.
	Variables []SetVariable
	responseReads
}

// responseReads is what rules read of the response that a viewer gets.
type responseReads struct {
	// ReadsStatus says that some expression reads resp.status.
	ReadsStatus bool
	// ReadsNodeFields says that some expression reads Via or Cache-Status, which are otherwise added as the response is written.
	ReadsNodeFields bool
	// compared holds the statuses that expressions name.
	compared StatusSet
	// guardOfWhole is the first match that names 200 and not 206, and whose rule has access rules.
	guardOfWhole *Expr
}

// Delivery is nil if no rule sees the response that a viewer gets.
func (m *Metadata) Delivery() *Delivery { return m.delivery }

// Names reports whether some expression compares resp.status with this number.
func (r *responseReads) Names(status int) bool { return r.compared.Has(status) }

// Shows reports whether the rules see this status, which the node makes of a 200 for a range or a condition.
// Rules that tell success from failure by "== 200" or "< 300", and never name the status, go on seeing 200:
// they are meant for the object, and a viewer must not get round them by asking for a range.
func (r *responseReads) Shows(status int) bool {
	return r.Names(status) || !r.Names(http.StatusOK) && !r.Names(299) && !r.Names(http.StatusMultipleChoices)
}

func (r *responseReads) addRule(rule Rule) {
	r.add(rule.Match)
	for _, action := range rule.Actions {
		for e := range action.expressions() {
			r.add(e)
		}
		if match := rule.Match; r.guardOfWhole == nil && match != nil && action.Metadata != nil && action.Metadata.HasAccessRules() &&
			match.NamesStatus(http.StatusOK) && !match.NamesStatus(http.StatusPartialContent) {
			r.guardOfWhole = match
		}
	}
}

func (r *responseReads) add(e *Expr) {
	if !e.readsResponse() {
		return
	}
	for _, read := range e.Reads() {
		switch read.Name {
		case "resp.h.via", "resp.h.cache-status":
			r.ReadsNodeFields = true
		case "resp.status":
			r.ReadsStatus = true
			for status := 100; status < 600; status++ {
				if e.NamesStatus(status) {
					r.compared.Add(status)
				}
			}
		}
	}
}

// delivery joins client-response with client-request, whose response transforms are applied just before it.
func (p *parser) delivery(in *inherited) *Delivery {
	if len(in.resolved.Rules(ClientRequest))+len(in.resolved.Rules(ClientResponse)) == 0 {
		return nil
	}
	d, early := &Delivery{in.variables.list, in.stages[ClientResponse].response}, &in.stages[ClientRequest].response
	d.ReadsStatus, d.ReadsNodeFields = d.ReadsStatus || early.ReadsStatus, d.ReadsNodeFields || early.ReadsNodeFields
	for i, bits := range early.compared {
		d.compared[i] |= bits
	}
	if e := d.guardOfWhole; e != nil && d.Names(http.StatusPartialContent) && p.host.first("guard of 200") {
		p.pointAt(true, e.Place, e.Source(), 0, "another rule of this stage names 206, so resp.status is 206 for a range, "+
			"and this access rule may not apply to one: name 206 here too, or put the rule in client-request")
	}
	return d
}
