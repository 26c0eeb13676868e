package cdni

import (
	"iter"
	"net/netip"
	"strings"

	"fingerpost/internal/base/ascii"
	"fingerpost/internal/base/diag"
	"fingerpost/internal/base/hostname"
	"fingerpost/internal/base/nocopy"
	"fingerpost/internal/base/pattern"
)

// HostIndex is the metadata of every delegated host.
type HostIndex struct {
	// Hosts are in document order, without those that an earlier HostMatch hides.
	Hosts []*Host
	// Locations holds every rule of every MI.LocationACL, stage-level ones included.
	Locations []*LocationRule
	// URISigning holds every MI.UriSigning that is enforced.
	URISigning []*URISigning

	byName map[string][]*Host
	// fallbacks maps the name of a fallback target to the hosts that name it.
	fallbacks map[string][]fallbackUse
	demands   []demand
	geoReads  []geoRead
}

type fallbackUse struct {
	Endpoint
	owner *Host
}

// Host is a HostMatch.
type Host struct {
	Endpoint
	// Index is the host's place in HostIndex.Hosts.
	Index    int
	Position diag.Position
	// IsFallback says that the host is some host's MI.FallbackTarget, and so is never routed.
	IsFallback bool
	// Metadata holds where no path matches. It is never nil.
	Metadata *Metadata
	Paths    []PathMatch
	// GuardsPaths says that the access rules depend on the path, so that its spelling matters.
	GuardsPaths bool
	// Needs is what a dCDN must support to enforce the mandatory metadata of the host and all its paths.
	Needs []Need
	// Preferences is what a best-effort MI.OcnSelection asks for. Among equals, a dCDN that has it comes first.
	Preferences []Need
	// NeedsKey is equal for hosts with equal Needs and Preferences.
	NeedsKey string

	published []byte
	// ambiguousNames holds, in lower case, the header names with "_" or "." that the metadata reads or sets.
	ambiguousNames map[string]bool
}

// PathMatch is a path pattern with all the metadata in force under it, inherited objects included.
type PathMatch struct {
	Pattern  *pattern.Pattern
	Metadata *Metadata
	Paths    []PathMatch
	// loose is Pattern after appendLoose, or nil if that changes nothing.
	loose *pattern.Pattern
}

// All yields the metadata of the host and of each of its paths.
func (h *Host) All() iter.Seq[*Metadata] {
	return func(yield func(*Metadata) bool) {
		_ = yield(h.Metadata) && eachPath(h.Paths, yield)
	}
}

func eachPath(paths []PathMatch, yield func(*Metadata) bool) bool {
	for _, p := range paths {
		if !yield(p.Metadata) || !eachPath(p.Paths, yield) {
			return false
		}
	}
	return true
}

// Lookup returns the first host that matches the value of a Host header, or nil.
// The port counts only where the HostMatch has one.
func (x *HostIndex) Lookup(authority []byte) *Host { return x.LookupString(nocopy.String(authority)) }

// LookupString is Lookup for a string.
func (x *HostIndex) LookupString(authority string) *Host {
	name, port := hostname.Split(authority)
	for _, h := range find(x.byName, name) {
		if portMatches(h.Port, port) {
			return h
		}
	}
	return nil
}

// LookupName returns the first host of that name, whatever its port, or nil.
func (x *HostIndex) LookupName(name []byte) *Host {
	if hosts := find(x.byName, nocopy.String(name)); len(hosts) > 0 {
		return hosts[0]
	}
	return nil
}

// Fallback reports whether authority is some host's MI.FallbackTarget. The owner is nil if several hosts name it.
func (x *HostIndex) Fallback(authority []byte) (owner *Host, isFallback bool) {
	name, port := hostname.Split(nocopy.String(authority))
	for _, use := range find(x.fallbacks, name) {
		if !portMatches(use.Port, port) {
			continue
		}
		if isFallback && use.owner != owner {
			return nil, true
		}
		owner, isFallback = use.owner, true
	}
	return owner, isFallback
}

// portMatches allows for clients leaving the default ports out of Host.
func portMatches(configured, asked uint16) bool {
	return configured == 0 || configured == asked || asked == 0 && (configured == 80 || configured == 443)
}

// find looks name up in any of its spellings: either case, a final dot, any form of an IPv6 address.
func find[T any](table map[string][]T, name string) []T {
	if len(table) == 0 {
		return nil
	}
	if found, ok := table[name]; ok {
		return found
	}
	var buffer [hostname.MaxLength + 1]byte
	if len(name) > len(buffer) {
		return nil
	}
	if strings.IndexByte(name, ':') >= 0 {
		addr, err := netip.ParseAddr(name)
		if err != nil {
			return nil
		}
		return table[string(addr.Unmap().AppendTo(buffer[:0]))]
	}
	key := buffer[:copy(buffer[:], strings.TrimSuffix(name, "."))]
	for i, c := range key {
		key[i] = ascii.Lower(c)
	}
	return table[string(key)]
}
