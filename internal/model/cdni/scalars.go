package cdni

import (
	"bytes"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"golang.org/x/net/http/httpguts"

	"fingerpost/internal/base/ascii"
	"fingerpost/internal/base/diag"
	"fingerpost/internal/base/jsontree"
)

// maxSeconds is the largest lifetime that HTTP caches must be able to express.
const maxSeconds = math.MaxInt32

// text reads a string. It is copied, so that nothing kept holds on to the document.
func (p *parser) text(v value) string {
	if p.configuration && v.Kind() == jsontree.Number || p.expect(v, jsontree.String) {
		return strings.Clone(v.Text())
	}
	return ""
}

// word reads a string that must say something, without the spaces around it. It is empty after any fault.
func (p *parser) word(v value) string {
	s := strings.TrimSpace(p.text(v))
	if s == "" && v.Kind() == jsontree.String {
		p.errorf(v, "this cannot be empty")
	}
	return s
}

// identifier reads a word that may be written as a number.
func (p *parser) identifier(v value) string {
	if v.Kind() == jsontree.Number {
		return strings.Clone(v.Text())
	}
	return p.word(v)
}

// scalar returns the trimmed spelling of a value that is of that kind or is a string, and else "".
func scalar(v value, kind jsontree.Kind) string {
	if v.Kind() != kind && v.Kind() != jsontree.String {
		return ""
	}
	return strings.TrimSpace(v.Text())
}

func describe(v value) string {
	switch v.Kind() {
	case jsontree.String:
		return quote(v.Text())
	case jsontree.Number:
		return jsontree.Clip(v.Text())
	}
	return v.Kind().String()
}

func (p *parser) boolean(v value, absent bool) bool {
	switch s := scalar(v, jsontree.Boolean); {
	case strings.EqualFold(s, "true"):
		return true
	case strings.EqualFold(s, "false"):
		return false
	case v.present():
		p.errorf(v, "expected true or false, found %s", describe(v))
	}
	return absent
}

// asInteger also takes 5.0 and 8e9, which is how some encoders write whole numbers.
func asInteger(v value) (int64, bool) {
	s := scalar(v, jsontree.Number)
	if n, err := strconv.ParseInt(s, 10, 64); err == nil {
		return n, true
	}
	f, err := strconv.ParseFloat(s, 64)
	// In text, "1.000" may be a thousand.
	ambiguous := v.Kind() == jsontree.String && !strings.ContainsAny(s, "eE")
	return int64(f), err == nil && !ambiguous && f == math.Trunc(f) && math.Abs(f) < 1<<63
}

func (p *parser) integer(v value, lowest, highest int64) int64 {
	if !v.present() {
		return 0
	}
	switch n, ok := asInteger(v); {
	case !ok:
		p.errorf(v, "expected a whole number, found %s", describe(v))
	case n < lowest && highest == math.MaxInt64:
		p.errorf(v, "%d is out of range: expected %d or more", n, lowest)
	case n < lowest || n > highest:
		p.errorf(v, "%d is out of range: expected %d to %d", n, lowest, highest)
	default:
		return n
	}
	return 0
}

func (p *parser) seconds(v value) time.Duration {
	return time.Duration(p.integer(v, 0, maxSeconds)) * time.Second
}

// choose returns the choice that s spells in any case, or "".
func choose(s string, choices []string) string {
	if i := slices.IndexFunc(choices, func(choice string) bool { return strings.EqualFold(choice, s) }); i >= 0 {
		return choices[i]
	}
	return ""
}

// enum reads one of choices. It returns "" if v is absent or wrong.
func (p *parser) enum(v value, choices ...string) string {
	s := p.word(v)
	choice := choose(s, choices)
	if choice == "" && s != "" {
		p.errorf(v, "expected %s, found %s%s", oneOf(choices), quote(s), diag.Suggest(s, choices))
	}
	return choice
}

func blank(v value) bool {
	return !v.present() || v.Kind() == jsontree.String && strings.TrimSpace(v.Text()) == ""
}

func (p *parser) scheme(v value) string {
	if blank(v) {
		return ""
	}
	return p.enum(v, "http", "https")
}

// protocol reads the name of a protocol. One that is neither HTTP nor HTTPS comes back as it was written.
func (p *parser) protocol(v value) string {
	s := p.word(v)
	for _, clean := range []string{HTTP, HTTPS} {
		if strings.EqualFold(s, clean) {
			return clean
		}
		if scheme := clean[:len(clean)-len("/1.1")]; strings.EqualFold(s, scheme+"1.1") || strings.EqualFold(s, scheme) {
			p.warnf(v, "%s is read as %q", quote(s), clean)
			return clean
		}
	}
	return s
}

func (p *parser) statuses(v value) (set StatusSet) {
	for element := range p.each(v) {
		s := scalar(element, jsontree.Number)
		if len(s) == 3 && s[0] >= '1' && s[0] <= '5' && strings.EqualFold(s[1:], "xx") {
			for i := range 100 {
				set.Add(int(s[0]-'0')*100 + i)
			}
		} else if n, ok := asInteger(element); ok && n >= 100 && n <= 599 {
			set.Add(int(n))
		} else {
			p.errorf(element, `expected a status code from 100 to 599, or a class such as "5xx", found %s`, describe(element))
		}
	}
	return set
}

// token reads a header name, a method, or the like.
func (p *parser) token(v value) string {
	s := p.word(v)
	if s != "" && !httpguts.ValidHeaderFieldName(s) {
		// The text is not quoted: a whole "Name: secret" line is the likely slip.
		p.errorf(v, "expected a single name of letters, digits and hyphens, with no space, comma or colon")
	}
	return s
}

// fieldValue reads text that will be sent in a header. Its message never quotes the text.
func (p *parser) fieldValue(v value, s string) string {
	if !httpguts.ValidHeaderFieldValue(s) {
		p.errorf(v, "this is sent in a header, so it cannot hold a line break or another control character")
	}
	return s
}

// urlPath checks text that will be put into the path of a URL as it stands.
func (p *parser) urlPath(v value, s string) {
	for i := 0; i < len(s); i++ {
		c := s[i]
		if _, width := decodeAt(s, i); width == 1 && !ascii.IsAlphanumeric(c) && !strings.ContainsRune("/-._~!$&'()*+,;=:@", rune(c)) {
			r, _ := utf8.DecodeRuneInString(s[i:])
			p.errorf(v, "a path cannot hold %q unless it is percent-encoded", r)
			return
		}
	}
	if !bytes.Equal(appendCanonical(nil, s, 0), appendCanonical(nil, s, keepDotSegments)) {
		p.errorf(v, `a path here cannot have "." or ".." as a segment`)
	}
}
