// Package route decides where a client goes. DNS, HTTP and explain all ask it.
//
// Build compiles the hosts, the advertisements and the geo database into an immutable Snapshot.
// Whatever depends only on the client's address is settled there: one lookup gives the dCDNs that
// could take the client, in order. A decision then reads only live state: health, drain, and the
// capacity gates. It takes no lock, does no I/O and allocates nothing.
//
// The tables are made in internal/compile, and build.go joins them to that live state. decide.go and
// selection.go are the decision. explain.go reaches the same one again from the advertisements themselves.
package route

import (
	"fingerpost/geo"
	"fingerpost/internal/model/capacity"
	"fingerpost/internal/model/cdni"
	"fingerpost/internal/model/route/internal/compile"
)

// Input is all that a Snapshot is built from.
type Input struct {
	// Hosts is nil until the metadata has arrived.
	Hosts *cdni.HostIndex
	DCDNs []DCDNInput
	Geo   *geo.DB
	// DNS says that the router answers DNS, which enables the warnings that matter only then.
	DNS bool
	// Previous is the Snapshot being replaced, or nil. Its counts carry on, and its tables are
	// reused where the footprints and Geo are the same.
	Previous *Snapshot
}

// DCDNInput describes one downstream CDN.
type DCDNInput struct {
	Name             string
	Priority, Weight int
	// MayRead says whose metadata the dCDN is allowed, and so which hosts it can serve. Nil allows all.
	MayRead func(*cdni.Host) bool
	// Advertisement is nil while there is none.
	Advertisement *cdni.Advertisement
	// Remote says that the advertisement was pulled or pushed. A footprint that no geo database can
	// resolve is then a warning: the operator cannot correct the document.
	Remote bool
	// State is nil for a dCDN that is always in service.
	State *capacity.DCDN
	// Gates is parallel to the advertisement's limits, or nil to enforce none.
	Gates []*capacity.Gate
}

// DCDN is a downstream CDN in one Snapshot.
type DCDN struct {
	DCDNInput
	salt   uint64
	counts *dcdnCounts
}

func (d *DCDN) mayRead(h *cdni.Host) bool { return d.MayRead == nil || d.MayRead(h) }

// Snapshot is the routing state at one moment. It is immutable, and safe for concurrent use.
type Snapshot struct {
	index      *cdni.HostIndex
	awaited    bool    // index only stands in for the metadata
	hosts      []*Host // by cdni.Host.Index; nil for a fallback host
	byName     map[string][]*cdni.Host
	answersDNS bool
	dnsHosts   []*Host
	byDNSName  map[string]*Host
	dnsTargets []*Target
	fallbacks  map[*cdni.FallbackTarget]*Target // over HTTP
	dcdns      []*DCDN
	geo        *geo.DB
	gates      gateIndex
	counts     *undelegatedCounts

	// cache is for the next Build. steps and built are the compiler's measures of this one.
	cache        *compile.Cache
	steps, built int
}

// DNSHost returns the host that DNS routes under name, which is in lower case and has no final dot, or nil.
func (s *Snapshot) DNSHost(name string) *Host { return s.byDNSName[name] }

// HTTPHost returns the routed host for the value of a Host header, or nil.
func (s *Snapshot) HTTPHost(authority []byte) *Host {
	if match := s.index.Lookup(authority); match != nil {
		return s.hosts[match.Index]
	}
	return nil
}

// AwaitsMetadata reports whether no metadata has arrived, so that a host is not known to be unknown.
func (s *Snapshot) AwaitsMetadata() bool { return s.awaited }

// DNSHosts returns the hosts that DNS routes.
func (s *Snapshot) DNSHosts() []*Host { return s.dnsHosts }

// DNSTargets returns every DNS target of the advertisements, and the hosts' fallbacks.
func (s *Snapshot) DNSTargets() []*Target { return s.dnsTargets }

// DCDNs returns the dCDNs in the order of the Input.
func (s *Snapshot) DCDNs() []*DCDN { return s.dcdns }

// DCDN returns the dCDN of that name, or nil.
func (s *Snapshot) DCDN(name string) *DCDN {
	for _, d := range s.dcdns {
		if d.Name == name {
			return d
		}
	}
	return nil
}
