package zones

import (
	"fmt"
	"strings"

	"github.com/miekg/dns"

	"fingerpost/internal/base/ascii"
)

const (
	maxNameLength  = 255
	maxLabelLength = 63
)

// Name is an absolute domain name in wire format, uncompressed and in lower case. In that form equal
// names are equal strings, an ancestor is a suffix, and a server can use a packet's bytes as a map key.
// Make one from text with [ParseName], never by conversion.
type Name string

// Root is the name ".".
const Root Name = "\x00"

// ParseName reads a name written as in a zone file. It is absolute with or without the final dot.
func ParseName(text string) (Name, error) {
	var buf [maxNameLength]byte
	n, err := dns.PackDomainName(dns.Fqdn(text), buf[:], 0, nil, false)
	if err != nil || text == "" {
		return "", fmt.Errorf("%q is not a domain name: labels hold 1 to %d bytes, and a name up to %d", text, maxLabelLength, maxNameLength)
	}
	return lowerName(buf[:n]), nil
}

// lowerName folds a name in wire format. Length bytes are below 'A', so they need no care.
func lowerName[T string | []byte](wire T) Name {
	var buf [maxNameLength]byte
	n := copy(buf[:], wire)
	for i, c := range buf[:n] {
		buf[i] = ascii.Lower(c)
	}
	return Name(buf[:n])
}

// String writes the name as in a zone file, with its final dot.
func (n Name) String() string {
	text, _, err := dns.UnpackDomainName([]byte(n), 0)
	if err != nil {
		return fmt.Sprintf("%q", string(n))
	}
	return text
}

// Parent returns the name without its first label. The root is its own parent.
func (n Name) Parent() Name {
	if n == "" || 1+int(n[0]) >= len(n) {
		return Root
	}
	return n[1+int(n[0]):]
}

// Within reports whether n is ancestor or lies below it.
func (n Name) Within(ancestor Name) bool {
	for len(n) > max(len(ancestor), len(Root)) {
		n = n.Parent()
	}
	return n == ancestor
}

const wildcardLabel = "\x01*"

func (n Name) isWildcard() bool { return strings.HasPrefix(string(n), wildcardLabel) }
