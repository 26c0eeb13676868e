package cdni

import (
	"bytes"
	"iter"
	"strings"
	"sync"

	"fingerpost/internal/base/nocopy"
)

// reading is one way in which an origin may interpret a path. The zero value is the usual one:
// decode every escape, merge slashes, resolve dot segments.
type reading uint8

const (
	keepEncodedSlashes reading = 1 << iota // %2F is part of a segment
	keepEmptySegments                      // slashes are merged only after dot segments are resolved
	keepDotSegments                        // application servers that route on the path as sent
	dropParameters                         // servlet containers drop ;name=value from each segment
	backslashSeparates                     // Windows
	endsAtNUL                              // servers that hand the path to C
)

var pathBuffers = sync.Pool{New: func() any { return new([]byte) }}

// Match returns the metadata in force for path, which is as the client sent it, without the query.
// Spellings of one path (/a/../b, //b, /%62) match alike.
func (h *Host) Match(path string) *Metadata {
	if len(h.Paths) == 0 {
		return h.Metadata
	}
	if isPlain(path) {
		return h.matchCanonical(path)
	}
	m, _ := h.matchReading(path, 0)
	return m
}

// OtherReadings yields the metadata that would be in force if the origin read path in some less usual way.
// Access rules must allow under these too. It yields nothing for a path on which all origins agree.
func (h *Host) OtherReadings(path string) iter.Seq[*Metadata] {
	return func(yield func(*Metadata) bool) {
		if len(h.Paths) == 0 || isPlain(path) && !strings.HasSuffix(path, "/") {
			return
		}
		relevant := relevantReadings(path)
		for r := relevant; ; r = (r - 1) & relevant {
			m, asFile := h.matchReading(path, r)
			if r != 0 && !yield(m) || asFile != nil && !yield(asFile) || r == 0 {
				return
			}
		}
	}
}

func (h *Host) matchReading(path string, r reading) (m, asFile *Metadata) {
	buffer := pathBuffers.Get().(*[]byte)
	defer pathBuffers.Put(buffer)
	*buffer = appendCanonical((*buffer)[:0], path, r)
	return h.matchCanonical(nocopy.String(*buffer)), h.matchAsFile(nocopy.String(*buffer))
}

// matchAsFile serves origins that answer /a.key/ and /a.key/. with /a.key. It returns the metadata of path
// without its final slash if that slash alone keeps a pattern from matching, and else nil:
// the directory /free/ is not subject to the rules for everything outside /free/*.
func (h *Host) matchAsFile(path string) *Metadata {
	file, slashed := strings.CutSuffix(path, "/")
	if !slashed {
		return nil
	}
	for p := firstPath(h.Paths, file); p != nil; p = firstPath(p.Paths, file) {
		if !p.Pattern.Match(path) {
			return h.matchCanonical(file)
		}
	}
	return nil
}

func (h *Host) matchCanonical(path string) *Metadata {
	m := h.Metadata
	for p := firstPath(h.Paths, path); p != nil; p = firstPath(p.Paths, path) {
		m = p.Metadata
	}
	return m
}

func firstPath(paths []PathMatch, path string) *PathMatch {
	for i := range paths {
		if paths[i].Pattern.Match(path) {
			return &paths[i]
		}
	}
	return nil
}

// isPlain reports whether every reading leaves path as it is.
func isPlain(path string) bool {
	previous := byte(0)
	for i := range len(path) {
		switch c := path[i]; c {
		case '%', ';', '\\', '#':
			return false
		case '/', '.':
			if previous == '/' {
				return false
			}
		}
		previous = path[i]
	}
	return len(path) > 0 && path[0] == '/'
}

func relevantReadings(path string) (r reading) {
	dots := false
	for i := 0; i < len(path); {
		c, width := decodeAt(path, i)
		i += width
		switch {
		case c == '/' && width > 1:
			r |= keepEncodedSlashes
		case c == ';':
			r |= dropParameters
		case c == '\\':
			r |= backslashSeparates
		case c == 0:
			r |= endsAtNUL
		}
		if (c == '/' || c == '\\') && i < len(path) {
			next, _ := decodeAt(path, i)
			dots = dots || next == '.'
		}
	}
	if dots {
		r |= keepDotSegments | keepEmptySegments
	}
	return r
}

// appendCanonical appends path as an origin with reading r sees it. dst must be empty.
func appendCanonical(dst []byte, path string, r reading) []byte {
	path, _, _ = strings.Cut(strings.TrimPrefix(path, "/"), "#")
	dst = append(dst, '/')
	start, inParameters := 1, false
	for i := 0; i < len(path); {
		c, width := decodeAt(path, i)
		i += width
		switch {
		case c == '/' && (width == 1 || r&keepEncodedSlashes == 0), c == '\\' && r&backslashSeparates != 0:
			var kept bool
			if dst, kept = endSegment(dst, start, r); kept {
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
	switch segment := nocopy.String(dst[start:]); {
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

// canonicalPattern spells the literal parts of a path pattern as appendCanonical spells paths.
func canonicalPattern(source string) string {
	if !strings.Contains(source, "%") && !strings.Contains(source, "//") {
		return source
	}
	var out []byte
	for i := 0; i < len(source); {
		c, width := decodeAt(source, i)
		i += width
		if width > 1 && strings.IndexByte("$*?", c) >= 0 {
			out = append(out, '$')
		}
		out = append(out, c)
	}
	return string(mergeSlashes(out))
}
