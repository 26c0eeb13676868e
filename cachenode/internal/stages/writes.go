package stages

import (
	"iter"
	"slices"

	"fingerpost/cachenode/internal/message"
	"fingerpost/internal/model/cdni"
)

// requestHeaderTransforms yields the changes to the request's fields that the rules of a stage can make.
func requestHeaderTransforms(m *cdni.Metadata, stage cdni.Stage) iter.Seq[*cdni.HeaderTransform] {
	return func(yield func(*cdni.HeaderTransform) bool) {
		for _, group := range m.Rules(stage) {
			for _, rule := range group {
				for _, action := range rule.Actions {
					if action.Request != nil && !yield(&action.Request.Headers) {
						return
					}
				}
			}
		}
	}
}

// MayChangeForOrigin reports whether some rule of origin-request adds, replaces or deletes a request field.
func MayChangeForOrigin(m *cdni.Metadata, name string) bool {
	isName := func(other string) bool { return message.EqualName(other, name) }
	named := func(h cdni.Header) bool { return isName(h.Name) }
	for t := range requestHeaderTransforms(m, cdni.OriginRequest) {
		if slices.ContainsFunc(t.Add, named) || slices.ContainsFunc(t.Replace, named) || slices.ContainsFunc(t.Delete, isName) {
			return true
		}
	}
	return false
}

// WritesLiteral reports whether some rule of the request stages writes this very field.
func WritesLiteral(m *cdni.Metadata, f message.Field) bool {
	same := func(h cdni.Header) bool {
		return h.Value.Expr == nil && f.Equal(message.Field{Name: h.Name, Value: h.Value.Literal})
	}
	for _, stage := range [...]cdni.Stage{cdni.ClientRequest, cdni.OriginRequest} {
		for t := range requestHeaderTransforms(m, stage) {
			if slices.ContainsFunc(t.Add, same) || slices.ContainsFunc(t.Replace, same) {
				return true
			}
		}
	}
	return false
}
