// Package capacity turns a dCDN's capacity limits and usage into the share of clients
// that a router admits. It does no I/O and reads no clock: callers pass the time in.
//
// A [Gate] is one limit. [Admit] is the request path. Everything else runs beside it:
// [Gate.Observe] takes readings, and [Gate.Tick] folds in the counts and moves the share.
package capacity

import (
	"slices"
	"time"

	"fingerpost/internal/model/cdni"
)

// Kind is a limit type of FCI.CapacityLimits.
type Kind uint8

// The limit types. Egress is in bits per second, Requests per second, and the sizes in bytes.
const (
	Egress Kind = iota
	Requests
	Sessions
	StorageSize
	StorageObjects
	CacheSize
	// Kinds is their number.
	Kinds
)

// Types lists the limit types, in the order of the Kinds.
var Types = []cdni.LimitType{cdni.Egress, cdni.Requests, cdni.Sessions, cdni.StorageSize, cdni.StorageObjects, cdni.CacheSize}

func (k Kind) String() string { return string(Types[k]) }

// Storage reports whether usage of this kind stays when viewers are shed.
func (k Kind) Storage() bool { return k >= StorageSize }

// Limit is an advertised limit, and what the router knows of how late its effects show.
type Limit struct {
	Kind       Kind
	Soft, Hard float64

	// Current is the advertisement's inline usage. It counts until a reading arrives.
	Current    float64
	HasCurrent bool

	// Poll is the time between readings; 0 if the limit has no telemetry.
	Poll time.Duration
	// Latency and Granularity are the metric's: how far it is behind, and the time that it averages over.
	Latency, Granularity time.Duration
	// TTL is how long a resolver keeps a routed answer.
	TTL time.Duration
}

// LimitOf returns the figures of an advertised limit, with no telemetry.
func LimitOf(l *cdni.Limit) Limit {
	return Limit{
		Kind: Kind(slices.Index(Types, l.Type)), Soft: float64(l.Soft), Hard: float64(l.Hard),
		Current: float64(l.Current), HasCurrent: l.HasCurrent,
	}
}

// headroom keeps the target clear of a hard limit that the soft limit touches.
const headroom = 0.07

// Target is the usage to steer for: the soft limit, or a little under the hard one if that is lower.
func (l Limit) Target() float64 { return min(l.Soft, l.Hard*(1-headroom)) }

// Linear is the share that falls from 1 at the soft limit to 0 at the hard one.
func (l Limit) Linear(usage float64) float64 {
	switch {
	case usage >= l.Hard:
		return 0
	case usage <= l.Soft:
		return 1
	}
	return (l.Hard - usage) / (l.Hard - l.Soft)
}
