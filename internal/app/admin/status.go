package admin

import (
	"net/http"
	"time"

	"fingerpost/cachenode"
	"fingerpost/internal/base/buildinfo"
	"fingerpost/internal/base/diag"
	"fingerpost/internal/control/cluster"
	"fingerpost/internal/control/live"
	"fingerpost/internal/model/route"
)

// processStatus is all that the dashboard shows, in one answer.
type processStatus struct {
	Version   string                         `json:"version"`
	Time      time.Time                      `json:"time"`
	Draining  bool                           `json:"draining"`
	Documents map[string]live.DocumentStatus `json:"documents"`
	Warnings  diag.List                      `json:"warnings"`
	Refused   []live.Failure                 `json:"refused"`
	Router    *routerStatus                  `json:"router,omitempty"`
	Cache     *cachenode.Stats               `json:"cache,omitempty"`
	Cluster   *cluster.Status                `json:"cluster,omitempty"`
}

type routerStatus struct {
	DCDNs     []dcdnStatus  `json:"dcdns"`
	Decisions []route.Count `json:"decisions"`
}

func (s *Server) status(w http.ResponseWriter, _ *http.Request) {
	status := processStatus{
		Version: buildinfo.Version(), Time: time.Now(), Draining: s.system.Draining(), Documents: s.system.Documents(),
		Warnings: append(diag.List{}, s.system.State().Warnings()...), Refused: s.system.Failures(),
	}
	if s.system.Router != nil {
		status.Router = &routerStatus{s.dcdnStatuses(), s.system.Router.Counts()}
	}
	if s.system.Node != nil {
		status.Cache = new(s.system.Node.Stats())
	}
	if s.system.Cluster != nil {
		status.Cluster = new(s.system.Cluster.Status())
	}
	answer(w, status)
}

func (s *Server) reload(w http.ResponseWriter, _ *http.Request) {
	err := s.system.Reload()
	conclude(w, s.system.State().Warnings(), err, http.StatusInternalServerError)
}
