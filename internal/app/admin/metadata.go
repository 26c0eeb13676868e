package admin

import (
	"net/http"

	"fingerpost/internal/base/diag"
	"fingerpost/internal/control/config"
	"fingerpost/internal/control/feed"
	"fingerpost/internal/control/push"
)

const (
	hostIndexType = "MI.HostIndex"
	// A dCDN sees a change within ten seconds, and rides out a day without its uCDN.
	metadataCacheControl = "private, max-age=10, stale-if-error=86400"
)

// metadataNames says which documents a request means. If none, the request has been answered.
func (s *Server) metadataNames(w http.ResponseWriter, r *http.Request) []feed.Name {
	names := s.State.MetadataNames(r.URL.Query().Get("role"))
	if names == nil {
		problem(w, http.StatusNotFound, "this process does not run that role")
	}
	return names
}

func (s *Server) getMetadata(w http.ResponseWriter, r *http.Request) {
	names := s.metadataNames(w, r)
	if names == nil {
		return
	}
	who := s.identify(r)
	if names[0].Kind == feed.CacheMetadata && !operators(who, r) {
		problem(w, http.StatusForbidden, "a dCDN may read only the router's metadata")
		return
	}
	index := s.State.Metadata(names[0])
	if index == nil {
		unavailable(w, "no metadata has arrived yet")
		return
	}
	s.published.of(names[0], index, who.hostLimit()).serve(w, r, hostIndexType, metadataCacheControl)
}

// hostLimit lists the hosts that the caller may read. It is nil if it may read all.
func (who caller) hostLimit() config.HostPatterns {
	if !who.isPartner() {
		return nil
	}
	hosts := config.HostPatterns{}
	for _, d := range who.dCDNs {
		if !d.Has("hosts") {
			return nil
		}
		hosts = append(hosts, d.Hosts...)
	}
	return hosts
}

func (s *Server) putMetadata(w http.ResponseWriter, r *http.Request) {
	if names := s.metadataNames(w, r); names != nil {
		// The model-extensions draft (3.4.1) asks for 500 where 400 would be usual.
		s.receivePush(w, r, names[0].String(), hostIndexType, http.StatusInternalServerError, func(arrival push.Arrival, text []byte) (diag.List, error) {
			return s.Changes.PushMetadata(r.Context(), arrival, r.URL.Query().Get("role"), text)
		})
	}
}
