package admin

import (
	"errors"
	"net/http"

	"fingerpost/internal/control/cluster"
)

func (s *Server) routeCluster() {
	s.route("GET /v1/cluster", operators, func(w http.ResponseWriter, _ *http.Request) { answer(w, s.Cluster.Status()) })
	s.route("DELETE /v1/cluster/members/{name}", operators, s.removeMember)
}

func (s *Server) removeMember(w http.ResponseWriter, r *http.Request) {
	switch err := s.Cluster.Remove(r.Context(), r.PathValue("name")); {
	case err == nil:
		w.WriteHeader(http.StatusNoContent)
	case errors.Is(err, cluster.ErrNoMember):
		problem(w, http.StatusNotFound, err.Error())
	case errors.Is(err, cluster.ErrMemberUp):
		problem(w, http.StatusConflict, err.Error())
	default:
		unavailable(w, err.Error())
	}
}
