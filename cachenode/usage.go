package cachenode

import (
	"net/http"
	"time"

	"fingerpost/cachenode/internal/usage"
	"fingerpost/internal/capacity"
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

// ReportOnward adds to the telemetry the usage of the dCDNs that this process routes to.
func (n *Node) ReportOnward(dcdns func() []capacity.Usage) { n.meter.SetOnward(dcdns) }

// ExportUsage returns this node's own usage, for the others that share its limits.
func (n *Node) ExportUsage() []byte { return n.meter.Export() }

// MergeUsage takes in another node's ExportUsage. With no newer one after validFor, that node
// counts as cut off, and keeps its part of each limit. A report that cannot be read changes nothing.
func (n *Node) MergeUsage(member string, report []byte, validFor time.Duration) error {
	return n.meter.Merge(member, report, validFor)
}

// SetFleet names the other nodes that share this one's limits.
func (n *Node) SetFleet(others []string) { n.meter.SetFleet(others) }

// FleetParts returns, for each other node, the part of each limit that it was last known to take.
func (n *Node) FleetParts() map[string]map[string]float64 { return n.meter.Parts() }

// RecallFleetParts takes the FleetParts of an earlier process, which hold until the others are heard.
func (n *Node) RecallFleetParts(parts map[string]map[string]float64) { n.meter.RecallParts(parts) }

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
