// Package zones loads DNS zone files, answers questions about them as RFC 1034 describes, and signs
// records for DNSSEC. It knows nothing of packets or sockets.
package zones

import (
	"encoding/binary"
	"iter"
	"slices"

	"github.com/cespare/xxhash/v2"

	"fingerpost/internal/base/textfile"
)

// Zone is the content of one zone. It never changes, and is safe for concurrent use.
type Zone struct {
	origin Name
	// nodes holds every name that exists; an empty non-terminal has no RRsets.
	nodes map[Name][]RRset
	// overlay takes precedence over nodes, so that a derived zone shares all the rest.
	overlay map[Name]node
	files   []file

	negativeSOA RRset
	warnings    []Problem
}

type node struct {
	sets     []RRset
	reserved bool
}

type file struct {
	path string
	hash uint64
}

// Origin returns the name of the zone's apex.
func (z *Zone) Origin() Name { return z.origin }

// Warnings describes what Load found legal, but unlikely to do what its author expects.
func (z *Zone) Warnings() []Problem { return slices.Clone(z.warnings) }

// Files lists the zone file and all that it includes.
func (z *Zone) Files() []string {
	paths := make([]string, len(z.files))
	for i, f := range z.files {
		paths[i] = f.path
	}
	return paths
}

// Changed reports whether loading the zone again could give another result. It compares content,
// which is far cheaper than parsing and, unlike a modification time, cannot miss an edit.
func (z *Zone) Changed() bool {
	return slices.ContainsFunc(z.files, func(f file) bool {
		text, err := textfile.Read(f.path, maxFileSize)
		return err != nil || xxhash.Sum64(text) != f.hash
	})
}

// Source tells where the first record of one of the zone's RRsets was written.
func (z *Zone) Source(set RRset) (path string, line int) {
	return z.files[set.source.file].path, int(set.source.line)
}

func (z *Zone) find(name Name) (node, bool) {
	if n, ok := z.overlay[name]; ok {
		return n, true
	}
	sets, ok := z.nodes[name]
	return node{sets: sets}, ok
}

// At returns the RRsets stored under exactly this name, glue included. Do not change them.
func (z *Zone) At(name Name) []RRset {
	n, _ := z.find(name)
	return n.sets
}

// All yields every RRset, in no set order.
func (z *Zone) All() iter.Seq[RRset] {
	return func(yield func(RRset) bool) {
		for name := range z.nodes {
			for _, set := range z.At(name) {
				if !yield(set) {
					return
				}
			}
		}
	}
}

// Serial returns the serial number of the zone's SOA record.
func (z *Zone) Serial() uint32 {
	data := z.negativeSOA.Data[0]
	return binary.BigEndian.Uint32([]byte(data[len(data)-20:]))
}

// NegativeSOA returns the SOA record with the TTL that it has in negative answers (RFC 2308).
func (z *Zone) NegativeSOA() RRset { return z.negativeSOA }

func negativeSOA(apex []RRset) RRset {
	soa := *Find(apex, TypeSOA)
	soa.TTL = min(soa.TTL, soaMinimum(soa.Data[0]))
	return soa
}

func soaMinimum(data string) uint32 { return binary.BigEndian.Uint32([]byte(data[len(data)-4:])) }
