package cdni

import (
	"bytes"
	"iter"
	"math/bits"
	"strings"

	"fingerpost/internal/base/nocopy"
)

// reading is one way in which an origin may interpret a path. The zero value is the usual one:
// decode every escape, merge slashes, resolve dot segments.
type reading uint16

const (
	keepEncodedSlashes reading = 1 << iota // %2F is part of a segment
	keepEmptySegments                      // slashes are merged only after dot segments are resolved
	keepDotSegments                        // S3, and application servers that route on the path as sent
	dropRawParameters                      // Tomcat drops ;name=value up to the next slash, and decodes afterwards
	dropParameters                         // the same behind a proxy that has decoded the path
	backslashSeparates                     // Windows
	windowsNames                           // "a.", "a " and "a::$DATA" are all the file a
	endsAtNUL                              // servers that hand the path to C
	decodeTwice                            // one server behind another
)

const (
	// maxReadingWork bounds the length of a path times the number of ways to read it.
	maxReadingWork = 512 << 10
	// maxReadings and maxReadingsSize bound the different results, each of which every rule is tried on.
	maxReadings     = 64
	maxReadingsSize = 64 << 10
)

// Readings holds the paths that origins may take one request's path to mean. It keeps its memory from one Read to the next.
type Readings struct {
	// text holds the readings one after the other, and ends says where each of them stops.
	text []byte
	ends []int

	decoded, next []byte
}

// HasOneReading reports, quickly, that all origins take path for the same file. It errs towards false.
func HasOneReading(path string) bool {
	previous := byte(0)
	for i := range len(path) {
		c := path[i]
		switch c {
		case '%', ';', '\\', '+', '$', '~', '(':
			return false
		case '/', '.':
			if previous == '/' || previous == '.' {
				return false
			}
		}
		if c <= ' ' || c > '~' {
			return false
		}
		previous = c
	}
	return path != "" && path[0] == '/' && previous != '/' && previous != '.'
}

// Read finds the readings of path, which is as the client sent it, without the query.
// It reports false if there may be more than it found, so that rules cannot be relied on for this path.
func (r *Readings) Read(path string) (complete bool) {
	r.text, r.ends = r.text[:0], r.ends[:0]
	r.decoded = appendDecoded(r.decoded[:0], path)
	decoded := nocopy.String(r.decoded)
	relevant := relevantReadings(path)
	if hasEscape(decoded) {
		relevant |= decodeTwice | relevantReadings(decoded)
	}
	if relevant != 0 && len(path)<<bits.OnesCount16(uint16(relevant)) > maxReadingWork {
		r.add(path, 0)
		return false
	}
	// This counts through every subset of relevant, from the empty one.
	for how := reading(0); ; how = (how - relevant) & relevant {
		source := path
		if how&decodeTwice != 0 {
			source = decoded
		}
		if !r.add(source, how) {
			return false
		}
		if how == relevant {
			break
		}
	}
	for read := range r.All() {
		if hasShortName(read) || hasOverlongUTF8(read) || hasWideEscape(read) {
			return false
		}
	}
	return ClimbOf(path) != ClimbsUnevenly
}

// add keeps one reading unless it is known already, and reports false if there is no room for it.
func (r *Readings) add(path string, how reading) bool {
	r.next = appendCanonical(r.next[:0], path, how)
	for known := range r.All() {
		if known == string(r.next) {
			return true
		}
	}
	if len(r.ends) == maxReadings || len(r.ends) > 0 && len(r.text)+len(r.next) > maxReadingsSize {
		return false
	}
	r.text = append(r.text, r.next...)
	r.ends = append(r.ends, len(r.text))
	return true
}

// All yields the different readings, decoded, and the usual one first. They last until the next Read.
func (r *Readings) All() iter.Seq[string] {
	return func(yield func(string) bool) {
		start := 0
		for _, end := range r.ends {
			if !yield(nocopy.String(r.text[start:end])) {
				return
			}
			start = end
		}
	}
}

// relevantReadings returns the ways of reading that can make a difference to path.
func relevantReadings(path string) (r reading) {
	previous := byte(0)
	for i := 0; i < len(path); {
		c, width := decodeAt(path, i)
		i += width
		switch {
		case c == '/' && width > 1:
			r |= keepEncodedSlashes
		case c == ';':
			r |= dropRawParameters | dropParameters
		case c == '\\':
			r |= backslashSeparates
		case c == 0:
			r |= endsAtNUL
		case c == '.' && (previous == '/' || previous == '\\'):
			r |= keepDotSegments | keepEmptySegments
		case c == '$' && previous == ':', c == ')' && previous == ')':
			r |= windowsNames
		}
		if (previous == '.' || previous == ' ') && strings.IndexByte("/\\;\x00", c) >= 0 {
			r |= windowsNames
		}
		previous = c
	}
	if previous == '.' || previous == ' ' {
		r |= windowsNames
	}
	return r
}

// appendCanonical appends path as an origin with reading r sees it. dst must be empty.
func appendCanonical(dst []byte, path string, r reading) []byte {
	path = strings.TrimPrefix(path, "/")
	dst = append(dst, '/')
	start, inParameters := 1, false
	for i := 0; i < len(path); {
		c, width := decodeAt(path, i)
		i += width
		switch {
		case c == ';' && width == 1 && r&dropRawParameters != 0:
			for i < len(path) && path[i] != '/' {
				i++
			}
		case c == '/' && (width == 1 || r&keepEncodedSlashes == 0), c == '\\' && r&backslashSeparates != 0:
			var kept bool
			dst, kept = endSegment(dst, start, r)
			if kept {
				dst = append(dst, '/')
			}
			start, inParameters = len(dst), false
		case c == 0 && r&endsAtNUL != 0:
			i = len(path)
		case inParameters, c == ';' && r&dropParameters != 0:
			inParameters = true
		case c == '/':
			dst = append(dst, "%2F"...)
		default:
			dst = append(dst, c)
		}
	}
	dst, _ = endSegment(dst, start, r)
	if r&keepEmptySegments != 0 {
		dst = mergeSlashes(dst)
	}
	return dst
}

// endSegment resolves the segment dst[start:], and reports whether it stays.
func endSegment(dst []byte, start int, r reading) ([]byte, bool) {
	segment := nocopy.String(dst[start:])
	if r&windowsNames != 0 && segment != "." && segment != ".." {
		segment = windowsName(segment)
		dst = dst[:start+len(segment)]
	}
	switch {
	case segment == "":
		return dst, r&keepEmptySegments != 0
	case r&keepDotSegments != 0:
	case segment == ".", segment == ".." && start == 1:
		return dst[:start], false
	case segment == "..":
		return dst[:bytes.LastIndexByte(dst[:start-1], '/')+1], false
	}
	return dst, true
}

// windowsName returns the start of segment that names a file on Windows.
func windowsName(segment string) string {
	// ASP.NET takes a session such as (S(id)) out of the path.
	if len(segment) > 4 && segment[0] == '(' && segment[2] == '(' && strings.HasSuffix(segment, "))") {
		return ""
	}
	if strings.Contains(segment, ":$") {
		segment, _, _ = strings.Cut(segment, ":")
	}
	for segment != "" && (segment[len(segment)-1] == '.' || segment[len(segment)-1] == ' ') {
		segment = segment[:len(segment)-1]
	}
	return segment
}

// hasShortName reports whether a segment has the form of PREMIU~1.MP4, which Windows gives to a file
// as its second name. Only the origin knows the first.
func hasShortName(path string) bool {
	if !strings.Contains(path, "~") {
		return false
	}
	for segment := range strings.SplitSeq(path, "/") {
		base, extension, _ := strings.Cut(segment, ".")
		stem := strings.TrimRight(base, "0123456789")
		if len(base) <= 8 && len(extension) <= 3 && len(stem) > 1 && len(stem) < len(base) && strings.HasSuffix(stem, "~") {
			return true
		}
	}
	return false
}

// hasOverlongUTF8 finds spellings such as C0 AE, which a careless decoder takes for a dot.
func hasOverlongUTF8(path string) bool {
	for i := 1; i < len(path); i++ {
		lead, next := path[i-1], path[i]
		if next&0xC0 == 0x80 && (lead == 0xC0 || lead == 0xC1 || lead == 0xE0 && next < 0xA0 || lead == 0xF0 && next < 0x90) {
			return true
		}
	}
	return false
}

// hasWideEscape finds %u002e, which only IIS decodes.
func hasWideEscape(path string) bool {
	for i := 0; i+5 < len(path); i++ {
		if path[i] == '%' && path[i+1]|0x20 == 'u' && unhex(path[i+2])|unhex(path[i+3])|unhex(path[i+4])|unhex(path[i+5]) < 16 {
			return true
		}
	}
	return false
}

func hasEscape(s string) bool {
	for i := range len(s) {
		if _, width := decodeAt(s, i); width > 1 {
			return true
		}
	}
	return false
}

// appendDecoded decodes the valid escapes of s, and keeps the rest.
func appendDecoded(dst []byte, s string) []byte {
	for i := 0; i < len(s); {
		c, width := decodeAt(s, i)
		dst, i = append(dst, c), i+width
	}
	return dst
}

func mergeSlashes(path []byte) []byte {
	merged := path[:0]
	for _, c := range path {
		if c != '/' || len(merged) == 0 || merged[len(merged)-1] != '/' {
			merged = append(merged, c)
		}
	}
	return merged
}

// decodeAt returns the byte that s spells at i, and how many bytes spell it.
func decodeAt(s string, i int) (c byte, width int) {
	if s[i] == '%' && i+2 < len(s) {
		if high, low := unhex(s[i+1]), unhex(s[i+2]); high|low < 16 {
			return high<<4 | low, 3
		}
	}
	return s[i], 1
}

func unhex(c byte) byte {
	switch {
	case c-'0' < 10:
		return c - '0'
	case (c|0x20)-'a' < 6:
		return (c | 0x20) - 'a' + 10
	}
	return 0xFF
}
