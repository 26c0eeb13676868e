package route

import (
	"slices"

	"fingerpost/internal/model/capacity"
	"fingerpost/internal/model/cdni"
	"fingerpost/mel"
)

// A limit is an advertised capacity limit with its gate.
type limit struct {
	*cdni.Limit
	gate      *capacity.Gate
	dcdn      *DCDN
	footprint int // in the table
}

// serviceIDs are the values of MI.ServiceIDs. An absent one is empty.
type serviceIDs struct{ service, property string }

// evaluateIDs gives the ids in force. With a nil env, as over DNS, only literal ones are known.
func evaluateIDs(m *cdni.Metadata, env mel.Env) serviceIDs {
	if m.ServiceIDs == nil {
		return serviceIDs{}
	}
	return serviceIDs{evaluate(m.ServiceIDs.ServiceID, env), evaluate(m.ServiceIDs.PropertyID, env)}
}

func evaluate(text cdni.Text, env mel.Env) string {
	if text.Expr == nil || env == nil {
		return text.Literal
	}
	// An id that cannot be computed names no limit. The cache node reports the error when the viewer arrives.
	value, err := text.Expr.Eval(env)
	if err != nil {
		return ""
	}
	return value.Text()
}

func (ids serviceIDs) in(scope *cdni.LimitScope) bool {
	id := ids.service
	if scope.Type == cdni.PropertyID {
		id = ids.property
	}
	return id != "" && slices.Contains(scope.Values, id)
}

// idsVary reports whether two requests for h can have different service ids.
func idsVary(h *cdni.Host) bool {
	for m := range h.All() {
		if ids := m.ServiceIDs; ids != nil && (ids.ServiceID.Expr != nil || ids.PropertyID.Expr != nil) ||
			evaluateIDs(m, nil) != evaluateIDs(h.Metadata, nil) {
			return true
		}
	}
	return false
}

// byID reports whether the limit's scope names service or property ids.
func (l *limit) byID() bool { return l.Scope != nil && l.Scope.Type != cdni.PublishedHost }
