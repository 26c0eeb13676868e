package cdni

import (
	"net/netip"
	"slices"
	"time"

	"fingerpost/footprint"
)

// Advertisement is an FCI document. Each list is in document order.
type Advertisement struct {
	Targets   []*RedirectTarget
	Limits    []*Limit
	Telemetry []*TelemetrySource
	Supports  []Support
}

// Capability is what all parts of an advertisement have: the clients that they hold for, and their place.
type Capability struct {
	// Footprint is empty for everywhere.
	Footprint footprint.Footprint
	Place     Place
}

// RedirectTarget is FCI.RedirectTarget.
type RedirectTarget struct {
	Capability
	// Hosts is empty for every host.
	Hosts []Endpoint
	DNS   *DNSTarget
	HTTP  *HTTPTarget
	// EmptyDNS and EmptyHTTP say that the target was given, but empty.
	EmptyDNS, EmptyHTTP bool
}

// WithdrawsDNS reports whether t deletes the dCDN's earlier dns-targets for the clients and hosts that it covers.
func (t *RedirectTarget) WithdrawsDNS() bool { return t.EmptyDNS || t.bare() }

// WithdrawsHTTP is WithdrawsDNS for http-targets.
func (t *RedirectTarget) WithdrawsHTTP() bool { return t.EmptyHTTP || t.bare() }

// bare reports whether t has neither target, not even an empty one.
func (t *RedirectTarget) bare() bool {
	return t.DNS == nil && t.HTTP == nil && !t.EmptyDNS && !t.EmptyHTTP
}

// Admits reports whether the target is attached to h.
func (t *RedirectTarget) Admits(h *Host) bool {
	return len(t.Hosts) == 0 || slices.ContainsFunc(t.Hosts, func(e Endpoint) bool { return e.Names(h) })
}

// Names reports whether e, as a redirecting host, stands for h. Ports count only where both have one.
func (e Endpoint) Names(h *Host) bool {
	return e.Name == h.Name && (e.Port == 0 || h.Port == 0 || e.Port == h.Port)
}

// DNSTarget is a name for a CNAME or, if Addr is valid, an address.
type DNSTarget struct {
	// Name is in lower case, with no final dot.
	Name string
	Addr netip.Addr
}

// HTTPTarget says how to build a Location.
type HTTPTarget struct {
	Endpoint
	// Scheme is "http", "https", or "" for that of the request.
	Scheme string
	// PathPrefix starts and ends with a slash. It is "/" if none was given.
	PathPrefix             string
	IncludeRedirectingHost bool
}

// Support is a list of things of one kind that a dCDN can do.
type Support struct {
	Capability
	Kind   Kind
	Values []string
}

// Limit is one limit of an FCI.CapacityLimits.
type Limit struct {
	Capability
	// ID may be empty, or repeated.
	ID   string
	Type LimitType
	// Soft is at most Hard, and equals it if none was given.
	Soft, Hard int64
	Current    int64
	HasCurrent bool
	// Scope is nil if the limit applies to every host, as one of an unknown scope type does.
	Scope *LimitScope
	// Source is nil if the limit names no telemetry.
	Source *MetricName
}

// LimitType is what a limit counts.
type LimitType string

// The types of limit.
const (
	Egress         LimitType = "egress"          // bits per second
	Requests       LimitType = "requests"        // per second
	StorageSize    LimitType = "storage-size"    // bytes
	StorageObjects LimitType = "storage-objects" // count
	Sessions       LimitType = "sessions"        // count
	CacheSize      LimitType = "cache-size"      // bytes
)

// LimitScope narrows a limit to some hosts or services.
type LimitScope struct {
	Type ScopeType `json:"type"`
	// Values, for PublishedHost, are spelt as Endpoint.Name.
	Values []string `json:"values"`
}

// ScopeType is what a scope names.
type ScopeType string

// The types of scope.
const (
	PublishedHost ScopeType = "published-host"
	ServiceID     ScopeType = "service-id"
	PropertyID    ScopeType = "property-id"
)

// MetricName names a metric of a telemetry source, which the advertisement need not describe.
type MetricName struct {
	ID     string `json:"id"`
	Metric string `json:"metric"`
}

// TelemetrySource is one source of an FCI.Telemetry.
type TelemetrySource struct {
	Capability
	ID, Type string
	Metrics  []Metric
}

// Metric describes a series. A zero field was not given.
type Metric struct {
	Name                 string
	Granularity, Latency time.Duration
	Percentile           int
}

// Metrics indexes the descriptions of the metrics. Of two with one name, the first counts.
func (a *Advertisement) Metrics() map[MetricName]*Metric {
	metrics := map[MetricName]*Metric{}
	for _, source := range a.Telemetry {
		for i := range source.Metrics {
			if name := (MetricName{source.ID, source.Metrics[i].Name}); metrics[name] == nil {
				metrics[name] = &source.Metrics[i]
			}
		}
	}
	return metrics
}
