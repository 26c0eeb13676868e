package zones

import (
	"encoding/base64"
	"encoding/hex"
	"fmt"
	"net/netip"
	"strconv"
	"strings"

	"github.com/miekg/dns"
)

const maxStringLength = 255

// fieldWriter turns the fields of one record into wire format, from left to right.
// It keeps the first fault, so that a layout can be written without checks.
type fieldWriter struct {
	fields []token
	origin string
	// next is the index of the field that has yet to be read.
	next int
	data []byte

	problem string
	at      token
}

// fail blames the field that was read last.
func (w *fieldWriter) fail(format string, args ...any) {
	if w.problem == "" {
		w.problem = fmt.Sprintf(format, args...)
		if w.next > 0 {
			w.at = w.fields[w.next-1]
		}
	}
}

func (w *fieldWriter) more() bool { return w.problem == "" && w.next < len(w.fields) }

// take returns the next field as it is written. what names it in an error.
func (w *fieldWriter) take(what string) string {
	if !w.more() {
		w.fail("the line ends where %s should follow", what)
		return ""
	}
	w.next++
	return w.fields[w.next-1].text
}

// rest joins the remaining fields, since long keys and digests may hold white space.
func (w *fieldWriter) rest() string {
	var text strings.Builder
	for w.more() {
		text.WriteString(w.take(""))
	}
	return text.String()
}

// put appends a number of so many bytes.
func (w *fieldWriter) put(size int, n uint64) {
	for i := size - 1; i >= 0; i-- {
		w.data = append(w.data, byte(n>>(8*i)))
	}
}

// value reads a number that fits in so many bytes, or one of the names for it.
func (w *fieldWriter) value(what string, size int, names mnemonics) uint64 {
	text := w.take(what)
	if n, ok := names[strings.ToUpper(text)]; ok {
		return n
	}
	n, err := strconv.ParseUint(text, 10, 8*size)
	if err != nil {
		w.fail("%q is not %s", text, what)
		return 0
	}
	return n
}

func (w *fieldWriter) number(what string, size int, names mnemonics) {
	w.put(size, w.value(what, size, names))
}

func (w *fieldWriter) recordType() uint64 {
	text := w.take("a record type")
	if n, err := strconv.ParseUint(text, 10, 16); err == nil {
		return n
	}
	t, ok := parseType(strings.ToUpper(text))
	if !ok {
		w.fail("%q is not a record type", text)
	}
	return uint64(t)
}

// name keeps the case in which the name is written.
func (w *fieldWriter) name() {
	text := w.take("a name")
	var buf [maxNameLength]byte
	n, err := dns.PackDomainName(absolute(text, w.origin), buf[:], 0, nil, false)
	if err != nil || hasForeignCharacter(text) {
		w.fail("%+q is not a domain name", text)
		return
	}
	w.data = append(w.data, buf[:n]...)
}

// foldedName is for types whose names are signed in lower case, and that the signer cannot take apart.
func (w *fieldWriter) foldedName() {
	start := len(w.data)
	w.name()
	copy(w.data[start:], lowerName(w.data[start:]))
}

func (w *fieldWriter) address(text string, version int) []byte {
	addr, err := netip.ParseAddr(text)
	if err != nil || addr.Is4() != (version == 4) || addr.Zone() != "" {
		w.fail("%q is not an IPv%d address", text, version)
		return nil
	}
	return addr.AsSlice()
}

// characterString reads text, with or without quotes.
func (w *fieldWriter) characterString(what string) { w.putString(unescape(unquote(w.take(what)))) }

func (w *fieldWriter) putString(text string) {
	if len(text) > maxStringLength {
		w.fail("a string holds up to %d bytes", maxStringLength)
	}
	w.data = append(append(w.data, byte(len(text))), text...)
}

func (w *fieldWriter) base64(text string) {
	data, err := base64.StdEncoding.DecodeString(text)
	if err != nil {
		w.fail("%.40q is not base64", text)
	}
	w.data = append(w.data, data...)
}

func (w *fieldWriter) hex(text string) {
	data, err := hex.DecodeString(text)
	if err != nil {
		w.fail("%.40q is not an even number of hexadecimal digits", text)
	}
	w.data = append(w.data, data...)
}

// hexGroups reads count numbers of so many bytes each, as in 0-0-5e-0-53-2a.
func (w *fieldWriter) hexGroups(count, size int, separator string) {
	text := w.take("an identifier")
	groups := strings.Split(text, separator)
	for _, group := range groups {
		n, err := strconv.ParseUint(group, 16, 8*size)
		if err != nil || len(groups) != count {
			w.fail("%q is not %d groups of up to %d hexadecimal digits, joined by %q", text, count, 2*size, separator)
		}
		w.put(size, n)
	}
}

// bitmap has a bit for each number, counted from the highest bit of the first byte.
type bitmap []byte

func (b *bitmap) set(n uint64) {
	if missing := int(n/8) + 1 - len(*b); missing > 0 {
		*b = append(*b, make([]byte, missing)...)
	}
	(*b)[n/8] |= 0x80 >> (n % 8)
}

// unescape resolves \X and \DDD. The scanner has refused a number above 255.
func unescape(text string) string {
	var out []byte
	for i := 0; i < len(text); i++ {
		if text[i] != '\\' || i+1 == len(text) {
			out = append(out, text[i])
			continue
		}
		digits := text[i+1 : min(i+4, len(text))]
		if n, err := strconv.ParseUint(digits, 10, 8); err == nil && len(digits) == 3 {
			out = append(out, byte(n))
			i += 3
		} else {
			out = append(out, text[i+1])
			i++
		}
	}
	return string(out)
}
