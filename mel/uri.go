package mel

import (
	"net/url"
	"strings"
)

// before is strings.Cut for one byte. As a uint, -1 is past any end.
func before(s string, separator byte) string {
	return s[:min(uint(strings.IndexByte(s, separator)), uint(len(s)))]
}

// splitURI leaves "#" on the fragment, and takes "?" off the query.
func splitURI(uri string) (path, query, fragment string) {
	rest := before(uri, '#')
	path = before(rest, '?')
	return path, rest[min(len(path)+1, len(rest)):], uri[len(rest):]
}

func pathOf(uri string) string { return before(before(uri, '?'), '#') }

// hasKey compares keys as an origin would, so that ?%61=1 cannot slip past a
// rule about the key "a".
func hasKey(element, key string) bool {
	name := before(element, '=')
	return name == key || unescape(name) == unescape(key)
}

func unescape(s string) string {
	if strings.IndexByte(s, '%') >= 0 {
		if plain, err := url.PathUnescape(s); err == nil {
			return plain
		}
	}
	return s
}

// findQuery returns the first "key=value" of the query that has this key.
func findQuery(uri, key string) (string, bool) {
	_, query, _ := splitURI(uri)
	for element := range strings.SplitSeq(query, "&") {
		if hasKey(element, key) {
			return element, true
		}
	}
	return "", false
}

func addQuery(uri, key, value Value) (Value, error) {
	if key.text == "" {
		return uri, nil
	}
	path, query, fragment := splitURI(uri.text)
	if query != "" && !strings.HasSuffix(query, "&") {
		query += "&"
	}
	element := escapeQuery(key.text, "")
	if value.typ != Nil {
		element += "=" + escapeQuery(value.Text(), "=")
	}
	return bounded(path + "?" + query + element + fragment)
}

// escapeQuery encodes what RFC 3986 bars from a query and what would start
// another element. Text that is encoded already stays as it is.
func escapeQuery(s, alsoKeep string) string {
	const hex = "0123456789ABCDEF"
	isHex := func(c byte) bool { return isDigit(c) || (c|0x20)-'a' < 6 }
	var out strings.Builder
	out.Grow(len(s))
	for i := range len(s) {
		c := s[i]
		if isNameByte(c) || strings.IndexByte(".~!$'()*+,:@/?", c) >= 0 || strings.IndexByte(alsoKeep, c) >= 0 ||
			c == '%' && isHex(byteAt(s, i+1)) && isHex(byteAt(s, i+2)) {
			out.WriteByte(c)
		} else {
			out.Write([]byte{'%', hex[c>>4], hex[c&0xf]})
		}
	}
	return out.String()
}

func removeQuery(uri, key Value) (Value, error) {
	if _, found := findQuery(uri.text, key.text); !found || key.text == "" {
		return uri, nil
	}
	path, query, fragment := splitURI(uri.text)
	var out strings.Builder
	out.Grow(len(uri.text))
	out.WriteString(path)
	separator := byte('?')
	for element := range strings.SplitSeq(query, "&") {
		if element != "" && !hasKey(element, key.text) {
			out.WriteByte(separator)
			out.WriteString(element)
			separator = '&'
		}
	}
	out.WriteString(fragment)
	return StringValue(out.String()), nil
}

// pathElements returns those of the elements from first to last that exist.
// They count from 1, or from the end with -1.
func pathElements(uri, first, last Value) (Value, error) {
	path := elementsOf(uri.text)
	count := int64(strings.Count(path, "/") + 1)
	position := func(n int64) int64 {
		if n < 0 {
			return n + count + 1
		}
		return n
	}
	from, to := max(position(first.bits), 1), min(position(last.bits), count)
	if from > to {
		return StringValue(""), nil
	}
	for range from - 1 {
		path = path[strings.IndexByte(path, '/')+1:]
	}
	for range count - to {
		path = path[:strings.LastIndexByte(path, '/')]
	}
	return StringValue(path), nil
}

// pathElement is pathElements for one that counts from 1.
func pathElement(uri string, n int64) string {
	path := elementsOf(uri)
	for ; n > 1 && path != ""; n-- {
		_, path, _ = strings.Cut(path, "/")
	}
	return before(path, '/')
}

// elementsOf returns the path of a URI or a URL, without its first slash.
func elementsOf(uri string) string {
	path := pathOf(uri)
	if strings.HasPrefix(path, "/") {
		return path[1:]
	}
	if scheme := before(path, '/'); strings.HasSuffix(scheme, ":") && strings.HasPrefix(path[len(scheme):], "//") {
		_, path, _ = strings.Cut(path[len(scheme)+2:], "/")
	}
	return path
}
