package zones

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"fingerpost/internal/base/textfile"
)

const (
	// maxGenerated bounds one $GENERATE, and the next two all that a zone and its includes have.
	maxGenerated      = 1 << 20
	maxGeneratedNames = 1 << 21
	maxGeneratedText  = 256 << 20
	// surveyAfter is how many names are generated before the rest of the zone is searched for more $GENERATE lines.
	surveyAfter = 1 << 14
)

// generated is the size of what $GENERATE lines stand for.
type generated struct{ names, text int64 }

var (
	rangeForm    = regexp.MustCompile(`^(\d{1,9})-(\d{1,9})(?:/(\d{1,9}))?$`)
	modifierForm = regexp.MustCompile(`^\{([-+]?\d{1,9})(?:,(\d{1,2})(?:,([doxXnN]))?)?\}`)
)

// generate expands BIND's $GENERATE: one record from template for each number of the range.
func (r *fileReader) generate(numbers token, template []token) {
	var first, last, step int
	if parts := rangeForm.FindStringSubmatch(numbers.text); parts != nil {
		first, last, step = number(parts[1], 0), number(parts[2], 0), number(parts[3], 1)
	}
	if step == 0 || last < first || (last-first)/step >= maxGenerated {
		r.errorf(numbers, "%q is not a range: write START-STOP or START-STOP/STEP, for up to %d records", numbers.text, maxGenerated)
		return
	}
	if !r.mayGenerate(numbers, template, (last-first)/step+1, last) {
		return
	}
	template = splitQuotedData(template)
	// Records below the directive still belong to the name above it.
	inner := *r
	fields := slices.Clone(template)
	for n, failures := first, r.failures; n <= last && r.failures == failures && !r.hopeless(); n += step {
		for i, t := range template {
			var ok bool
			fields[i].text, ok = expand(t.text, n)
			if !ok {
				r.errorf(t, "bad modifier in %q: write ${OFFSET,WIDTH,BASE} with a base of d, o, x, X, n or N", t.text)
				return
			}
		}
		inner.setOwner(fields[0])
		inner.record(fields[0], fields[1:])
	}
}

// mayGenerate adds a directive to the zone's total, and reports whether to make its records.
func (r *fileReader) mayGenerate(at token, template []token, count, last int) bool {
	// In www.h$, each record also brings the name h$ into being.
	owner := template[0].text
	r.generated.names += int64(count) * int64(1+strings.Count(owner[:max(strings.LastIndexByte(owner, '$'), 0)], "."))
	for _, t := range template {
		text, _ := expand(t.text, last)
		r.generated.text += int64(count) * int64(len(text)+1)
	}
	switch {
	case r.generated.names > maxGeneratedNames:
		r.errorf(at, "the $GENERATE lines of a zone and its includes may make up to %d records in all", maxGeneratedNames)
		r.overLimit = true
	case r.generated.text > maxGeneratedText:
		r.errorf(at, "the $GENERATE lines of a zone and its includes may stand for up to %d MiB of text in all", maxGeneratedText>>20)
		r.overLimit = true
	case !r.surveying && !r.surveyed && r.generated.names > surveyAfter:
		r.survey()
	}
	return !r.overLimit && !r.surveying
}

// survey refuses a zone that generates too much before time and memory are spent on the part that fits.
func (l *loader) survey() {
	l.surveyed = true
	path := l.zone.files[0].path
	text, err := textfile.Read(path, maxFileSize)
	if err != nil {
		return // the limits still hold, only later
	}
	ahead := &loader{zone: &Zone{origin: l.zone.origin}, surveying: true}
	ahead.readFile(path, text, l.zone.origin.String(), "")
	if ahead.overLimit {
		l.overLimit = true
		l.failures++
		l.problems.Add(ahead.problems[len(ahead.problems)-1])
	}
}

// splitQuotedData reads data of several fields given in one pair of quotes, as in MX "10 mail$".
func splitQuotedData(template []token) []token {
	data, previous := template[len(template)-1], template[len(template)-2]
	if unquote(data.text) == data.text || strings.HasPrefix(previous.text, `"`) {
		return template
	}
	var e entry
	inner := scanner{text: strings.ReplaceAll(unquote(data.text), `\"`, `"`)}
	inner.next(&e)
	fields := slices.Clone(template[:len(template)-1])
	for _, t := range e.tokens {
		fields = append(fields, token{text: t.text, line: data.line, offset: data.offset})
	}
	return fields
}

func number(digits string, absent int) int {
	if n, err := strconv.Atoi(digits); err == nil {
		return n
	}
	return absent
}

// expand replaces each $ and ${...} of text with n.
func expand(text string, n int) (string, bool) {
	var out strings.Builder
	for i := 0; i < len(text); i++ {
		switch rest := text[i+1:]; {
		case text[i] == '\\' && rest != "":
			out.WriteString(text[i : i+2])
			i++
		case text[i] != '$':
			out.WriteByte(text[i])
		case strings.HasPrefix(rest, "$"):
			out.WriteByte('$')
			i++
		case strings.HasPrefix(rest, "{"):
			parts := modifierForm.FindStringSubmatch(rest)
			if parts == nil {
				return "", false
			}
			out.WriteString(formatNumber(n+number(parts[1], 0), number(parts[2], 0), parts[3]))
			i += len(parts[0])
		default:
			out.WriteString(strconv.Itoa(n))
		}
	}
	return out.String(), true
}

func formatNumber(n, width int, base string) string {
	switch base {
	case "", "d":
		return fmt.Sprintf("%0*d", width, n)
	case "n":
		return nibbles(uint32(n), width)
	case "N":
		return strings.ToUpper(nibbles(uint32(n), width))
	default:
		return fmt.Sprintf("%0*"+base, width, uint32(n))
	}
}

// nibbles writes hexadecimal digits as labels, lowest first, as in ip6.arpa. The width counts the dots.
func nibbles(n uint32, width int) string {
	var out []byte
	for {
		out = strconv.AppendUint(out, uint64(n&0xf), 16)
		n >>= 4
		if n != 0 || len(out) < width {
			out = append(out, '.')
		}
		if n == 0 && len(out) >= width {
			return string(out)
		}
	}
}
