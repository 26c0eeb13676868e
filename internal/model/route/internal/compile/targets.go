package compile

import (
	"fingerpost/internal/model/cdni"
)

// A Slot says where to find a target: n > 0 is Output.Shared[n-1], and n < 0 is HostTable.Own[-n-1]. 0 is no target.
// Tables hold slots so that hosts which differ only in the names of their targets share one.
type Slot int32

// A kind groups the targets of one dCDN that replace each other.
type kind uint8

const (
	withdrawal kind = iota
	// name is also the kind of every http-target.
	name
	ipv4
	ipv6
	kinds
)

// A target is an FCI.RedirectTarget, for one protocol, in numbers.
type target struct {
	dcdn, footprint int
	// order is greater for a target that comes later in its advertisement.
	order int64
	kind  kind
	// slot is 0 for a withdrawal, and for a target that the protocol cannot use.
	slot   Slot
	secure bool
}

// advertised is an FCI.RedirectTarget with the numbers of its dCDN and its footprint.
type advertised struct {
	*cdni.RedirectTarget
	dcdn, footprint int
}

// targetIndex holds the targets of all advertisements, in order of dCDN and then of document.
type targetIndex struct {
	all    []advertised
	byHost map[string][]mention
}

// A mention is one of the redirecting-hosts of a target.
type mention struct {
	position int // in all
	host     *cdni.Endpoint
}

func (c *compiler) numberTargets() *targetIndex {
	x := &targetIndex{byHost: map[string][]mention{}}
	for dcdn, d := range c.DCDNs {
		for _, t := range d.Advertisement.Targets {
			for i := range t.Hosts {
				host := &t.Hosts[i]
				x.byHost[host.Name] = append(x.byHost[host.Name], mention{len(x.all), host})
			}
			x.all = append(x.all, advertised{t, dcdn, c.footprints.number(t.Footprint)})
		}
	}
	return x
}

// target leaves the order and the slot to the caller. usable says whether it needs a slot.
func (a advertised) target(p Protocol) (t target, usable bool) {
	t = target{dcdn: a.dcdn, footprint: a.footprint, kind: name}
	switch {
	case !p.HasTarget(a.RedirectTarget):
		t.kind = withdrawal
		return t, false
	case p == DNS && a.DNS.Addr.Is4():
		t.kind = ipv4
	case p == DNS && a.DNS.Addr.Is6():
		t.kind = ipv6
	}
	t.secure = p.Secure(a.RedirectTarget)
	return t, !p.Downgrades(a.RedirectTarget)
}

// A destination is equal for targets that send a client to the same place. They get one slot, so that their ranges merge.
type destination struct {
	host, scheme, prefix string
	includeHost          bool
}

func destinationOf(t *cdni.RedirectTarget, p Protocol) destination {
	switch {
	case p != DNS:
		return destination{t.HTTP.Authority, t.HTTP.Scheme, t.HTTP.PathPrefix, t.HTTP.IncludeRedirectingHost}
	case t.DNS.Addr.IsValid():
		return destination{host: t.DNS.Addr.String()}
	}
	return destination{host: t.DNS.Name}
}
