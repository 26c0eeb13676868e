package cdni

import (
	"strings"

	"fingerpost/internal/base/ascii"
	"fingerpost/internal/base/pattern"
)

// Cache is MI.Cache: which parts of a URI make its cache key.
type Cache struct {
	// ExcludePath, where it matches, leaves only the parts of the path that its wildcards matched.
	ExcludePath *pattern.Pattern
	// FilterQuery says that only the parameters in IncludeQuery count, in that order.
	FilterQuery  bool
	IncludeQuery []string
}

// AppendKey appends the cache key, within its host, of a raw path and query. c may be nil.
func (c *Cache) AppendKey(dst []byte, path, query string) []byte {
	dst = c.appendPath(dst, path)
	if c == nil || !c.FilterQuery {
		if query != "" {
			dst = append(append(dst, '?'), query...)
		}
		return dst
	}
	separator := byte('?')
	for _, wanted := range c.IncludeQuery {
		for parameter := range strings.SplitSeq(query, "&") {
			if name, _, _ := strings.Cut(parameter, "="); decodesTo(name, wanted) {
				dst = append(append(append(dst, separator), wanted...), parameter[len(name):]...)
				separator = '&'
			}
		}
	}
	return dst
}

// appendPath keeps a reduced path apart from every whole one, which starts with a slash:
// otherwise /CDNX/a could be stored as, and served for, an /a with other sources or access rules.
func (c *Cache) appendPath(dst []byte, path string) []byte {
	if c != nil && c.ExcludePath != nil {
		if reduced, ok := c.ExcludePath.AppendWildcards(append(dst, ' '), path, ' '); ok {
			return reduced
		}
	}
	return append(dst, path...)
}

// decodesTo compares without case, and through escapes since the origin reads %69d as id.
func decodesTo(encoded, want string) bool {
	n := 0
	for i := 0; i < len(encoded); n++ {
		c, width := decodeAt(encoded, i)
		i += width
		if n == len(want) || ascii.Lower(c) != ascii.Lower(want[n]) {
			return strings.EqualFold(encoded, want)
		}
	}
	return n == len(want) || strings.EqualFold(encoded, want)
}
