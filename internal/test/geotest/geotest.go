// Package geotest lays out small address spaces for tests, and writes MaxMind DB files of them.
package geotest

import (
	"bytes"
	"net"
	"net/netip"
	"path/filepath"
	"strings"
	"testing"

	"github.com/maxmind/mmdbwriter"
	"github.com/maxmind/mmdbwriter/mmdbtype"

	"fingerpost/internal/test/testkit"
)

// A Network is a prefix and its record. A later one overwrites an earlier one where they overlap.
type Network struct {
	Prefix string
	Record mmdbtype.DataType
}

// Nested returns a record laid out as MaxMind's are. Empty arguments are left out.
func Nested(country string, asn uint32, subdivisions ...string) mmdbtype.Map {
	named := func(code string) mmdbtype.Map {
		return mmdbtype.Map{"iso_code": mmdbtype.String(strings.ToUpper(code)), "names": mmdbtype.Map{"en": mmdbtype.String("Somewhere")}}
	}
	record := mmdbtype.Map{}
	if country != "" {
		record["country"] = named(country)
	}
	if asn != 0 {
		record["autonomous_system_number"] = mmdbtype.Uint32(asn)
	}
	var list mmdbtype.Slice
	for _, code := range subdivisions {
		if code != "" {
			list = append(list, named(code))
		}
	}
	if list != nil {
		record["subdivisions"] = list
	}
	return record
}

// Bytes returns a database of networks, under a type name that no vendor uses.
func Bytes(t testing.TB, networks ...Network) []byte {
	t.Helper()
	tree, err := mmdbwriter.New(mmdbwriter.Options{DatabaseType: "Homemade", IncludeReservedNetworks: true})
	testkit.Must(t, err)
	for _, n := range networks {
		_, prefix, err := net.ParseCIDR(n.Prefix)
		testkit.Must(t, err)
		testkit.Must(t, tree.Insert(prefix, n.Record))
	}
	var file bytes.Buffer
	_, err = tree.WriteTo(&file)
	testkit.Must(t, err)
	return file.Bytes()
}

// File writes a database of networks, and returns its path.
func File(t testing.TB, networks ...Network) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "geo.mmdb")
	testkit.WriteFile(t, path, string(Bytes(t, networks...)))
	return path
}

// Cell divides block into 1<<bits equal cells, and returns the first address of cell n.
func Cell(block netip.Prefix, bits, n int) netip.Addr {
	address := block.Addr().AsSlice()
	for i := range bits {
		bit := block.Bits() + i
		address[bit/8] |= byte(n>>(bits-1-i)&1) << (7 - bit%8)
	}
	cell, _ := netip.AddrFromSlice(address)
	return cell
}
