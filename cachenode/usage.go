package cachenode

import (
	"net/http"

	"fingerpost/cachenode/internal/usage"
)

// Advertisement returns the node's FCI document. The caller must not change it.
func (n *Node) Advertisement() []byte { return n.meter.Advertisement() }

// Telemetry returns the node's usage in the form that routers poll.
func (n *Node) Telemetry() []byte { return n.meter.Telemetry() }

// SetDraining makes the node send viewers back and withdraw its target, or ends that.
func (n *Node) SetDraining(draining bool) {
	n.draining.Store(draining)
	n.meter.SetDraining(draining)
}

// admit counts the request, and sends the viewer back if the node is draining or over a hard limit.
func (x *exchange) admit() bool {
	// A drain is no reason to fail a viewer who has nowhere else to go.
	mustServe := x.atFallback || x.node.draining.Load() && !x.canSendBack()
	switch x.node.meter.Admit(x.ctx, usage.Scope{Host: x.host.Name, ServiceID: x.service, PropertyID: x.property}, mustServe) {
	case usage.Draining:
		return x.sendBack(http.StatusServiceUnavailable, detailDraining)
	case usage.OverLimit:
		return x.sendBack(http.StatusServiceUnavailable, detailOverLimit)
	}
	return true
}
