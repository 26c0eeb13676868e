package inputs

import (
	"crypto/tls"

	"fingerpost/internal/control/config"
	"fingerpost/internal/transport/httpserve"
)

// ListenerLimits gives the settings of a viewers' listener that hold until a restart.
func ListenerLimits(h *config.HTTP) httpserve.Limits {
	return httpserve.Limits{
		HeaderTimeout: h.HeaderTimeout, IdleTimeout: h.IdleTimeout, StallTimeout: h.StallTimeout,
		MaxHeaderSize: int(h.MaxHeaderSize), MaxBodySize: int64(h.MaxBodySize), MaxConnections: h.MaxConnections,
	}
}

// ListenerSettings gives those that may change while it runs.
func (s *Set) ListenerSettings(h *config.HTTP, certificates *tls.Config) httpserve.Settings {
	settings := httpserve.Settings{TLS: certificates}
	if h.ProxyProtocol {
		settings.ProxyProtocolFrom = s.Trust()
	}
	return settings
}
