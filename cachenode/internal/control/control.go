// Package control is what the process around a cache node may read and set while it runs.
// It is internal so that it can change with that process.
package control

import (
	"sync/atomic"

	"fingerpost/cachenode/internal/usage"
)

// Panel is the controls of one node.
type Panel struct {
	// Meter writes the advertisement and telemetry, drains the node, and shares its limits with a fleet.
	Meter *usage.Meter
	// While MetadataExpired is set the node serves nothing, and sends viewers to their fallback (RFC 8006 6.2).
	MetadataExpired *atomic.Bool
	// While DiskDistrusted is set the node may have missed purges, so it revalidates what an earlier process stored.
	DiskDistrusted *atomic.Bool
}
