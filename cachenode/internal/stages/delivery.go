package stages

import (
	"net/http"
	"slices"

	"fingerpost/cachenode/internal/message"
	"fingerpost/internal/model/cdni"
)

// ClientResponse runs on every delivery.
func (r *Run) ClientResponse(resp *message.Response) (*Synthetic, error) {
	return r.respond(cdni.ClientResponse, resp)
}

// ClientResponseToDenial is ClientResponse for the 403 of a viewer whom access rules have refused.
// Rules may give it a page of its own, but those that were written for the content do not apply.
func (r *Run) ClientResponseToDenial(resp *message.Response) (*Synthetic, error) {
	r.denied, r.guard, r.deferred = true, nil, r.deferred[:0]
	if d := r.metadata.Delivery(); d != nil && !r.requested {
		for i := range d.Variables {
			if err := r.setVariable(&d.Variables[i], cdni.ClientRequest); err != nil {
				return nil, err
			}
		}
	}
	return r.respond(cdni.ClientResponse, resp)
}

// mayAnswer reports whether a rule may put a synthetic response of this status in place. A rule that makes
// content for every viewer must not undo a denial, so only one that names 403 may give a status below 400.
func (r *Run) mayAnswer(rule *cdni.Rule, status int) bool {
	return !r.denied || status >= http.StatusBadRequest || rule != nil && rule.Match != nil && rule.Match.NamesStatus(http.StatusForbidden)
}

// maySetStatus is mayAnswer for a rule that keeps the body, which for a denial is never a success.
func (r *Run) maySetStatus(rule *cdni.Rule, status int) bool {
	return r.mayAnswer(rule, status) && (!r.denied || status >= http.StatusMultipleChoices)
}

// ShowStatus has expressions see, in place of the response's status, the one that the node is going to make of it.
func (r *Run) ShowStatus(status int) { r.scope.shownStatus = status }

// ShownStatus returns what was given to ShowStatus, or 0 once a rule has set another status.
func (r *Run) ShownStatus() int { return r.scope.shownStatus }

// Wrote reports whether a transform of this run has added or replaced a field of the response.
func (r *Run) Wrote(name string) bool {
	for _, t := range r.applied[r.superseded:] {
		if hasHeader(t.Headers.Replace, name) || hasHeader(t.Headers.Add, name) {
			return r.scope.response.Header.Has(name)
		}
	}
	return false
}

// Overrode reports whether a transform of this run has deleted or replaced a field of the response.
// The node then adds no field of that name.
func (r *Run) Overrode(name string) bool { return r.overrides && r.overrode(name) }

func (r *Run) overrode(name string) bool {
	for i, t := range r.applied {
		if i >= r.superseded && hasHeader(t.Headers.Replace, name) ||
			slices.ContainsFunc(t.Headers.Delete, func(deleted string) bool { return message.EqualName(deleted, name) }) {
			return true
		}
	}
	return false
}

func hasHeader(headers []cdni.Header, name string) bool {
	for i := range headers {
		if message.EqualName(headers[i].Name, name) {
			return true
		}
	}
	return false
}
