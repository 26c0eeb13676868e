package httpcache

import (
	"math"
	"strconv"
	"strings"
)

// maxRanges is how many ranges of one request are honoured; with more it gets the whole.
const maxRanges = 16

// Span is the bytes from From up to, but without, To.
type Span struct{ From, To int64 }

// Len returns the number of bytes.
func (s Span) Len() int64 { return s.To - s.From }

// RangeField returns the value of a Range field that asks for s.
func (s Span) RangeField() string {
	return "bytes=" + strconv.FormatInt(s.From, 10) + "-" + strconv.FormatInt(s.To-1, 10)
}

// ContentRange returns the value of the Content-Range field for s of length bytes.
func (s Span) ContentRange(length int64) string {
	text := append(make([]byte, 0, 64), "bytes "...)
	text = append(strconv.AppendInt(text, s.From, 10), '-')
	text = append(strconv.AppendInt(text, s.To-1, 10), '/')
	return string(strconv.AppendInt(text, length, 10))
}

// ParseRange appends to dst the spans of a representation that a Range field asks
// for. If it appends none, the request cannot be satisfied. It reports false for a
// field that is to be ignored: malformed, or asking for more than the whole.
func ParseRange(dst []Span, field string, length int64) ([]Span, bool) {
	unit, set, _ := strings.Cut(field, "=")
	if !strings.EqualFold(unit, "bytes") {
		return dst, false
	}
	spans, count, left := dst, 0, length
	for spec := range strings.SplitSeq(set, ",") {
		if spec = strings.TrimSpace(spec); spec == "" {
			continue
		}
		span, ok := parseSpan(spec, length)
		count++
		if !ok || count > maxRanges || span.Len() > left {
			return dst, false
		}
		if span.Len() > 0 {
			spans, left = append(spans, span), left-span.Len()
		}
	}
	return spans, count > 0
}

// parseSpan gives a span of no length for a range that lies outside the representation.
func parseSpan(spec string, length int64) (Span, bool) {
	firstText, lastText, found := strings.Cut(spec, "-")
	first, hasFirst := parsePosition(firstText)
	last, hasLast := parsePosition(lastText)
	switch {
	case found && firstText == "" && hasLast:
		return Span{max(0, length-last), length}, true
	case found && hasFirst && lastText == "":
		return Span{min(first, length), length}, true
	case hasFirst && hasLast && first <= last:
		return Span{min(first, length), min(last, length-1) + 1}, true
	}
	return Span{}, false
}

// parsePosition saturates, since a range may reach any distance past the end.
func parsePosition(text string) (int64, bool) {
	if text == "" || strings.Trim(text, "0123456789") != "" {
		return 0, false
	}
	n, _ := strconv.ParseInt(text, 10, 64)
	return n, true
}

// RangeStart returns where a Range field first reads, before the length is known.
// A suffix counts as the start, as any answer tells the length.
func RangeStart(field string) (int64, bool) {
	const unbounded = math.MaxInt64 / 2
	first, _, _ := strings.Cut(field, ",")
	spans, ok := ParseRange(make([]Span, 0, 1), first, unbounded)
	if !ok || len(spans) == 0 || IsSuffixRange(first) {
		return 0, ok
	}
	return spans[0].From, true
}

// ClosedRange returns the span of a Range field that holds one range, with both its ends.
func ClosedRange(field string) (Span, bool) {
	unit, spec, _ := strings.Cut(field, "=")
	firstText, lastText, _ := strings.Cut(strings.TrimSpace(spec), "-")
	first, hasFirst := parsePosition(firstText)
	last, hasLast := parsePosition(lastText)
	if !strings.EqualFold(unit, "bytes") || !hasFirst || !hasLast || first > last || last >= math.MaxInt64-1 {
		return Span{}, false
	}
	return Span{first, last + 1}, true
}

// IsSuffixRange reports whether a Range field begins by asking for the last bytes.
func IsSuffixRange(field string) bool { return strings.Contains(field, "=-") }

// ParseContentRange reads the field of a 206. It reports false unless that names
// a span within a known length.
func ParseContentRange(field string) (span Span, length int64, ok bool) {
	unit, rest, _ := strings.Cut(field, " ")
	positions, lengthText, _ := strings.Cut(rest, "/")
	firstText, lastText, _ := strings.Cut(positions, "-")
	first, hasFirst := parsePosition(firstText)
	last, hasLast := parsePosition(lastText)
	length, hasLength := parsePosition(lengthText)
	if !strings.EqualFold(unit, "bytes") || !hasFirst || !hasLast || !hasLength || first > last || last >= length {
		return Span{}, 0, false
	}
	return Span{first, last + 1}, length, true
}
