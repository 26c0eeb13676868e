package cdni

import (
	"time"

	"fingerpost/internal/base/pattern"
)

// Metadata is the GenericMetadata in force at one point: a host, a path, or a stage rule.
// A nil field means that no such object applies.
type Metadata struct {
	// Sources is MI.SourceMetadata or MI.SourceMetadataExtended.
	Sources *Sources
	// LoadBalance is a free-standing MI.LoadBalanceMetadata. Use Balance for the one in force.
	LoadBalance *LoadBalance
	Fallback    *FallbackTarget

	LocationACL   *LocationACL
	TimeWindowACL *TimeWindowACL
	ProtocolACL   *ProtocolACL
	Authorization *DeliveryAuthorization
	// URISigning is a free-standing MI.UriSigning, which must be satisfied as well as Authorization.
	URISigning *URISigning

	Cache *Cache
	// ComputedKey is MI.ComputedCacheKey. Only within a response stage does it read the response.
	ComputedKey    *Expr
	CachePolicy    *CachePolicy
	NegativePolicy *NegativeCachePolicy
	StalePolicy    *StalePolicy
	Bypass         *Switch

	CrossOrigin *CrossOriginPolicy
	Compress    *Switch
	ServiceIDs  *ServiceIDs
	TrafficType *TrafficType
	Grouping    *Grouping

	// Stages is nil if there are no rules. Rules reads it either way.
	Stages *Stages
	// KeyedOn is what the origin stages read of a viewer, and so belongs in every cache key. Overlay leaves it alone.
	KeyedOn  ViewerFacts
	delivery *Delivery
}

// Overlay replaces each object of m that o has too. o may be nil.
func (m *Metadata) Overlay(o *Metadata) {
	if o == nil {
		return
	}
	replace(&m.Sources, o.Sources)
	replace(&m.LoadBalance, o.LoadBalance)
	replace(&m.Fallback, o.Fallback)
	replace(&m.LocationACL, o.LocationACL)
	replace(&m.TimeWindowACL, o.TimeWindowACL)
	replace(&m.ProtocolACL, o.ProtocolACL)
	replace(&m.Authorization, o.Authorization)
	replace(&m.URISigning, o.URISigning)
	replace(&m.Cache, o.Cache)
	replace(&m.ComputedKey, o.ComputedKey)
	replace(&m.CachePolicy, o.CachePolicy)
	replace(&m.NegativePolicy, o.NegativePolicy)
	replace(&m.StalePolicy, o.StalePolicy)
	replace(&m.Bypass, o.Bypass)
	replace(&m.CrossOrigin, o.CrossOrigin)
	replace(&m.Compress, o.Compress)
	replace(&m.ServiceIDs, o.ServiceIDs)
	replace(&m.TrafficType, o.TrafficType)
	replace(&m.Grouping, o.Grouping)
	replace(&m.Stages, o.Stages)
}

// replace is several times cheaper than cmp.Or, which counts when a rule overlays on every hit.
func replace[T any](object **T, with *T) {
	if with != nil {
		*object = with
	}
}

// Rules returns the rule groups of one stage.
func (m *Metadata) Rules(s Stage) []Group {
	if m.Stages == nil {
		return nil
	}
	return m.Stages[s]
}

// Balance returns the load balancing in force, or nil for the sources' order of preference.
func (m *Metadata) Balance() *LoadBalance {
	if m.Sources != nil && m.Sources.Balance != nil {
		return m.Sources.Balance
	}
	return m.LoadBalance
}

// Switch is an object whose one property is a Boolean: MI.CacheBypassPolicy or MI.AllowCompress.
type Switch struct{ Value bool }

// On reports whether the object is present and true.
func (s *Switch) On() bool { return s != nil && s.Value }

// FallbackTarget is where viewers go whom no dCDN can serve.
type FallbackTarget struct {
	Endpoint
	// Scheme is "http", "https", or "" for that of the request.
	Scheme string
}

// CrossOriginPolicy is MI.CrossOriginPolicy, with its lists joined as header values. An empty one is not sent.
type CrossOriginPolicy struct {
	AllowList      []*pattern.Pattern
	WildcardReturn bool
	// AllowNull says whether the origin "null", which browsers send after a cross-origin redirect, is allowed.
	AllowNull bool
	// AllowAny says that some pattern matches every origin.
	AllowAny         bool
	AllowCredentials bool

	ExposeHeaders, AllowMethods, AllowHeaders, MaxAge string
}

// ServiceIDs is MI.ServiceIDs.
type ServiceIDs struct {
	ServiceID, PropertyID     Text
	ServiceName, PropertyName string
}

// TrafficType is MI.TrafficType.
type TrafficType struct {
	// Type is "vod", "live" or "object-download".
	Type  string
	Hints []string
}

// Grouping is MI.Grouping.
type Grouping struct{ CCID string }

// CachePolicy is MI.CachePolicy.
type CachePolicy struct{ Internal, External Lifetime }

// Lifetime is one side of a CachePolicy. The zero value is as-is.
type Lifetime struct {
	Mode LifetimeMode
	// TTL counts when Mode is MaxAge.
	TTL time.Duration
	// Force applies the lifetime even where the origin gave a policy of its own.
	Force bool
}

// LifetimeMode is the kind of a Lifetime.
type LifetimeMode uint8

// The kinds of lifetime.
const (
	AsIs LifetimeMode = iota
	MaxAge
	NoCache
	NoStore
)

// NegativeCachePolicy is MI.NegativeCachePolicy.
type NegativeCachePolicy struct {
	Statuses StatusSet
	Policy   CachePolicy
}

// StalePolicy is MI.StaleContentCachePolicy.
type StalePolicy struct {
	WhileRevalidating bool
	IfError           StatusSet
	// RetryAfter is failed-revalidation-delta-seconds.
	RetryAfter time.Duration
}

// StatusSet is a set of HTTP status codes. The zero value is empty.
type StatusSet [10]uint64

// Has reports whether status is in the set.
func (s *StatusSet) Has(status int) bool {
	return uint(status) < 600 && s[status/64]>>(status%64)&1 != 0
}

// Add puts status, from 100 to 599, in the set.
func (s *StatusSet) Add(status int) { s[status/64] |= 1 << (status % 64) }

// Empty reports whether the set holds no status.
func (s *StatusSet) Empty() bool { return *s == StatusSet{} }
