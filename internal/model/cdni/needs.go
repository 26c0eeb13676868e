package cdni

import (
	"slices"
	"strings"
)

// Kind is a dimension along which dCDNs differ in what they support.
type Kind uint8

// The kinds of support, each one property of an FCI capability.
const (
	DeliveryProtocol Kind = iota
	AcquisitionProtocol
	RedirectionMode
	MetadataType
	AcquisitionAuth
	DeliveryAuth
	StageFeature
	BalanceAlgorithm
	RoutingMode
	PrivateFeature // values are "feature-oid/feature-type"
	OcnType
	OcnDelivery // values are "medium/transport", "medium/" and "/transport"
	kindCount
)

var kinds = [kindCount]struct{ capability, property string }{
	DeliveryProtocol:    {"FCI.DeliveryProtocol", "delivery-protocols"},
	AcquisitionProtocol: {"FCI.AcquisitionProtocol", "acquisition-protocols"},
	RedirectionMode:     {"FCI.RedirectionMode", "redirection-modes"},
	MetadataType:        {"FCI.Metadata", "metadata"},
	AcquisitionAuth:     {"FCI.AuthTypes", "authe-types"},
	DeliveryAuth:        {"FCI.AuthTypes", "autho-types"},
	StageFeature:        {"FCI.ProcessingStages", "features"},
	BalanceAlgorithm:    {"FCI.SourceMetadataExtended", "load-balance"},
	RoutingMode:         {"FCI.RequestRouting", "request-routing-modes"},
	PrivateFeature:      {"FCI.PrivateFeatures", "features"},
	OcnType:             {"FCI.OcnSelection", "ocn-type-list"},
	OcnDelivery:         {"FCI.OcnSelection", "ocn-delivery-list"},
}

// String returns the type of the capability that advertises this kind.
func (k Kind) String() string { return kinds[k].capability }

// The protocols of RFC 8006.
const (
	HTTP  = "http/1.1"
	HTTPS = "https/1.1"
)

// Need is one thing that a dCDN must support. Any of the values will do.
type Need struct {
	Kind  Kind
	AnyOf []string
}

// The needs that come from a request rather than from metadata.
var (
	NeedHTTP            = Need{DeliveryProtocol, []string{HTTP}}
	NeedHTTPS           = Need{DeliveryProtocol, []string{HTTPS}}
	NeedDNSRedirection  = Need{RedirectionMode, []string{"DNS-I", "DNS-R"}}
	NeedHTTPRedirection = Need{RedirectionMode, []string{"HTTP-I", "HTTP-R"}}
)

// String names the capability and the values, as in "FCI.Metadata MI.CachePolicy".
func (n Need) String() string {
	return n.Kind.String() + " " + strings.Trim(strings.Join(n.AnyOf, " or "), "/")
}

// Meets reports whether s satisfies n for the clients in s's footprints.
func (s *Support) Meets(n Need) bool {
	return s.Kind == n.Kind && slices.ContainsFunc(n.AnyOf, func(want string) bool { return containsFold(s.Values, want) })
}

// Restricts reports whether needs of this kind must be met by one of a.Supports. A dCDN that says nothing
// of a kind is trusted, except that one which lists its metadata types must list its balancing too.
func (a *Advertisement) Restricts(kind Kind) bool {
	return slices.ContainsFunc(a.Supports, func(s Support) bool {
		return s.Kind == kind || kind == BalanceAlgorithm && s.Kind == MetadataType
	})
}

func containsFold(list []string, want string) bool {
	return slices.ContainsFunc(list, func(s string) bool { return strings.EqualFold(s, want) })
}
