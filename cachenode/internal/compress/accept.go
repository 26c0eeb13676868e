package compress

import (
	"strings"

	"fingerpost/cachenode/internal/message"
)

// Accepts reports whether an Accept-Encoding field allows a coding.
func Accepts(acceptEncoding, coding string) bool {
	byWildcard := false
	for member := range strings.SplitSeq(acceptEncoding, ",") {
		name, parameter, _ := strings.Cut(member, ";")
		name = message.TrimSpace(name)
		if message.EqualName(withoutOldPrefix(name), withoutOldPrefix(coding)) {
			return weight(parameter) > 0
		}
		if name == "*" {
			byWildcard = weight(parameter) > 0
		}
	}
	return byWildcard
}

func withoutOldPrefix(coding string) string {
	if message.EqualName(coding, "x-gzip") {
		return "gzip"
	}
	return coding
}

// Simplify returns an Accept-Encoding field that accepts no more than the given one, from a set of six.
// Viewers spell the field in many ways, and an origin that varies on it would be asked for each.
func Simplify(acceptEncoding string) string {
	// A wildcard is no proof that the viewer knows a coding newer than gzip.
	names := func(coding string) bool {
		return Accepts(acceptEncoding, coding) && (!strings.Contains(acceptEncoding, "*") || strings.Contains(acceptEncoding, coding))
	}
	switch gzip, brotli := Accepts(acceptEncoding, "gzip"), names("br"); {
	case gzip && brotli:
		return "br,gzip"
	case gzip:
		return "gzip"
	case brotli:
		return "br"
	case names("zstd"):
		return "zstd"
	case names("deflate"):
		return "deflate"
	}
	return "identity"
}
