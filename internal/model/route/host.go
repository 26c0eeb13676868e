package route

import (
	"slices"

	"fingerpost/internal/base/diag"
	"fingerpost/internal/model/cdni"
)

// Host is a routed host.
type Host struct {
	Name string
	// Pos and Element say where its HostMatch stands.
	Pos     diag.Position
	Element string

	match       *cdni.Host
	snapshot    *Snapshot
	plans       [ways]plan
	dnsFallback *Target
}

// Metadata returns the metadata in force for a path, which is as the client sent it, without the query.
func (h *Host) Metadata(path string) *cdni.Metadata { return h.match.Match(path) }

// DNSTargets returns the targets that DecideDNS can give for h, its fallback included.
func (h *Host) DNSTargets() []*Target {
	targets := h.plans[byDNS].targets()
	if h.dnsFallback != nil {
		targets = append(targets, h.dnsFallback)
	}
	seen := make(map[*Target]bool, len(targets))
	return slices.DeleteFunc(targets, func(t *Target) (repeated bool) {
		repeated, seen[t] = seen[t], true
		return repeated
	})
}

// DNSFallback returns where h's clients go whom no dCDN takes, or nil.
func (h *Host) DNSFallback() *Target { return h.dnsFallback }

// DNSKinds returns the kinds of h's DNS targets.
func (h *Host) DNSKinds() Kinds {
	p := &h.plans[byDNS]
	kinds := p.kinds | h.dnsFallback.kind()
	for _, n := range p.ownInUse {
		kinds |= p.own[n].kind()
	}
	return kinds
}
