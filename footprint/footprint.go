// Package footprint turns CDNI footprint objects (RFC 8006, 8008 and 9388) into sets of addresses,
// and many such sets into one lookup table.
//
// A Set or a Footprint answers for one client at a time. A Table answers for all its Footprints at
// once, without consulting the geo database, and also says how far around the client the answer holds.
package footprint

import (
	"crypto/sha256"
	"fmt"
	"net/netip"

	"fingerpost/geo"
)

// Type is a footprint-type that has plain values. A footprintunion is a Set with several Types.
type Type string

// The registered footprint types.
const (
	IPv4CIDR        Type = "ipv4cidr"
	IPv6CIDR        Type = "ipv6cidr"
	ASN             Type = "asn"
	CountryCode     Type = "countrycode"
	SubdivisionCode Type = "subdivisioncode"
)

// Specificity says how closely a footprint describes a client. Greater is closer.
type Specificity uint8

// The specificities, in rising order. A prefix of length n has Prefix+n-1.
const (
	NoMatch Specificity = iota
	// Everywhere is the match of an empty Footprint.
	Everywhere
	// WholeFamily is the match of 0.0.0.0/0 or ::/0, which say less about a client than its country does.
	WholeFamily
	Country
	Subdivision
	// Network is a match by ASN.
	Network
	// Prefix is the match of a /1.
	Prefix
)

func prefixSpecificity(length int) Specificity {
	if length == 0 {
		return WholeFamily
	}
	return Prefix + Specificity(length-1)
}

// String names the kind of match, as in "country" or "/24".
func (s Specificity) String() string {
	if s >= Prefix {
		return fmt.Sprintf("/%d", s-Prefix+1)
	}
	return [...]string{"no match", "everywhere", "/0", "country", "subdivision", "ASN"}[s]
}

// A Footprint holds the clients that are in all its Sets. An empty Footprint holds everyone.
type Footprint []*Set

// Match returns the specificity of the closest part of f that matches a client at ip, whose
// location is given, or NoMatch. It does not allocate.
func (f Footprint) Match(ip netip.Addr, location geo.Location) Specificity {
	best := Everywhere
	for _, set := range f {
		match := set.Match(ip, location)
		if match == NoMatch {
			return NoMatch
		}
		best = max(best, match)
	}
	return best
}

// Needs returns the geo fields that f's values refer to.
func (f Footprint) Needs() geo.Fields {
	var fields geo.Fields
	for _, set := range f {
		fields |= set.Needs()
	}
	return fields
}

// Key is a digest of a Footprint's contents.
type Key [sha256.Size]byte

// Key is the same for Footprints whose Sets hold the same values, however those were spelt or ordered.
func (f Footprint) Key() Key {
	digests := make([]byte, 0, 4*sha256.Size)
	for _, set := range f {
		digests = append(digests, set.key[:]...)
	}
	return sha256.Sum256(digests)
}
