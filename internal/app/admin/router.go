package admin

import (
	"errors"
	"net/http"
	"net/netip"
	"slices"

	"fingerpost/internal/base/diag"
	"fingerpost/internal/control/config"
	"fingerpost/internal/control/feed"
	"fingerpost/internal/control/inputs"
	"fingerpost/internal/control/live"
	"fingerpost/internal/control/monitor"
	"fingerpost/internal/control/push"
	"fingerpost/internal/control/system"
	"fingerpost/internal/model/route"
)

func (s *Server) routeRouter() {
	s.route("GET /v1/explain", operators, s.explain)
	s.route("GET /v1/dcdns", operators, func(w http.ResponseWriter, _ *http.Request) { answer(w, s.dcdnStatuses()) })
	s.routeTaking(takes{body: true}, "PUT /v1/dcdns/{name}/advertisement", s.theNamedDCDN, s.putAdvertisement)
	s.route("PUT /v1/dcdns/{name}/drain", operators, s.drainDCDN)
	s.route("DELETE /v1/dcdns/{name}/drain", operators, s.drainDCDN)
}

func (s *Server) explain(w http.ResponseWriter, r *http.Request) {
	query := r.URL.Query()
	client, err := netip.ParseAddr(query.Get("client"))
	if err != nil {
		problem(w, http.StatusBadRequest, "client must be an IP address")
		return
	}
	mode := query.Get("mode")
	if mode != "" && mode != "http" && mode != "dns" {
		problem(w, http.StatusBadRequest, "mode must be http or dns")
		return
	}
	switch explanation, err := s.Router.Explain(route.Question{Client: client, URL: query.Get("url"), DNS: mode == "dns"}); {
	case errors.Is(err, route.ErrUnknownHost):
		problem(w, http.StatusNotFound, err.Error())
	case err != nil:
		problem(w, http.StatusBadRequest, err.Error())
	default:
		answer(w, explanation)
	}
}

type dcdnStatus struct {
	monitor.Status
	Advertisement system.DocumentStatus `json:"advertisement"`
}

func (s *Server) dcdnStatuses() []dcdnStatus {
	statuses, documents := []dcdnStatus{}, s.State.Documents()
	for _, status := range s.Router.DCDNs() {
		statuses = append(statuses, dcdnStatus{status, documents[feed.AdvertisementOf(status.Name).String()]})
	}
	return statuses
}

func (s *Server) putAdvertisement(w http.ResponseWriter, r *http.Request) {
	name := r.PathValue("name")
	if !slices.ContainsFunc(s.State.Config().Router.DCDNs, func(d config.DCDN) bool { return d.Name == name }) {
		problem(w, http.StatusNotFound, inputs.ErrUnknown.Error())
		return
	}
	s.receivePush(w, r, feed.AdvertisementOf(name).String(), feed.AdvertisementType, http.StatusBadRequest, func(arrival push.Arrival, text []byte) (diag.List, error) {
		warnings, err := s.Changes.PushAdvertisement(r.Context(), arrival, name, text)
		if err != nil && s.identify(r).isPartner() {
			err = forPartner(err, feed.PushName(feed.AdvertisementOf(name)))
		}
		return warnings, err
	})
}

// forPartner rewrites the refusal of a push so that it speaks only of the pushed document. The whole of
// it may name other hosts, other dCDNs and the router's files, and is in the log and the status.
func forPartner(err error, document string) error {
	if misfit, ok := errors.AsType[live.BuildError](err); ok {
		own := slices.DeleteFunc(slices.Clone(misfit.List), func(d diag.Diagnostic) bool { return d.File != document })
		if !own.HasErrors() {
			own = slices.Insert(own, 0, diag.Diagnostic{
				Position: diag.Position{File: document},
				Message:  "the router cannot use this advertisement with its own configuration; its operator can see why",
			})
		}
		return own
	}
	if _, malformed := errors.AsType[diag.List](err); malformed || errors.Is(err, inputs.ErrUnknown) {
		return err
	}
	return errors.New("the router cannot confirm this advertisement now; send it again")
}

func (s *Server) drainDCDN(w http.ResponseWriter, r *http.Request) {
	conclude(w, nil, s.Changes.DrainDCDN(r.Context(), r.PathValue("name"), r.Method == http.MethodPut), http.StatusBadRequest)
}
