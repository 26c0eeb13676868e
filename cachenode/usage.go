package cachenode

import (
	"net/http"

	"fingerpost/cachenode/internal/usage"
)

// admit counts the request, and sends the viewer back if the node is draining or over a hard limit.
func (x *exchange) admit() next {
	// A drain is no reason to fail a viewer who has nowhere else to go.
	mustServe := x.atFallback || x.ucdn.meter.Draining() && !x.canSendBack()
	switch x.ucdn.meter.Admit(x.ctx, usage.Scope{Host: x.host.Name, ServiceID: x.service, PropertyID: x.property}, mustServe) {
	case usage.Draining:
		return x.sendBack(http.StatusServiceUnavailable, detailDraining)
	case usage.OverLimit:
		return x.sendBack(http.StatusServiceUnavailable, detailOverLimit)
	}
	return goOn
}
