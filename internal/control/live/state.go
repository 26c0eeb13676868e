package live

import (
	"context"

	"fingerpost/internal/base/diag"
	"fingerpost/internal/control/inputs"
)

// Role builds something that serves from the inputs. Roles are built apart, so a change to one waits for no other.
type Role interface {
	// Differs reports whether the role must be built again if a gives way to b. It is quick.
	Differs(a, b *inputs.Set) bool
	// Probe asks peers what the role must know before it serves from in. Its result, which may be nil, is passed to Build.
	Probe(ctx context.Context, in *inputs.Set) Product
	// Build changes nothing that is live and uses no network. Several may run at once. earlier has what the same
	// changes were probed and built into before, so that no work need be done twice. The Product is nil on errors.
	Build(in *inputs.Set, earlier []Product) (Product, diag.List)
	// Activate is called at each commit, under the lock, so it must be quick. The Product may be the one that is live.
	Activate(in *inputs.Set, product Product)
}

// Product is what a Role has built. Only that role looks inside.
type Product interface {
	Warnings() diag.List
}

// State is one set of inputs, with all that is built from them. It does not change.
type State struct {
	Inputs   *inputs.Set
	roles    []Role
	products map[Role]Product
}

// Warnings lists all that is doubtful in the state.
func (s *State) Warnings() diag.List { return diag.Distinct(s.Inputs.Problems(), s.BuildWarnings()) }

// BuildWarnings lists the warnings that building the given roles drew, or with none given, all roles.
func (s *State) BuildWarnings(roles ...Role) (warnings diag.List) {
	if len(roles) == 0 {
		roles = s.roles
	}
	for _, role := range roles {
		if product := s.products[role]; product != nil {
			warnings = append(warnings, product.Warnings()...)
		}
	}
	return warnings
}

// affected lists the roles that must be built again for in.
func (s *State) affected(in *inputs.Set) (roles []Role) {
	for _, role := range s.roles {
		if role.Differs(s.Inputs, in) {
			roles = append(roles, role)
		}
	}
	return roles
}
