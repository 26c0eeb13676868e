package mel

import "strings"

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
