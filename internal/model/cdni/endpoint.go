package cdni

import (
	"net/netip"
	"strings"
	"unicode/utf8"

	"fingerpost/internal/base/hostname"
)

// Endpoint is a host name or address with an optional port.
type Endpoint struct {
	// Name is in lower case, with no final dot, brackets or port.
	Name string
	// Addr is valid if Name is an address.
	Addr netip.Addr
	// Port is 0 if none was given.
	Port uint16
	// Authority is the endpoint as a URL spells it: name, name:port or [address]:port.
	Authority string
}

// String returns the authority.
func (e Endpoint) String() string { return e.Authority }

func (p *parser) endpoint(v value) Endpoint { return p.endpointFrom(v, p.word(v)) }

// endpointFrom returns the zero Endpoint after any fault.
func (p *parser) endpointFrom(v value, s string) Endpoint {
	if s == "" {
		return Endpoint{}
	}
	e, err := hostname.Parse(s)
	switch {
	case err != nil && strings.ContainsAny(s, "@?"):
		p.errorf(v, "expected a host name or address, with no user name, password or query")
	case err != nil:
		p.errorf(v, "%s is not a valid host: %v", quote(s), err)
	case utf8.RuneCountInString(s) != len(s):
		p.warnf(v, "%s is read as %q", quote(s), e.Authority)
	}
	return Endpoint(e)
}
