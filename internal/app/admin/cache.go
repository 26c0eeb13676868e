package admin

import (
	"net/http"

	"fingerpost/internal/control/live"
)

// A callback brings changes sooner than this.
const advertisementCacheControl = "private, max-age=10"

func (s *Server) routeCache() {
	s.route("GET /v1/advertisement", theUCDN, func(w http.ResponseWriter, r *http.Request) {
		publish(s.system.Node.Control().Meter.Advertisement()).serve(w, r, live.AdvertisementType, advertisementCacheControl)
	})
	s.route("GET /v1/telemetry", theUCDN, func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		_, _ = w.Write(s.system.Node.Control().Meter.Telemetry())
	})
	s.routeTriggers()
	s.route("PUT /v1/drain", operators, s.drainNode)
	s.route("DELETE /v1/drain", operators, s.drainNode)
}

func (s *Server) drainNode(w http.ResponseWriter, r *http.Request) {
	s.system.DrainNode(r.Method == http.MethodPut)
	conclude(w, nil, nil, http.StatusBadRequest)
}
