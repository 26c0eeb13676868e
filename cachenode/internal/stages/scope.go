package stages

import (
	"fmt"
	"net/http"
	"net/netip"

	"fingerpost/cachenode/internal/message"
	"fingerpost/internal/cdni"
	"fingerpost/mel"
)

// scope is what expressions see: a mel.Lender and a mel.Metered.
type scope struct {
	request *message.Request
	// response is nil in the request stages.
	response  *message.Response
	variables []variable
	// notModified shows 304 in place of the response's status.
	notModified bool
	// spare is what is left to lend. A fork has none, since its results are stored.
	spare []byte
	meter mel.Meter
}

var _ interface {
	mel.Lender
	mel.Metered
} = (*scope)(nil)

type variable struct {
	name  string
	value mel.Value
}

func (s *scope) Method() string         { return s.request.Method }
func (s *scope) URI() string            { return s.request.URI }
func (s *scope) Client() netip.AddrPort { return s.request.Client }

func (s *scope) Meter() *mel.Meter { return &s.meter }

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

func (s *scope) Lend(size int) (lent []byte) {
	if size <= len(s.spare) {
		lent, s.spare = s.spare[:size:size], s.spare[size:]
	}
	return lent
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
