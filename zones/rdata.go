package zones

import (
	"crypto/sha256"
	"crypto/sha512"
	"errors"
	"fmt"
	"net/netip"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/miekg/dns"
)

const sha1Size = 20

// recordData turns a record's fields into wire format.
func (r *fileReader) recordData(t Type, typeToken token, fields []token) (string, bool) {
	if len(fields) == 0 && uint16(t) != dns.TypeAPL {
		r.errorf(typeToken, "this %s record has no data", t)
		return "", false
	}
	if (t == TypeA || t == TypeAAAA) && len(fields) == 1 {
		return r.address(t, fields[0])
	}
	if !r.checkCharacters(t, fields) {
		return "", false
	}
	data, fault := r.encode(t, fields)
	if fault == nil {
		if err := checkDigest(uint16(t), data); err != nil {
			fault = &fieldFault{fields[0], err.Error()}
		}
	}
	if fault != nil {
		r.errorf(fault.at, "invalid %s record: %s", t, fault.problem)
	}
	return data, fault == nil
}

// checkCharacters looks for what an editor has put in.
func (r *fileReader) checkCharacters(t Type, fields []token) bool {
	for i, field := range fields {
		if mayBeName(t, i) && !r.fitsName(field) {
			return false
		}
		if strings.HasPrefix(field.text, "“") {
			r.warnf(field, `a curly quote does not quote, and is served as part of the text: write "`)
		}
		if !utf8.ValidString(field.text) {
			r.warnf(field, `this text is not UTF-8, and is served byte for byte: save the file as UTF-8, or write such bytes as \DDD`)
		}
	}
	return true
}

// fieldFault is why a record's data cannot be read, and where.
type fieldFault struct {
	at      token
	problem string
}

// encode uses the type's layout if it has one. The library has the last word, since it takes a few spellings that BIND does not.
func (r *fileReader) encode(t Type, fields []token) (string, *fieldFault) {
	layout := layoutFor(t, fields)
	if layout == nil {
		return r.encodeByLibrary(t, fields)
	}
	w := fieldWriter{fields: fields, origin: r.origin}
	layout(&w)
	if w.more() {
		w.fail("%q is one field too many", w.take(""))
	}
	if w.problem == "" {
		return string(w.data), nil
	}
	if data, fault := r.encodeByLibrary(t, fields); fault == nil {
		return data, nil
	}
	return "", &fieldFault{w.at, w.problem}
}

func (r *fileReader) encodeByLibrary(t Type, fields []token) (string, *fieldFault) {
	var line strings.Builder
	line.WriteString(". 0 TYPE" + strconv.Itoa(int(t)))
	starts := make([]int, len(fields))
	for i, field := range fields {
		line.WriteByte(' ')
		starts[i] = line.Len()
		line.WriteString(field.text)
	}
	line.WriteByte('\n')
	parser := dns.NewZoneParser(strings.NewReader(line.String()), r.origin, "")
	rr, ok := parser.Next()
	if !ok {
		problem, column := explainParseError(parser.Err())
		index, _ := slices.BinarySearch(starts, column-1)
		return "", &fieldFault{fields[max(index-1, 0)], problem}
	}
	data, err := r.pack(rr, fields)
	if err != nil {
		return "", &fieldFault{fields[0], strings.TrimPrefix(err.Error(), "dns: ")}
	}
	return data, nil
}

// mayBeName reports whether a field of a record's data is a name or a number, and so never free text.
func mayBeName(t Type, field int) bool {
	switch uint16(t) {
	case dns.TypeNS, dns.TypeCNAME, dns.TypeSOA, dns.TypePTR, dns.TypeMX, dns.TypeSRV, dns.TypeDNAME, dns.TypeRP, dns.TypeAFSDB, dns.TypeKX:
		return true
	case dns.TypeSVCB, dns.TypeHTTPS:
		return field == 1
	case dns.TypeNAPTR:
		return field == 5
	default:
		return false
	}
}

// address reads A and AAAA, which are most of a large zone, without the cost of the general parser.
func (r *fileReader) address(t Type, field token) (string, bool) {
	addr, err := netip.ParseAddr(field.text)
	if err != nil || addr.Is4() != (t == TypeA) || addr.Zone() != "" {
		r.errorf(field, "invalid %s record: %q is not an %s address", t, field.text, map[Type]string{TypeA: "IPv4", TypeAAAA: "IPv6"}[t])
		return "", false
	}
	return string(addr.AsSlice()), true
}

func (r *fileReader) pack(rr dns.RR, fields []token) (string, error) {
	if size := dns.Len(rr) + 1; size > len(r.scratch) {
		r.scratch = make([]byte, 2*size)
	}
	data, err := wireData(rr, r.scratch)
	if err != nil {
		return "", err
	}
	// The library fills in fields that are missing at the end, and lets a name grow past its limit.
	if soa := rr.Header().Rrtype == dns.TypeSOA; soa && fields[0].text != `\#` && len(fields) != 7 {
		return "", errors.New("expected SERVER MAILBOX SERIAL REFRESH RETRY EXPIRE MINIMUM")
	}
	if _, _, err := dns.UnpackRRWithHeader(*rr.Header(), []byte(data), 0); err != nil {
		return "", err
	}
	if !complete(Type(rr.Header().Rrtype), data) {
		return "", errors.New("its data is incomplete")
	}
	return data, nil
}

// checkDigest finds a digest or a key that was cut short in copying. The library takes any length, but
// resolvers throw away the whole response that holds it.
func checkDigest(t uint16, data string) error {
	// The last of the fixed fields names the hash, and sizes has each known hash's length.
	var fixed int
	var sizes map[byte]int
	switch t {
	case dns.TypeDS, dns.TypeCDS:
		fixed, sizes = 4, map[byte]int{dns.SHA1: sha1Size, dns.SHA256: sha256.Size, dns.SHA384: sha512.Size384}
	case dns.TypeSSHFP:
		fixed, sizes = 2, map[byte]int{1: sha1Size, 2: sha256.Size}
	case dns.TypeTLSA, dns.TypeSMIMEA:
		fixed = 3
	case dns.TypeDNSKEY, dns.TypeCDNSKEY:
		fixed = 4
	case dns.TypeCERT:
		fixed = 5
	case dns.TypeZONEMD:
		fixed = 6
	default:
		return nil
	}
	if len(data) <= fixed {
		return errors.New("its data is incomplete")
	}
	if size, known := sizes[data[fixed-1]]; known && len(data)-fixed != size {
		return fmt.Errorf("a digest of type %d has %d hexadecimal digits, not %d", data[fixed-1], 2*size, 2*(len(data)-fixed))
	}
	return nil
}

// complete checks the RDATA that lookups and servers read, which the \# form could leave short.
func complete(t Type, data string) bool {
	if offset, named := t.targetOffset(); named {
		return len(data) > offset
	}
	switch t {
	case TypeA, TypeAAAA:
		return data != ""
	case TypeSOA:
		_, end, err := dns.UnpackDomainName([]byte(data), 0)
		if err == nil {
			_, end, err = dns.UnpackDomainName([]byte(data), end)
		}
		return err == nil && len(data)-end == 20
	default:
		return true
	}
}

var parseErrorForm = regexp.MustCompile(`(?s)^dns: (.*) at line: \d+:(\d+)$`)

// explainParseError takes the library's message apart, since its fields are not exported.
func explainParseError(err error) (problem string, column int) {
	if err == nil {
		return "its data cannot be read", 0
	}
	parts := parseErrorForm.FindStringSubmatch(err.Error())
	if parts == nil {
		return err.Error(), 0
	}
	column, _ = strconv.Atoi(parts[2])
	return strings.NewReplacer(`: "\n"`, ": the line ends too soon", `: " "`, "", `: ""`, "").Replace(parts[1]), column
}
