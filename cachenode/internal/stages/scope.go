package stages

import (
	"fmt"
	"net/http"
	"net/netip"

	"fingerpost/cachenode/internal/message"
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
	// notModified shows 304 in place of the response's status.
	notModified bool
	// A fork's allowance has no memory, since its results are stored.
	allowance allowance.Allowance
}

var _ allowance.Holder = (*scope)(nil)

type variable struct {
	name  string
	value mel.Value
}

func (s *scope) Method() string         { return s.request.Method }
func (s *scope) URI() string            { return s.request.URI }
func (s *scope) Client() netip.AddrPort { return s.request.Client }

func (s *scope) Allowance() *allowance.Allowance { return &s.allowance }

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
	return s.request.Header.Lookup(name)
}

func (s *scope) Status() int {
	switch {
	case s.response == nil:
		return 0
	case s.notModified:
		return http.StatusNotModified
	}
	return s.response.Status
}

func (s *scope) ResponseHeader(name string) (string, bool) {
	if s.response == nil {
		return "", false
	}
	return s.response.Header.Lookup(name)
}

func (s *scope) Variable(name string) mel.Value {
	for i := range s.variables {
		if s.variables[i].name == name {
			return s.variables[i].value
		}
	}
	return mel.Value{}
}

func (s *scope) set(name string, value mel.Value) {
	for i := range s.variables {
		if s.variables[i].name == name {
			s.variables[i].value = value
			return
		}
	}
	s.variables = append(s.variables, variable{name, value})
}

func (r *Run) eval(t *cdni.Text) (mel.Value, error) {
	if t.Expr == nil {
		return mel.StringValue(t.Literal), nil
	}
	value, err := t.Expr.Eval(&r.scope)
	if err != nil {
		return value, failed(t.Expr, err)
	}
	return value, nil
}

// failed says where in the metadata an expression that went wrong stands.
func failed(expr *cdni.Expr, err error) error {
	return fmt.Errorf("%v: %s: %w", expr.Place.Position, expr.Place.Element, err)
}
