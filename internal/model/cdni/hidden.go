package cdni

import "strings"

// A path's object replaces its parent's of the same type (RFC 8006 section 3.3). For rules and variables
// that is easily taken for adding to them, and a guard for the whole host is then lost under the path.

// checkHiddenRules warns, once for each host, of a path that drops rules which it would have inherited.
func (p *parser) checkHiddenRules(parent, child *inherited) {
	if p.errors > 0 {
		return
	}
	var stages []string
	var hiding, hidden value
	for s := range stageCount {
		above, own := &parent.stages[s], &child.stages[s]
		if own.at != above.at && !includes(own.digests, above.digests) {
			stages, hiding, hidden = append(stages, s.String()), own.at, above.at
		}
	}
	if stages != nil && p.host.first("hidden rules") {
		p.warnf(hiding, "this path's stages hide the MI.ProcessingStages or stage object at %s, whose %s rules do not run under the path; "+
			"to keep them, repeat them here or link to them (later paths of this host are not reported)",
			hidden.Position(), strings.Join(stages, " and "))
	}
}

// checkHiddenVariables is checkHiddenRules for MI.SetVariable.
func (p *parser) checkHiddenVariables(parent, child *inherited) {
	above, own := &parent.variables, &child.variables
	if own.at == above.at || includes(own.sources, above.sources) || !p.host.first("hidden variables") {
		return
	}
	for _, v := range above.list {
		if _, kept := own.sources[variablePrefix+v.Name]; !kept {
			p.warnf(own.at, "a path's MI.SetVariable hides all those above it, so %s is nil under this path; "+
				"to keep it, set it again here (later paths of this host are not reported)", quote("var."+v.Name))
			return
		}
	}
}

// includes reports whether set has every member of subset. It takes no longer than set is large.
func includes[K comparable, V bool | inputs](set, subset map[K]V) bool {
	for member := range subset {
		if _, has := set[member]; !has {
			return false
		}
	}
	return true
}
