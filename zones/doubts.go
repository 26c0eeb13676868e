package zones

import (
	"crypto/sha256"
	"crypto/sha512"
	"fmt"
	"net/netip"
	"regexp"
	"slices"
	"strings"

	"github.com/miekg/dns"
)

// warnOfData finds records that can be served, but that clients will reject or that say something else than was meant.
func (r *fileReader) warnOfData(t Type, fields []token, data string) {
	if len(fields) == 0 {
		return
	}
	if problem := doubtData(t, data); problem != "" {
		r.warnf(fields[0], "%s", problem)
	}
	if i := targetField(t); i >= 0 && i < len(fields) && fields[0].text != `\#` {
		if problem := r.doubtTarget(t, fields[i].text); problem != "" {
			r.warnf(fields[i], "%s", problem)
		}
	}
}

// targetField returns the field that names a host or another name, or -1.
func targetField(t Type) int {
	switch uint16(t) {
	case dns.TypeNS, dns.TypeCNAME, dns.TypeDNAME, dns.TypePTR, dns.TypeSOA:
		return 0
	case dns.TypeMX, dns.TypeKX, dns.TypeAFSDB, dns.TypeSVCB, dns.TypeHTTPS:
		return 1
	case dns.TypeSRV, typeDSYNC:
		return 3
	default:
		return -1
	}
}

// classlessForm is how RFC 2317 puts a slash into a name, as in 1.0/25.2.0.192.in-addr.arpa.
var classlessForm = regexp.MustCompile(`\d/\d`)

func (r *fileReader) doubtTarget(t Type, text string) string {
	if text == "@" || text == "." {
		return ""
	}
	bare, reverse := strings.TrimSuffix(text, "."), strings.HasSuffix(string(r.owner), "\x04arpa\x00")
	switch {
	case strings.Contains(text, "://"):
		return fmt.Sprintf("%q is a URL, but this %s record takes a name: write the host alone, with a dot at its end", text, t)
	case t == TypePTR && !reverse:
		return "" // service discovery puts any text into names
	case isAddress(bare) && (t != TypeCNAME || !reverse):
		return fmt.Sprintf("%q is an address, but this %s record takes a name: point it at a name that has an A or AAAA record", text, t)
	case strings.ContainsAny(text, ":@?#,") || strings.Contains(text, "/") && !classlessForm.MatchString(text):
		return fmt.Sprintf("%q is not a host name: write the host alone, with no port, path or user", text)
	case bare == text && (r.repeatsOrigin(text) || slices.ContainsFunc(commonEndings, func(ending string) bool { return hasEnding(text, ending) })):
		return r.missingDot(text)
	default:
		return ""
	}
}

// commonEndings are top-level domains that nobody gives to a name inside a zone.
var commonEndings = []string{"com", "net", "org"}

func isAddress(text string) bool {
	if last := text[len(text)-1]; (last < '0' || last > '9') && !strings.Contains(text, ":") {
		return false // without the cost of an error
	}
	_, err := netip.ParseAddr(text)
	return err == nil
}

// hasEnding reports whether a name has more labels before those of ending.
func hasEnding(name, ending string) bool {
	start := len(name) - len(ending)
	return start > 1 && name[start-1] == '.' && strings.EqualFold(name[start:], ending)
}

// repeatsOrigin reports whether a name looks whole, but lacks the dot that would say so.
func (r *fileReader) repeatsOrigin(text string) bool {
	origin := strings.TrimSuffix(r.origin, ".")
	return origin != "" && (hasEnding(text, origin) || strings.Contains(origin, ".") && strings.EqualFold(text, origin))
}

func (r *fileReader) missingDot(text string) string {
	return fmt.Sprintf("%s has no dot at its end, so it means %s: write %[1]s. if it is a whole name", text, absolute(text, r.origin))
}

func doubtData(t Type, data string) string {
	switch code := uint16(t); {
	case data == "" && code != dns.TypeNULL && code != dns.TypeAPL && !strings.HasPrefix(t.String(), "TYPE"):
		return fmt.Sprintf("clients reject a %s record with no data", t)
	case code == dns.TypeSVCB || code == dns.TypeHTTPS:
		return doubtServiceBinding([]byte(data))
	case code == dns.TypeCAA && len(data) >= 2:
		if tag := data[2:min(2+int(data[1]), len(data))]; !caaTagForm.MatchString(tag) {
			return fmt.Sprintf("clients reject the CAA tag %q: a tag is letters and digits, such as issue", tag)
		}
	case code == dns.TypeNAPTR && len(data) > 4:
		if texts, _ := characterStrings(data[4:]); len(texts) >= 3 && !isSubstitution(texts[2]) {
			return `clients reject this regular expression: write !PATTERN!REPLACEMENT!, and refer only to groups that the pattern has`
		}
	case code == dns.TypeX25 && (len(data) < 5 || !isDigits(data[1:])):
		return "clients reject an X.25 address that is not at least four digits"
	case (code == dns.TypeTLSA || code == dns.TypeSMIMEA) && len(data) > 3:
		return doubtDigest(data[3:], map[byte]int{1: sha256.Size, 2: sha512.Size}[data[2]])
	case code == dns.TypeZONEMD && len(data) > 6:
		return doubtDigest(data[6:], map[byte]int{1: sha512.Size384, 2: sha512.Size}[data[5]])
	}
	return ""
}

var caaTagForm = regexp.MustCompile(`^[A-Za-z0-9]+$`)

// doubtDigest takes a size of 0 for an unknown hash.
func doubtDigest(digest string, size int) string {
	if size == 0 || len(digest) == size {
		return ""
	}
	return fmt.Sprintf("this digest can match nothing: its hash gives %d hexadecimal digits, not %d", 2*size, 2*len(digest))
}

// characterStrings splits data into strings that each start with their length, and reports whether nothing is left over.
func characterStrings(data string) (texts []string, whole bool) {
	for data != "" && int(data[0]) < len(data) {
		end := 1 + int(data[0])
		texts, data = append(texts, data[1:end]), data[end:]
	}
	return texts, data == ""
}

// isSubstitution checks the outline of a NAPTR's expression (RFC 3402 section 3.2), which may also be empty.
func isSubstitution(text string) bool {
	if text == "" {
		return true
	}
	delimiter, part, groups := text[0], 0, 0
	for i := 1; i < len(text); i++ {
		switch c := text[i]; {
		case part == 2:
			return text[i:] == "i"
		case c == delimiter:
			part++
		case c == '\\' && i+1 < len(text):
			i++
			if digit := text[i : i+1]; part == 1 && isDigits(digit) && (digit == "0" || int(digit[0]-'0') > groups) {
				return false
			}
		case c == '(' && part == 0:
			groups++
		}
	}
	return part == 2 && !strings.ContainsAny(text[:1], `0123456789i\`)
}
