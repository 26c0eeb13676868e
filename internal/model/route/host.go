package route

import (
	"slices"

	"fingerpost/internal/base/diag"
	"fingerpost/internal/model/cdni"
	"fingerpost/internal/model/route/internal/compile"
)

// Host is a routed host.
type Host struct {
	Name string
	// Pos and Element say where its HostMatch stands.
	Pos     diag.Position
	Element string

	match       *cdni.Host
	snapshot    *Snapshot
	tables      [compile.Protocols]table
	dnsFallback *Target
	// gates are the scoped ones, by the ids that are written out for the whole host.
	gates scopes
	// idsVary says that over HTTP the ids must be worked out for each request.
	idsVary bool
}

// A table is a compiled table with the targets that its slots stand for.
type table struct {
	*compile.Table
	shared, own []*Target
}

func (t *table) target(slot compile.Slot) *Target {
	switch {
	case slot > 0:
		return t.shared[slot-1]
	case slot < 0:
		return t.own[-slot-1]
	}
	return nil
}

// Metadata returns the metadata in force for a path, which is as the client sent it, without the query.
func (h *Host) Metadata(path string) *cdni.Metadata { return h.match.Match(path) }

// DNSTargets returns the targets that DecideDNS can give for h, its fallback included.
func (h *Host) DNSTargets() []*Target {
	t := &h.tables[compile.DNS]
	var targets []*Target
	for _, slot := range t.Slots() {
		targets = append(targets, t.target(slot))
	}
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
func (h *Host) DNSKinds() (kinds Kinds) {
	answers := h.dnsAnswers()
	if answers&compile.CNAME != 0 {
		kinds |= KindName
	}
	if answers&(compile.IPv4Only|compile.DualStack) != 0 {
		kinds |= KindIPv4
	}
	if answers&(compile.IPv6Only|compile.DualStack) != 0 {
		kinds |= KindIPv6
	}
	return kinds
}

// dnsAnswers returns the forms of answer that h's clients can get, from its fallback too.
func (h *Host) dnsAnswers() compile.Answers {
	ofFallback := [...]compile.Answers{KindName: compile.CNAME, KindIPv4: compile.IPv4Only, KindIPv6: compile.IPv6Only}
	return h.tables[compile.DNS].Answers | ofFallback[h.dnsFallback.kind()]
}
