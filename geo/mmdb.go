package geo

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/oschwald/maxminddb-golang/v2"
	"github.com/oschwald/maxminddb-golang/v2/mmdbdata"

	"fingerpost/internal/base/iprange"
	"fingerpost/internal/base/isocode"
)

// hasMMDBMetadata looks for the marker that the format puts in the last 128 KiB of a file.
func hasMMDBMetadata(data []byte) bool {
	return bytes.Contains(data[max(0, len(data)-128<<10):], []byte("\xAB\xCD\xEFMaxMind.com"))
}

// readMMDB visits every network and decodes every record, so damage is found now or never matters.
func readMMDB(data []byte, known *locations, codes *codeCheck) (layer, error) {
	if !hasMMDBMetadata(data) {
		return layer{}, errors.New("not a whole MaxMind DB file: the metadata at its end is missing")
	}
	reader, err := maxminddb.OpenBytes(data)
	if err != nil {
		return layer{}, damaged(err)
	}
	// The search tree ends in 16 zero bytes. They are elsewhere when a file of another size is being
	// written over this one, whose metadata is then still the old file's.
	treeSize := reader.Metadata.NodeCount * reader.Metadata.RecordSize / 4
	if treeSize > uint(len(data)) || !bytes.HasPrefix(data[treeSize:], make([]byte, 16)) {
		return layer{}, damaged(errors.New("the search tree does not end where the metadata says"))
	}

	var nests [iprange.Families]iprange.Nest
	records := recordCache{known: known, codes: codes, numbers: map[uintptr]uint32{}}
	// A tree has one more leaf than nodes. Writers may share subtrees, but a loop never ends.
	budget := 16 * (reader.Metadata.NodeCount + 128)
	for network := range reader.Networks(maxminddb.IncludeNetworksWithoutData()) {
		budget--
		if budget == 0 {
			return layer{}, damaged(errors.New("the search tree loops"))
		}
		number, err := records.number(network)
		if err != nil {
			return layer{}, damaged(err)
		}
		// Clients with IPv4-mapped addresses are looked up as IPv4.
		if net := network.Prefix(); number != 0 && !net.Addr().Is4In6() {
			prefix, family := iprange.FromPrefix(net)
			nests[family].Add(prefix, number)
		}
	}
	if !records.anyKnown {
		return layer{}, fmt.Errorf("no record of this %q database has a country, subdivision or ASN field that can be read",
			reader.Metadata.DatabaseType)
	}
	return withTunnels(flatten(&nests), reader), nil
}

func damaged(err error) error { return fmt.Errorf("damaged or half-written MaxMind DB file: %w", err) }

// recordCache decodes each record once, however many networks point to it.
type recordCache struct {
	known    *locations
	codes    *codeCheck
	numbers  map[uintptr]uint32
	anyKnown bool
}

func (c *recordCache) number(network maxminddb.Result) (uint32, error) {
	if !network.Found() {
		return 0, network.Err()
	}
	number, ok := c.numbers[network.Offset()]
	if !ok {
		var r record
		if err := network.Decode(&r); err != nil {
			return 0, err
		}
		number = c.known.Number(r.location(c.codes))
		c.numbers[network.Offset()] = number
		c.anyKnown = c.anyKnown || number != 0
	}
	return number, nil
}

// record lists the places where vendors keep each field. The database's type name plays no part.
type record struct {
	Country         code `maxminddb:"country"`
	CountryCode     code `maxminddb:"country_code"`
	CountryISOCode  code `maxminddb:"country_iso_code"`
	Subdivisions    code `maxminddb:"subdivisions"`
	SubdivisionCode code `maxminddb:"subdivision_code"`
	RegionCode      code `maxminddb:"region_code"`
	StateCode       code `maxminddb:"state_code"`
	SystemNumber    code `maxminddb:"autonomous_system_number"`
	Traits          code `maxminddb:"traits"`
	ASN             code `maxminddb:"asn"`
	ASNumber        code `maxminddb:"as_number"`
}

func (r *record) location(codes *codeCheck) Location {
	var l Location
	for _, text := range slices.Concat(r.CountryCode, r.CountryISOCode, r.Country) {
		l.Country = knownCountry(text)
		if l.Country != "" {
			codes.note(text, l.Country, 0)
			break
		}
	}
	n := 0
	for _, text := range slices.Concat(r.Subdivisions, r.SubdivisionCode, r.RegionCode, r.StateCode) {
		if s := subdivisionOf(l.Country, text); s != "" && s != l.Subdivisions[0] && n < len(l.Subdivisions) {
			codes.note(text, s, 0)
			l.Subdivisions[n] = s
			n++
		}
	}
	for _, text := range slices.Concat(r.SystemNumber, r.Traits, r.ASN, r.ASNumber) {
		if asn, ok := isocode.ASN(text); ok && l.ASN == 0 {
			l.ASN = asn
		}
	}
	return l
}

// knownCountry is isocode.Country, except for ZZ, which by custom means "unknown".
func knownCountry(text string) string {
	if country := isocode.Country(text); country != "zz" {
		return country
	}
	return ""
}

// subdivisionOf reads "NY" or "US-NY" as a subdivision of country, or returns "".
func subdivisionOf(country, text string) string {
	if !strings.Contains(text, "-") {
		text = country + "-" + text
	}
	if s := isocode.Subdivision(text); s != "" && s[:2] == country {
		return s
	}
	return ""
}

// A code is the text of a field in whichever shape a vendor gave it: a string, a number, a map that
// holds it under a usual key, or a list of those. Other shapes give nothing.
type code []string

// UnmarshalMaxMindDBCursor skips what it does not need, such as the names in many languages.
func (c *code) UnmarshalMaxMindDBCursor(at mmdbdata.Cursor) (mmdbdata.Cursor, error) {
	if kind, err := at.Kind(); err != nil || kind != mmdbdata.KindSlice {
		return c.readItem(at)
	}
	items, err := at.Slice()
	if err != nil {
		return at, err
	}
	for next := (mmdbdata.Cursor{}); ; {
		_, item, ok := items.Next(next)
		if !ok {
			return items.End()
		}
		if next, err = c.readItem(item); err != nil {
			return at, err
		}
	}
}

func (c *code) readItem(at mmdbdata.Cursor) (mmdbdata.Cursor, error) {
	if kind, err := at.Kind(); err != nil || kind != mmdbdata.KindMap {
		return c.readScalar(at)
	}
	fields, err := at.Map()
	if err != nil {
		return at, err
	}
	for next := (mmdbdata.Cursor{}); ; {
		key, value, ok := fields.Next(next)
		if !ok {
			return fields.End()
		}
		switch string(key) {
		case "iso_code", "code", "autonomous_system_number", "asn":
			next, err = c.readScalar(value)
		default:
			next, err = value.Skip()
		}
		if err != nil {
			return at, err
		}
	}
}

func (c *code) readScalar(at mmdbdata.Cursor) (mmdbdata.Cursor, error) {
	kind, err := at.Kind()
	if err != nil {
		return at, err
	}
	switch kind {
	case mmdbdata.KindString:
		text, next, err := at.ReadString()
		*c = append(*c, text)
		return next, err
	case mmdbdata.KindUint16, mmdbdata.KindUint32, mmdbdata.KindUint64, mmdbdata.KindInt32:
		n, _, next, err := at.ReadInteger()
		if n <= math.MaxUint32 {
			*c = append(*c, fmt.Sprint(n))
		}
		return next, err
	}
	return at.Skip()
}
