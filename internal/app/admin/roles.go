package admin

import (
	"context"
	"crypto/tls"

	"fingerpost/cachenode"
	"fingerpost/geo"
	"fingerpost/internal/base/diag"
	"fingerpost/internal/control/cluster"
	"fingerpost/internal/control/config"
	"fingerpost/internal/control/feed"
	"fingerpost/internal/control/journal"
	"fingerpost/internal/control/monitor"
	"fingerpost/internal/control/push"
	"fingerpost/internal/control/routerrole"
	"fingerpost/internal/control/system"
	"fingerpost/internal/control/triggers"
	"fingerpost/internal/model/cdni"
	"fingerpost/internal/model/route"
)

// Backend is all that the routes act on. A part that the process lacks is nil, and its routes do not exist.
type Backend struct {
	State    State
	Changes  Changes
	Router   Router
	Cache    Cache
	Triggers *triggers.Service
	Cluster  Cluster
}

// State describes what is in force.
type State interface {
	Config() *config.Config
	// Geo is nil if no database is configured.
	Geo() *geo.DB
	// AdminTLS is nil if the listener speaks plain HTTP.
	AdminTLS() *tls.Config
	// MetadataNames says which documents a role means, if any.
	MetadataNames(role string) []feed.Name
	// Metadata is nil until the document has arrived.
	Metadata(name feed.Name) *cdni.HostIndex
	Documents() map[string]system.DocumentStatus
	Warnings() diag.List
	Failures() []journal.Failure
}

// Changes replaces what is in force. A document that is wrong gives a diag.List as the error.
type Changes interface {
	Reload() error
	PushMetadata(ctx context.Context, arrival push.Arrival, role string, text []byte) (warnings diag.List, err error)
	PushAdvertisement(ctx context.Context, arrival push.Arrival, dcdn string, text []byte) (warnings diag.List, err error)
	DrainDCDN(ctx context.Context, dcdn string, drained bool) error
}

// Router is the uCDN's role.
type Router interface {
	Explain(q route.Question) (routerrole.Explanation, error)
	DCDNs() []monitor.Status
	Decisions() []route.Count
}

// Cache is the dCDN's role.
type Cache interface {
	Advertisement() []byte
	Telemetry() []byte
	Stats() cachenode.Stats
	Draining() bool
	SetDraining(draining bool)
}

// Cluster is the fleet that the process belongs to.
type Cluster interface {
	Status() cluster.Status
	Remove(ctx context.Context, member string) error
}
