package stages

import (
	"cmp"
	"fmt"
	"net/netip"

	"fingerpost/cachenode/internal/message"
	"fingerpost/geo"
	"fingerpost/internal/base/allowance"
	"fingerpost/internal/model/cdni"
	"fingerpost/mel"
)

// scope is what expressions see.
type scope struct {
	request *message.Request
	// response is nil in the request stages.
	response  *message.Response
	variables []variable
	// places finds a variable by its name once there are many. It is filled in as needed.
	places map[string]int
	geo    *geo.DB
	// shownStatus, unless it is 0, stands in for the response's status.
	shownStatus int
	// A fork's allowance has no memory, since its results are stored.
	allowance allowance.Allowance
}

var (
	_ allowance.Holder = (*scope)(nil)
	_ mel.Locator      = (*scope)(nil)
)

type variable struct {
	name  string
	value mel.Value
}

func (s *scope) Method() string         { return s.request.Method }
func (s *scope) Client() netip.AddrPort { return s.request.Client }

func (s *scope) Allowance() *allowance.Allowance { return &s.allowance }

// read charges the request for text that an expression reads. Past the limit it gives
// nothing, so that the expression ends quickly; its result is then not used.
func (s *scope) read(text string) string {
	if !s.allowance.Work(len(text)) {
		return ""
	}
	return text
}

func (s *scope) URI() string { return s.read(s.request.URI) }

func (s *scope) Location() mel.Location {
	return cdni.MELLocation(s.geo.Lookup(s.request.Client.Addr()))
}

func (s *scope) field(h *message.Header, name string) (string, bool) {
	if s.allowance.Spent() {
		return "", false
	}
	value, present := h.Lookup(name)
	s.allowance.Work(len(value) + len(h.Fields())*allowance.StepsPerField)
	return value, present
}

func (s *scope) Scheme() string {
	if s.request.HTTPS {
		return "https"
	}
	return "http"
}

func (s *scope) RequestHeader(name string) (string, bool) {
	if name == "host" {
		return s.request.Host, true
	}
	return s.field(&s.request.Header, name)
}

func (s *scope) Status() int {
	switch {
	case s.response == nil:
		return 0
	case s.shownStatus != 0:
		return s.shownStatus
	}
	return s.response.Status
}

func (s *scope) ResponseHeader(name string) (string, bool) {
	if s.response == nil {
		return "", false
	}
	return s.field(&s.response.Header, name)
}

func (s *scope) Variable(name string) mel.Value {
	i := s.find(name)
	if i < 0 {
		return mel.Value{}
	}
	value := s.variables[i].value
	if value.Type() == mel.String {
		return mel.StringValue(s.read(value.Text()))
	}
	return value
}

func (s *scope) set(name string, value mel.Value) {
	if i := s.find(name); i >= 0 {
		s.variables[i].value = value
		return
	}
	s.variables = append(s.variables, variable{name, value})
}

// fewVariables are found more quickly by looking at each than through a map.
const fewVariables = 32

// find returns the place of a variable, or -1.
func (s *scope) find(name string) int {
	if len(s.variables) <= fewVariables {
		for i := range s.variables {
			if s.variables[i].name == name {
				return i
			}
		}
		return -1
	}
	if s.places == nil {
		s.places = map[string]int{}
	}
	for i := len(s.places); i < len(s.variables); i++ {
		s.places[s.variables[i].name] = i
	}
	if i, ok := s.places[name]; ok {
		return i
	}
	return -1
}

// eval computes a value that the request will keep.
func (r *Run) eval(t *cdni.Text) (mel.Value, error) {
	if t.Expr == nil {
		return mel.StringValue(t.Literal), nil
	}
	value, err := t.Expr.Eval(&r.scope)
	if value.Type() == mel.String {
		r.scope.allowance.Keep(len(value.Text()))
	}
	if err != nil || r.scope.allowance.Spent() {
		return mel.Value{}, r.failed(t.Expr, err)
	}
	return value, nil
}

// failed says where in the metadata an expression that went wrong stands. A limit
// that has been passed is the cause, whatever the expression then made of its missing input.
func (r *Run) failed(expr *cdni.Expr, err error) error {
	return fmt.Errorf("%v: %s: %w", expr.Place.Position, expr.Place.Element, cmp.Or(r.scope.allowance.Err(), err))
}
