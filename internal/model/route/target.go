package route

import (
	"net/netip"
	"strings"

	"fingerpost/internal/model/cdni"
)

// Target is somewhere that clients are sent.
type Target struct {
	// Name is in lower case, with no final dot. If Addr is valid, a DNS answer is that address and
	// not a CNAME.
	Name string
	Addr netip.Addr

	// The parts of a Location: scheme is "" for that of the request, and base has no final slash.
	scheme, base string
	includeHost  bool
}

func newHTTPTarget(spec *cdni.HTTPTarget) Target {
	return Target{
		Name: spec.Name, Addr: spec.Addr, scheme: spec.Scheme,
		base: spec.Authority + strings.TrimSuffix(spec.PathPrefix, "/"), includeHost: spec.IncludeRedirectingHost,
	}
}

// AppendLocation appends the URL at which t serves uri, a path and query that begins with a slash.
func (h *Host) AppendLocation(dst []byte, t *Target, https bool, uri []byte) []byte {
	switch {
	case t.scheme != "":
		dst = append(dst, t.scheme...)
	case https:
		dst = append(dst, "https"...)
	default:
		dst = append(dst, "http"...)
	}
	dst = append(append(dst, "://"...), t.base...)
	if t.includeHost {
		dst = append(append(dst, '/'), h.match.Authority...)
	}
	return append(dst, uri...)
}

// Kinds is a set of the kinds of DNS target.
type Kinds uint8

// The kinds of DNS target.
const (
	KindName Kinds = 1 << iota
	KindIPv4
	KindIPv6
)

func (t *Target) kind() Kinds {
	switch {
	case t == nil:
		return 0
	case t.Addr.Is4():
		return KindIPv4
	case t.Addr.Is6():
		return KindIPv6
	}
	return KindName
}

func (k Kinds) String() string {
	var names []string
	for i, name := range []string{"names", "IPv4 addresses", "IPv6 addresses"} {
		if k&(1<<i) != 0 {
			names = append(names, name)
		}
	}
	return strings.Join(names, " and ")
}
