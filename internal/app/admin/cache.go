package admin

import (
	"net/http"

	"fingerpost/internal/control/feed"
)

// A callback brings changes sooner than this.
const advertisementCacheControl = "private, max-age=10"

func (s *Server) routeCache() {
	s.route("GET /v1/advertisement", theUCDN, func(w http.ResponseWriter, r *http.Request) {
		publish(s.Cache.Advertisement()).serve(w, r, feed.AdvertisementType, advertisementCacheControl)
	})
	s.route("GET /v1/telemetry", theUCDN, func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		_, _ = w.Write(s.Cache.Telemetry())
	})
	s.routeTriggers()
	s.route("PUT /v1/drain", operators, s.drainNode)
	s.route("DELETE /v1/drain", operators, s.drainNode)
}

func (s *Server) drainNode(w http.ResponseWriter, r *http.Request) {
	if !s.setNodeDrain(r.Method == http.MethodPut) {
		unavailable(w, "this process is handing over")
		return
	}
	conclude(w, nil, nil, http.StatusBadRequest)
}

func (s *Server) setNodeDrain(draining bool) (done bool) {
	s.nodeDrain.Lock()
	defer s.nodeDrain.Unlock()
	if !s.handingOver {
		s.Cache.SetDraining(draining)
	}
	return !s.handingOver
}

// FreezeNodeDrain refuses changes to the cache node's drain, or allows them again. It reports whether the node is drained.
func (s *Server) FreezeNodeDrain(frozen bool) (drained bool) {
	s.nodeDrain.Lock()
	defer s.nodeDrain.Unlock()
	s.handingOver = frozen
	return s.draining()
}
