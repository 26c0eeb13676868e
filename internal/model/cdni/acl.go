package cdni

import "fingerpost/footprint"

// LocationACL is MI.LocationACL. In all three ACLs the first rule that matches decides, and none denies.
type LocationACL struct {
	// AllowAll says that the object had no list of rules.
	AllowAll bool
	Rules    []*LocationRule
}

// LocationRule is MI.LocationRule, its footprints joined into one set of alternatives.
type LocationRule struct {
	Allow   bool
	Clients *footprint.Set
	// Mandatory says that the rule must not be passed over by a node that lacks the means to judge it.
	Mandatory bool
	// HasUnknownType says that Clients lacks a footprint of the rule, whose type is unknown.
	HasUnknownType bool
	Place          Place
}

// TimeWindowACL is MI.TimeWindowACL.
type TimeWindowACL struct {
	AllowAll bool
	Rules    []TimeWindowRule
}

// TimeWindowRule is MI.TimeWindowRule.
type TimeWindowRule struct {
	Allow   bool
	Windows []TimeWindow
}

// TimeWindow is a span of Unix seconds that includes Start and not End.
type TimeWindow struct{ Start, End int64 }

// ProtocolACL is MI.ProtocolACL, decided at load for both protocols.
type ProtocolACL struct{ AllowHTTP, AllowHTTPS bool }

// DeliveryAuthorization is MI.DeliveryAuthorization. Any one method authorizes, and with none all is allowed.
type DeliveryAuthorization struct{ Methods []*URISigning }

// URISigning is MI.UriSigning (RFC 9246).
type URISigning struct {
	Enforce bool
	// Issuers is empty if every issuer with configured keys is acceptable.
	Issuers []string
	// Attribute names the parameter or cookie that carries the token.
	Attribute string
	// Header is the encoded JWT header for tokens that come without one, or empty.
	Header string
	Place  Place
}
