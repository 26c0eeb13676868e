package zones

import (
	"encoding/hex"
	"slices"

	"github.com/miekg/dns"

	"fingerpost/internal/base/ascii"
)

// Type is a record type. Any 16-bit value may be used; the constants are those that lookups and signing treat specially.
type Type uint16

// Record types, by their IANA numbers.
const (
	TypeA       Type = 1
	TypeNS      Type = 2
	TypeCNAME   Type = 5
	TypeSOA     Type = 6
	TypePTR     Type = 12
	TypeMX      Type = 15
	TypeAAAA    Type = 28
	TypeSRV     Type = 33
	TypeDNAME   Type = 39
	TypeDS      Type = 43
	TypeRRSIG   Type = 46
	TypeNSEC    Type = 47
	TypeDNSKEY  Type = 48
	TypeCDS     Type = 59
	TypeCDNSKEY Type = 60
	TypeANY     Type = 255
)

// String gives the type's mnemonic, or TYPE and its number.
func (t Type) String() string {
	if name, ok := moreTypes[t]; ok {
		return name
	}
	return dns.Type(t).String()
}

// Synthesis says how a lookup made an RRset that the zone does not hold as such.
type Synthesis uint8

// The ways in which an RRset comes about.
const (
	Stored       Synthesis = iota // as in the zone
	FromWildcard                  // a wildcard's records under the name that was asked for
	FromDNAME                     // the CNAME that a DNAME implies
)

// RRset is all the records of one name and type, in class IN.
type RRset struct {
	Name Name
	// Data holds each record's RDATA in wire format, uncompressed. It is shared: do not change it.
	Data      []string
	TTL       uint32
	Type      Type
	Synthesis Synthesis

	source source // of the first record
}

// source is a place in a zone's files, kept small because every RRset has one.
type source struct {
	file, line uint32 // file indexes Zone.files
}

// Text writes each record as a line of a zone file.
func (s RRset) Text() []string {
	lines := make([]string, len(s.Data))
	for i, data := range s.Data {
		lines[i] = s.decoded(data).String()
	}
	return lines
}

func (s RRset) header() dns.RR_Header {
	return dns.RR_Header{Name: s.Name.String(), Rrtype: uint16(s.Type), Class: dns.ClassINET, Ttl: s.TTL}
}

// decoded gives one record field by field, or as plain bytes if it has no other form.
func (s RRset) decoded(data string) dns.RR {
	header := s.header()
	header.Rdlength = uint16(len(data))
	rr, _, err := dns.UnpackRRWithHeader(header, []byte(data), 0)
	if err != nil {
		return s.opaque(data)
	}
	return rr
}

func (s RRset) opaque(data string) dns.RR {
	return &dns.RFC3597{Hdr: s.header(), Rdata: hex.EncodeToString([]byte(data))}
}

// targetOffset says where the name starts in RDATA that ends with one.
func (t Type) targetOffset() (offset int, ok bool) {
	switch t {
	case TypeNS, TypeCNAME, TypeDNAME, TypePTR:
		return 0, true
	case TypeMX:
		return 2, true
	case TypeSRV:
		return 6, true
	default:
		return 0, false
	}
}

// target returns the name that record i points to. The type must have a targetOffset.
func (s RRset) target(i int) Name {
	offset, _ := s.Type.targetOffset()
	wire := s.Data[i][offset:]
	for j := range len(wire) {
		if ascii.Lower(wire[j]) != wire[j] {
			return lowerName(wire)
		}
	}
	return Name(wire)
}

// holds reports whether the set has this record already. Names in RDATA match in any case.
func (s RRset) holds(data string) bool {
	offset, named := s.Type.targetOffset()
	return slices.ContainsFunc(s.Data, func(have string) bool {
		if !named || len(have) != len(data) {
			return have == data
		}
		return have[:offset] == data[:offset] && lowerName(have[offset:]) == lowerName(data[offset:])
	})
}

// Find returns the RRset of the given type among sets, or nil.
func Find(sets []RRset, t Type) *RRset {
	for i := range sets {
		if sets[i].Type == t {
			return &sets[i]
		}
	}
	return nil
}

// wireData packs rr's RDATA, using buf as scratch space.
func wireData(rr dns.RR, buf []byte) (string, error) {
	end, err := dns.PackRR(rr, buf, 0, nil, false)
	if err != nil {
		return "", err
	}
	return string(buf[end-int(rr.Header().Rdlength) : end]), nil
}
