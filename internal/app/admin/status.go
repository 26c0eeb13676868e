package admin

import (
	"net/http"
	"time"

	"fingerpost/cachenode"
	"fingerpost/internal/base/buildinfo"
	"fingerpost/internal/base/diag"
	"fingerpost/internal/control/cluster"
	"fingerpost/internal/control/journal"
	"fingerpost/internal/control/system"
	"fingerpost/internal/model/route"
)

// processStatus is all that the dashboard shows, in one answer.
type processStatus struct {
	Version   string                           `json:"version"`
	Time      time.Time                        `json:"time"`
	Draining  bool                             `json:"draining"`
	Documents map[string]system.DocumentStatus `json:"documents"`
	Warnings  diag.List                        `json:"warnings"`
	Refused   []journal.Failure                `json:"refused"`
	Router    *routerStatus                    `json:"router,omitempty"`
	Cache     *cachenode.Stats                 `json:"cache,omitempty"`
	Cluster   *cluster.Status                  `json:"cluster,omitempty"`
}

type routerStatus struct {
	DCDNs     []dcdnStatus  `json:"dcdns"`
	Decisions []route.Count `json:"decisions"`
}

func (s *Server) status(w http.ResponseWriter, _ *http.Request) {
	status := processStatus{
		Version: buildinfo.Version(), Time: time.Now(), Draining: s.draining(), Documents: s.State.Documents(),
		Warnings: append(diag.List{}, s.State.Warnings()...), Refused: s.State.Failures(),
	}
	if s.Router != nil {
		status.Router = &routerStatus{s.dcdnStatuses(), s.Router.Decisions()}
	}
	if s.Cache != nil {
		status.Cache = new(s.Cache.Stats())
	}
	if s.Cluster != nil {
		status.Cluster = new(s.Cluster.Status())
	}
	answer(w, status)
}

func (s *Server) reload(w http.ResponseWriter, _ *http.Request) {
	err := s.Changes.Reload()
	conclude(w, s.State.Warnings(), err, http.StatusInternalServerError)
}
