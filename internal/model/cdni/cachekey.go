package cdni

import (
	"slices"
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
	// places finds a name of a long IncludeQuery by its lower case. It is nil for a short one.
	places map[string]int
}

// fewNames are looked for one after another, which allocates nothing. For more, that would cost names times parameters.
const fewNames = 64

// include sets IncludeQuery. A name that is listed again is left out, or its value would be in the key as many times.
func (c *Cache) include(names []string) {
	places := map[string]int{}
	for _, name := range names {
		lower := strings.ToLower(name)
		if _, listed := places[lower]; !listed {
			places[lower] = len(c.IncludeQuery)
			c.IncludeQuery = append(c.IncludeQuery, name)
		}
	}
	if len(places) > fewNames {
		c.places = places
	}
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
	if c.places != nil {
		return c.appendByPlace(dst, query)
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

// appendByPlace gives the same text as the search for each name in turn.
func (c *Cache) appendByPlace(dst []byte, query string) []byte {
	type match struct {
		place int
		// rest follows the parameter's name.
		rest string
	}
	var matches []match
	for parameter := range strings.SplitSeq(query, "&") {
		name, _, _ := strings.Cut(parameter, "=")
		for _, spelling := range slices.Compact([]string{name, string(appendDecoded(nil, name))}) {
			if place, ok := c.places[strings.ToLower(spelling)]; ok && decodesTo(name, c.IncludeQuery[place]) {
				matches = append(matches, match{place, parameter[len(name):]})
			}
		}
	}
	slices.SortStableFunc(matches, func(a, b match) int { return a.place - b.place })
	separator := byte('?')
	for _, m := range matches {
		dst = append(append(append(dst, separator), c.IncludeQuery[m.place]...), m.rest...)
		separator = '&'
	}
	return dst
}

// AppendOddParameters appends the parameters that some origins take for a listed one and others do not. For "id" these
// are such as ID=1, %69d=1, id[]=1 and x=0;id=1. The key cannot say what the origin made of them. c may be nil.
func (c *Cache) AppendOddParameters(dst []byte, query string) []byte {
	if c == nil || len(c.IncludeQuery) == 0 {
		return dst
	}
	for parameter := range strings.SplitSeq(query, "&") {
		isFirst := true
		for piece := range strings.SplitSeq(parameter, ";") {
			name, _, _ := strings.Cut(piece, "=")
			if listed, resembles := c.listedLike(name); resembles && (name != listed || !isFirst) {
				dst = append(append(dst, parameter...), '&')
				break
			}
			isFirst = false
		}
	}
	return dst
}

// listedLike returns the listed name that some origin reads a parameter's name as. It favours the same spelling.
func (c *Cache) listedLike(name string) (listed string, found bool) {
	decoded := name
	if strings.Contains(name, "%") {
		decoded = string(appendDecoded(nil, name))
	}
	// PHP drops spaces before a name, reads brackets as an index, and takes a dot or a space for an underscore.
	bare, _, _ := strings.Cut(strings.TrimLeft(decoded, " +"), "[")
	for _, reading := range [...]string{name, decoded, bare, phpUnderscores.Replace(bare)} {
		if c.places != nil {
			if place, ok := c.places[strings.ToLower(reading)]; ok {
				return c.IncludeQuery[place], true
			}
		} else if place := slices.IndexFunc(c.IncludeQuery, func(s string) bool { return strings.EqualFold(s, reading) }); place >= 0 {
			return c.IncludeQuery[place], true
		}
	}
	return "", false
}

var phpUnderscores = strings.NewReplacer(".", "_", " ", "_", "+", "_")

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
