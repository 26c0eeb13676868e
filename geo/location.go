package geo

import (
	"strings"

	"fingerpost/internal/base/intern"
)

// Location is what is known about an address. A zero field is unknown.
type Location struct {
	// Country is a lower-case ISO 3166-1 alpha-2 code, such as "gb".
	Country string
	// Subdivisions are lower-case ISO 3166-2 codes, the largest area first: "gb-eng", "gb-wbk".
	Subdivisions [2]string
	// ASN is the autonomous system number.
	ASN uint32
}

// Fields is a set of the fields of a Location.
type Fields uint8

// The fields of a Location.
const (
	Country Fields = 1 << iota
	Subdivision
	ASN
)

// String lists the fields, as in "country, ASN".
func (f Fields) String() string {
	var names []string
	for i, name := range []string{"country", "subdivision", "ASN"} {
		if f&(1<<i) != 0 {
			names = append(names, name)
		}
	}
	return strings.Join(names, ", ")
}

func (l Location) fields() Fields {
	var f Fields
	if l.Country != "" {
		f |= Country
	}
	if l.Subdivisions[0] != "" {
		f |= Subdivision
	}
	if l.ASN != 0 {
		f |= ASN
	}
	return f
}

// completedBy fills the unknown fields of l from other. A subdivision of another country than the
// one already known is left out: it would put one client in two countries.
func (l Location) completedBy(other Location) Location {
	if l.Country == "" {
		l.Country = other.Country
	}
	if l.Subdivisions[0] == "" && l.Country == other.Country {
		l.Subdivisions = other.Subdivisions
	}
	if l.ASN == 0 {
		l.ASN = other.ASN
	}
	return l
}

// locations numbers the distinct Locations of a database. Number 0 is the unknown Location.
type locations = intern.Table[Location]
