package cdni

import (
	"errors"
	"net/netip"
	"strconv"
	"strings"
	"unicode/utf8"

	"golang.org/x/net/idna"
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

const maxNameLength = 253

func (p *parser) endpoint(v value) Endpoint { return p.endpointFrom(v, p.word(v)) }

// endpointFrom returns the zero Endpoint after any fault.
func (p *parser) endpointFrom(v value, s string) Endpoint {
	if s == "" {
		return Endpoint{}
	}
	e, err := parseEndpoint(s)
	switch {
	case err != nil && strings.ContainsAny(s, "@?"):
		p.errorf(v, "expected a host name or address, with no user name, password or query")
	case err != nil:
		p.errorf(v, "%s is not a valid host: %v", quote(s), err)
	case utf8.RuneCountInString(s) != len(s):
		p.warnf(v, "%s is read as %q", quote(s), e.Authority)
	}
	return e
}

func parseEndpoint(s string) (Endpoint, error) {
	if strings.Contains(s, "/") {
		return Endpoint{}, errors.New("give the host alone, with no scheme or path")
	}
	e := Endpoint{Name: s}
	if strings.Count(s, ":") == 1 || strings.HasPrefix(s, "[") {
		e.Name, e.Port = splitAuthority(s)
		if e.Port == 0 && !strings.HasSuffix(s, "]") && strings.LastIndexByte(s, ':') > strings.LastIndexByte(s, ']') {
			return Endpoint{}, errors.New("the port must be from 1 to 65535")
		}
	}
	var err error
	if e.Addr, err = netip.ParseAddr(e.Name); err == nil && e.Addr.Zone() == "" {
		e.Addr = e.Addr.Unmap()
		e.Name = e.Addr.String()
	} else if strings.ContainsAny(s, "[]") || strings.Contains(e.Name, ":") {
		return Endpoint{}, errors.New("it is not an IPv6 address")
	} else if e.Name, err = hostName(e.Name); err != nil {
		return Endpoint{}, err
	}
	e.Authority = e.Name
	if e.Addr.Is6() {
		e.Authority = "[" + e.Name + "]"
	}
	if e.Port != 0 {
		e.Authority += ":" + strconv.Itoa(int(e.Port))
	}
	return e, nil
}

func hostName(s string) (string, error) {
	if utf8.RuneCountInString(s) != len(s) && len(s) <= 4*maxNameLength {
		var err error
		if s, err = idna.Lookup.ToASCII(s); err != nil {
			return "", errors.New("it is not a valid international name")
		}
	}
	s = strings.ToLower(strings.TrimSuffix(s, "."))
	if len(s) > maxNameLength {
		return "", errors.New("a name has at most 253 characters")
	}
	last := ""
	for last = range strings.SplitSeq(s, ".") {
		switch {
		case last == "" || len(last) > 63:
			return "", errors.New("each label has 1 to 63 characters")
		case last == "*":
			return "", errors.New("hosts are matched exactly, without wildcards")
		case strings.TrimLeft(last, "abcdefghijklmnopqrstuvwxyz0123456789-_") != "":
			return "", errors.New("a name is made of letters, digits, hyphens and dots")
		}
	}
	if strings.TrimLeft(last, "0123456789") == "" {
		return "", errors.New("it is neither a name nor an IPv4 address")
	}
	return s, nil
}

// splitAuthority returns the name without brackets, or "" if authority is malformed.
func splitAuthority(authority string) (name string, port uint16) {
	name = authority
	if i := strings.LastIndexByte(name, ':'); i >= 0 && name[len(name)-1] != ']' {
		if digits := name[i+1:]; digits != "" {
			n, err := strconv.ParseUint(digits, 10, 16)
			if err != nil {
				return "", 0
			}
			port = uint16(n)
		}
		name = name[:i]
	}
	if len(name) > 2 && name[0] == '[' && name[len(name)-1] == ']' {
		name = name[1 : len(name)-1]
	}
	return name, port
}
