package route

import (
	"cmp"
	"slices"

	"fingerpost/internal/model/capacity"
	"fingerpost/internal/model/cdni"
	"fingerpost/internal/model/route/internal/compile"
	"fingerpost/mel"
)

// gateIndex finds the gates that apply to a client, from the regions that the table gives for it.
type gateIndex struct {
	// unscoped holds, by region, the gates that are for every host.
	unscoped [][]*capacity.Gate
	scoped   map[scopeValue]*scopeGates
	// anyByID says that some limit is scoped by a service or property id.
	anyByID bool
}

type scopeValue struct {
	kind  cdni.ScopeType
	value string
}

// scopeGates holds the gates of one host or id, sorted by region.
type scopeGates []regionGates

type regionGates struct {
	region compile.Region
	gates  []*capacity.Gate
}

// scopes holds the gates of a request's host, service id and property id. Any may be nil.
type scopes [3]*scopeGates

func indexGates(dcdns []*DCDN, out *compile.Output) gateIndex {
	x := gateIndex{unscoped: make([][]*capacity.Gate, out.Regions), scoped: map[scopeValue]*scopeGates{}}
	for dcdn, d := range dcdns {
		for i, gate := range d.Gates {
			scope, region := d.Advertisement.Limits[i].Scope, out.RegionOf[dcdn][i]
			if scope == nil {
				x.unscoped[region] = append(x.unscoped[region], gate)
				continue
			}
			x.anyByID = x.anyByID || scope.Type != cdni.PublishedHost
			for _, value := range scope.Values {
				key := scopeValue{scope.Type, value}
				if x.scoped[key] == nil {
					x.scoped[key] = new(scopeGates)
				}
				*x.scoped[key] = append(*x.scoped[key], regionGates{region, d.Gates[i : i+1 : i+1]})
			}
		}
	}
	for _, s := range x.scoped {
		s.merge()
	}
	return x
}

// merge sorts s, and joins the entries of each region. A limit that names a value twice still counts once.
func (s *scopeGates) merge() {
	slices.SortStableFunc(*s, func(a, b regionGates) int { return cmp.Compare(a.region, b.region) })
	merged := (*s)[:1]
	for _, next := range (*s)[1:] {
		last := &merged[len(merged)-1]
		if last.region != next.region {
			merged = append(merged, next)
		} else if last.gates[len(last.gates)-1] != next.gates[0] {
			last.gates = append(last.gates, next.gates[0])
		}
	}
	*s = merged
}

func (s scopeGates) in(region compile.Region) []*capacity.Gate {
	for len(s) > 1 {
		if half := len(s) / 2; s[half].region <= region {
			s = s[half:]
		} else {
			s = s[:half]
		}
	}
	if s[0].region != region {
		return nil
	}
	return s[0].gates
}

func (x *gateIndex) scopesOf(host string, ids serviceIDs) (s scopes) {
	s[0] = x.scoped[scopeValue{cdni.PublishedHost, host}]
	if ids.service != "" {
		s[1] = x.scoped[scopeValue{cdni.ServiceID, ids.service}]
	}
	if ids.property != "" {
		s[2] = x.scoped[scopeValue{cdni.PropertyID, ids.property}]
	}
	return s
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
