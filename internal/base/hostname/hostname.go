// Package hostname is the one reading of a host name that a person wrote, so that two
// spellings of a host are equal wherever they were written.
package hostname

import (
	"errors"
	"fmt"
	"net/netip"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/net/idna"
)

const (
	// MaxLength is the most characters in a name, without its final dot.
	MaxLength      = 253
	maxLabelLength = 63
)

// Host is a name or an address, with an optional port.
type Host struct {
	// Name is in lower-case ASCII, with no final dot, brackets or port.
	Name string
	// Addr is valid if Name is an address.
	Addr netip.Addr
	// Port is 0 if none was given.
	Port uint16
	// Authority is the host as a URL spells it: name, name:port or [address]:port.
	Authority string
}

// Parse reads a name or an address, with or without a port. An international name is read as a
// browser reads it (UTS 46): it becomes its xn-- form, and zero-width spaces and soft hyphens drop out.
// The error gives the cause alone, and leaves it to the caller to quote the text and name its place.
func Parse(text string) (Host, error) {
	switch {
	case strings.Contains(text, "/"):
		return Host{}, errors.New("give the host alone, with no scheme or path")
	case strings.ContainsAny(text, ",;"):
		return Host{}, errors.New("give one host, not a list")
	}
	h := Host{Name: text}
	if strings.Count(text, ":") == 1 || strings.HasPrefix(text, "[") {
		h.Name, h.Port = Split(text)
		if h.Port == 0 && !strings.HasSuffix(text, "]") && strings.LastIndexByte(text, ':') > strings.LastIndexByte(text, ']') {
			return Host{}, errors.New("the port must be from 1 to 65535")
		}
	}
	addr, err := netip.ParseAddr(h.Name)
	switch {
	case err == nil && addr.Zone() == "":
		h.Addr = addr.Unmap()
		h.Name = h.Addr.String()
	case strings.ContainsAny(text, "[]") || strings.Contains(h.Name, ":"):
		return Host{}, errors.New("it is not an IPv6 address")
	default:
		h.Name, err = parseName(h.Name)
		if err != nil {
			return Host{}, err
		}
	}
	h.Authority = h.Name
	if h.Addr.Is6() {
		h.Authority = "[" + h.Name + "]"
	}
	if h.Port != 0 {
		h.Authority += ":" + strconv.Itoa(int(h.Port))
	}
	return h, nil
}

// Canonical returns the Authority of text if it is a host, and otherwise text itself.
func Canonical(text string) string {
	if h, err := Parse(text); err == nil {
		return h.Authority
	}
	return text
}

// EncodeLabels gives each international label of text its xn-- form, and changes nothing else.
// It is for what has the labels of a host without being one, such as a zone's name or "*.vidéo.example".
func EncodeLabels(text string) string {
	labels := strings.Split(text, ".")
	for i, label := range labels {
		if utf8.RuneCountInString(label) != len(label) {
			labels[i] = Canonical(label)
		}
	}
	return strings.Join(labels, ".")
}

func parseName(written string) (string, error) {
	name := written
	if utf8.RuneCountInString(name) != len(name) && len(name) <= utf8.UTFMax*MaxLength {
		var err error
		if name, err = idna.Lookup.ToASCII(name); err != nil {
			return "", badCharacter(written, "it is not a valid international name")
		}
	}
	name = strings.ToLower(strings.TrimSuffix(name, "."))
	if len(name) > MaxLength {
		return "", errors.New("a name has at most 253 characters")
	}
	last := ""
	for last = range strings.SplitSeq(name, ".") {
		switch {
		case last == "" || len(last) > maxLabelLength:
			return "", errors.New("each label has 1 to 63 characters")
		case last == "*":
			return "", errors.New("hosts are matched exactly, without wildcards")
		case strings.TrimLeft(last, "abcdefghijklmnopqrstuvwxyz0123456789-_") != "":
			return "", badCharacter(written, "a name is made of letters, digits, hyphens and dots")
		}
	}
	if strings.TrimLeft(last, "0123456789") == "" {
		return "", errors.New("it is neither a name nor an IPv4 address")
	}
	return name, nil
}

// badCharacter adds to a rule the first character of name that its reader cannot see.
func badCharacter(name, rule string) error {
	for _, r := range name {
		if !unicode.IsPrint(r) {
			return fmt.Errorf("%s, and this has the invisible character %U", rule, r)
		}
	}
	return errors.New(rule)
}

// Split parts an authority from the wire into its name, without brackets, and its port.
// It neither checks nor folds the name, and allocates nothing. The name is "" if the port is malformed.
func Split(authority string) (name string, port uint16) {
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
