// Package geo maps addresses to their country, subdivision and autonomous system.
//
// It reads MaxMind DB (.mmdb) files of any vendor and RFC 8805 geofeeds. Files are read whole and
// flattened when they are opened, so nothing that later happens to a file can affect a DB.
package geo

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"iter"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"fingerpost/internal/base/intern"
	"fingerpost/internal/base/iprange"
	"fingerpost/internal/base/textfile"
)

const maxFileSize = 2 << 30

// A DB answers from one or more files. It is immutable, and safe for concurrent use.
// A nil DB knows nothing.
type DB struct {
	ranges    layer
	locations []Location
	fields    Fields
	warnings  []Problem
}

// A layer holds, for each family, the number of each address's Location.
type layer iprange.Space

// A Problem is a fault in a file.
type Problem struct {
	File   string
	Line   int // 0 if the fault is not on one line
	Reason string
}

// Error gives the problem as file:line: reason.
func (p Problem) Error() string {
	if p.Line == 0 {
		return p.File + ": " + p.Reason
	}
	return fmt.Sprintf("%s:%d: %s", p.File, p.Line, p.Reason)
}

// Open reads the files at paths, each a MaxMind DB or a geofeed. For each field of an address, the
// first file that knows it wins. The error is a [Problem].
func Open(paths ...string) (*DB, error) {
	db := &DB{ranges: flatten(new([iprange.Families]iprange.Nest))}
	known := intern.WithZero[Location]()
	for i, path := range paths {
		next, err := db.read(path, known)
		if err != nil {
			return nil, Problem{File: path, Reason: err.Error()}
		}
		if i > 0 {
			next = db.ranges.completedBy(next, known)
		}
		db.ranges = next
	}
	db.locations = known.Values
	for _, location := range db.locations {
		db.fields |= location.fields()
	}
	return db, nil
}

func (db *DB) read(path string, known *locations) (layer, error) {
	data, err := readSettled(path)
	if err != nil {
		return layer{}, err
	}
	switch {
	case len(data) == 0:
		return layer{}, errors.New("the file is empty")
	case bytes.HasPrefix(data, []byte("\x1f\x8b")), bytes.HasPrefix(data, []byte("PK\x03\x04")):
		return layer{}, errors.New("this is a compressed archive: unpack it first")
	case strings.EqualFold(filepath.Ext(path), ".mmdb"), hasMMDBMetadata(data):
		codes := new(codeCheck)
		ranges, err := readMMDB(data, known, codes)
		db.warnings = append(db.warnings, codes.warnings(path)...)
		return ranges, err
	}
	feed := geofeed{path: path, known: known, codes: new(codeCheck)}
	ranges, err := feed.read(data)
	db.warnings = slices.Concat(db.warnings, feed.warnings(), feed.codes.warnings(path))
	return ranges, err
}

// readSettled refuses a file that changed during the read, which could give halves of two versions.
func readSettled(path string) ([]byte, error) {
	before, err := os.Stat(path)
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		return nil, fmt.Errorf("cannot read the file: %w", pathErr.Err)
	}
	data, err := textfile.ReadBytes(path, maxFileSize)
	if err != nil {
		return nil, err
	}
	if after, err := os.Stat(path); err == nil && os.SameFile(before, after) &&
		(after.Size() != before.Size() || !after.ModTime().Equal(before.ModTime())) {
		return nil, errors.New("the file changed while it was being read")
	}
	return data, nil
}

func flatten(nests *[iprange.Families]iprange.Nest) layer {
	return layer{nests[iprange.IPv4].List(), nests[iprange.IPv6].List()}
}

func (l layer) completedBy(other layer, known *locations) layer {
	for family := range l {
		l[family] = iprange.Combine(l[family], other[family], func(x, y uint32) uint32 {
			return known.Number(known.Values[x].completedBy(known.Values[y]))
		})
	}
	return l
}

// Lookup returns what is known about ip. An IPv4-mapped address is IPv4. It does not allocate.
func (db *DB) Lookup(ip netip.Addr) Location {
	if db == nil || !ip.IsValid() {
		return Location{}
	}
	addr, family := iprange.From(ip)
	list := db.ranges[family]
	return db.locations[list.Value(list.Find(addr))]
}

// Ranges yields every address at which the Location changes, with the Location from there on:
// IPv4 upwards from 0.0.0.0, then IPv6 upwards from ::.
func (db *DB) Ranges() iter.Seq2[netip.Addr, Location] {
	return func(yield func(netip.Addr, Location) bool) {
		if db == nil {
			return
		}
		for family, list := range db.ranges {
			for i := range list.Len() {
				if !yield(list.Start(i).IP(iprange.Family(family)), db.locations[list.Value(i)]) {
					return
				}
			}
		}
	}
}

// Fields returns the fields that are known for at least one address.
func (db *DB) Fields() Fields {
	if db == nil {
		return 0
	}
	return db.fields
}

// Warnings describes the geofeed entries that were skipped, as RFC 8805 asks for malformed ones,
// and the country and subdivision codes that ISO 3166 does not assign.
func (db *DB) Warnings() []Problem {
	if db == nil {
		return nil
	}
	return slices.Clone(db.warnings)
}
