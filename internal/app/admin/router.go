package admin

import (
	"errors"
	"net/http"
	"net/netip"
	"slices"

	"fingerpost/internal/base/diag"
	"fingerpost/internal/control/config"
	"fingerpost/internal/control/live"
	"fingerpost/internal/control/monitor"
	"fingerpost/internal/model/route"
)

func (s *Server) routeRouter() {
	s.route("GET /v1/explain", operators, s.explain)
	s.route("GET /v1/dcdns", operators, func(w http.ResponseWriter, _ *http.Request) { answer(w, s.dcdnStatuses()) })
	s.route("PUT /v1/dcdns/{name}/advertisement", s.theNamedDCDN, s.putAdvertisement)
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
	switch explanation, err := s.system.State().Explain(route.Question{Client: client, URL: query.Get("url"), DNS: mode == "dns"}); {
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
	Advertisement live.DocumentStatus `json:"advertisement"`
}

func (s *Server) dcdnStatuses() []dcdnStatus {
	statuses, documents := []dcdnStatus{}, s.system.Documents()
	for _, status := range s.system.Monitor.Status() {
		statuses = append(statuses, dcdnStatus{status, documents[live.AdvertisementOf(status.Name)]})
	}
	return statuses
}

func (s *Server) putAdvertisement(w http.ResponseWriter, r *http.Request) {
	name := r.PathValue("name")
	if !slices.ContainsFunc(s.system.State().Config().Router.DCDNs, func(d config.DCDN) bool { return d.Name == name }) {
		problem(w, http.StatusNotFound, live.ErrUnknown.Error())
		return
	}
	s.receivePush(w, r, live.AdvertisementOf(name), live.AdvertisementType, http.StatusBadRequest, func(text []byte) (diag.List, error) {
		return s.system.PushAdvertisement(r.Context(), name, text)
	})
}

func (s *Server) drainDCDN(w http.ResponseWriter, r *http.Request) {
	conclude(w, nil, s.system.DrainDCDN(r.Context(), r.PathValue("name"), r.Method == http.MethodPut), http.StatusBadRequest)
}
