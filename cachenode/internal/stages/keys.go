package stages

import (
	"net/http"
	"slices"
	"strconv"

	"fingerpost/internal/model/cdni"
	"fingerpost/mel"
)

// AppendKeyInputs appends what the request, as ClientRequest has left it, contributes to any key
// that an origin stage computes. A hit runs neither stage, so without this in the key that is
// looked up, requests that the rule tells apart would be led to one object.
func (r *Run) AppendKeyInputs(dst []byte) []byte {
	// Whatever the viewer's method, the cache is filled by a GET.
	method := r.scope.request.Method
	r.scope.request.Method = http.MethodGet
	for _, stage := range [...]cdni.Stage{cdni.OriginRequest, cdni.OriginResponse} {
		for _, group := range r.metadata.Rules(stage) {
			dst = r.appendGroupInputs(dst, group)
		}
	}
	r.scope.request.Method = method
	return dst
}

func (r *Run) appendGroupInputs(dst []byte, group cdni.Group) []byte {
	for len(group) > 0 && !slices.ContainsFunc(group[len(group)-1].Actions, computesKey) {
		group = group[:len(group)-1]
	}
	for i := range group {
		rule, certain := &group[i], true
		if rule.Match != nil {
			if _, late := rule.Match.ReadsResponse(); late {
				dst, certain = r.appendInputs(dst, rule.Match), false
			} else if matches, _ := rule.Match.Match(&r.scope); !matches {
				continue
			} else {
				dst = strconv.AppendInt(append(dst, '\n'), int64(i), 10)
			}
		}
		for _, action := range rule.Actions {
			if computesKey(action) {
				dst = r.appendInputs(dst, action.Metadata.ComputedKey)
			}
		}
		if certain {
			break
		}
	}
	return dst
}

func computesKey(action cdni.StageMetadata) bool {
	return action.Metadata != nil && action.Metadata.ComputedKey != nil
}

// appendInputs leaves errors to the stage, where the part that fails may not be reached.
func (r *Run) appendInputs(dst []byte, e *cdni.Expr) []byte {
	for _, part := range e.RequestParts() {
		dst = append(dst, '\n')
		if value, err := part.Eval(&r.scope); err == nil && value.Type() != mel.Nil {
			dst = strconv.AppendQuote(dst, value.Text())
		}
	}
	return dst
}
