package admin

import (
	"cmp"
	"encoding/json"
	"errors"
	"net/http"
	"net/netip"

	"fingerpost/geo"
	"fingerpost/internal/app/dashboard"
	"fingerpost/internal/base/diag"
	"fingerpost/internal/model/cdni"
	"fingerpost/mel"
)

// maxTrialSize has room for the longest expression and the largest headers.
const maxTrialSize = 256 << 10

func (s *Server) routeDashboard() {
	s.route("GET /{$}", anyone, s.dashboardFile)
	s.route("GET /assets/{file}", anyone, s.dashboardFile)
	s.routeTaking(takes{body: true}, "POST /v1/mel", operators, s.tryExpression)
}

// dashboardFile needs no token and may be linked to from any site, since the files hold no data.
func (s *Server) dashboardFile(w http.ResponseWriter, r *http.Request) {
	switch {
	case !s.State.Config().Admin.Guarded() && !s.identify(r).local:
		problem(w, http.StatusForbidden, notLoopback)
	case !dashboard.Serve(w, r):
		problem(w, http.StatusNotFound, "the dashboard has no such file")
	}
}

// trial is an expression, and the exchange to try it on.
type trial struct {
	Expression      string   `json:"expression"`
	Method          string   `json:"method"`
	URL             string   `json:"url"`
	Client          string   `json:"client"`
	Headers         []string `json:"headers"`
	Status          int      `json:"status"`
	ResponseHeaders []string `json:"response-headers"`
}

type evaluation struct {
	Type  string `json:"type"`
	Value string `json:"value"`
}

func (s *Server) tryExpression(w http.ResponseWriter, r *http.Request) {
	var t trial
	decoder := json.NewDecoder(http.MaxBytesReader(w, r.Body, maxTrialSize))
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(&t); err != nil {
		status := http.StatusBadRequest
		if _, tooLarge := errors.AsType[*http.MaxBytesError](err); tooLarge {
			status = http.StatusRequestEntityTooLarge
		}
		problem(w, status, `send an object such as {"expression": "req.uri"}: `+err.Error())
		return
	}
	value, err := t.evaluate(s.State.Geo())
	switch fault, placed := errors.AsType[*mel.Error](err); {
	case placed:
		d := diag.Diagnostic{Message: fault.Message, Source: fault.Source, Offset: fault.Offset}
		d.Line, d.Column = fault.Position()
		problem(w, http.StatusBadRequest, fault.Error(), d)
	case err != nil:
		problem(w, http.StatusBadRequest, err.Error())
	default:
		answer(w, evaluation{value.Type().String(), value.String()})
	}
}

func (t *trial) evaluate(db *geo.DB) (mel.Value, error) {
	client, err := netip.ParseAddr(cmp.Or(t.Client, "127.0.0.1"))
	if err != nil {
		return mel.Value{}, errors.New("client must be an IP address")
	}
	env, err := mel.Sample{
		Method: t.Method, URL: t.URL, Client: netip.AddrPortFrom(client, 0), Headers: t.Headers,
		Status: t.Status, ResponseHeaders: t.ResponseHeaders, Location: cdni.MELLocation(db.Lookup(client)),
	}.Env()
	if err != nil {
		return mel.Value{}, err
	}
	program, err := mel.Compile(t.Expression)
	if err != nil {
		return mel.Value{}, err
	}
	return program.Eval(env)
}
