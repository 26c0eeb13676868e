package origin

import (
	"fmt"
	"net/url"
	"strings"

	"fingerpost/internal/transport/httpserve"
)

var errPathSyntax = fmt.Errorf("%w: it must begin with / and hold no space or control character", ErrPath)

// underWebroot puts uri below webroot, and refuses one that could climb out again.
func underWebroot(webroot, uri string) (string, error) {
	if !httpserve.IsPathAndQuery(uri) {
		return "", errPathSyntax
	}
	webroot = strings.Trim(webroot, "/")
	if webroot == "" {
		return uri, nil
	}
	if path, _, _ := strings.Cut(uri, "?"); climbsOut(path) {
		return "", fmt.Errorf("%w: it leads out of the webroot", ErrPath)
	}
	return "/" + webroot + uri, nil
}

// climbsOut reports whether any origin could resolve path to a place above its root.
// Origins differ in what they decode and split on, so every conceivable ".." counts
// as a step up, and only a plain segment as a step down.
func climbsOut(path string) bool {
	depth := 0
	for segment := range strings.SplitSeq(path, "/") {
		ups, down := 0, false
		for piece := range strings.FieldsFuncSeq(unescape(unescape(segment)), func(r rune) bool { return r == '/' || r == '\\' }) {
			if end := strings.IndexAny(piece, ";#\x00"); end >= 0 {
				piece = piece[:end]
			}
			switch strings.TrimRight(piece, " ") {
			case "..":
				ups++
			case "", ".":
			default:
				down = true
			}
		}
		if depth -= ups; depth < 0 {
			return true
		}
		if down && ups == 0 {
			depth++
		}
	}
	return false
}

// unescape decodes the valid percent-escapes of s and, like a lenient origin, keeps the rest.
func unescape(s string) string {
	if !strings.Contains(s, "%") {
		return s
	}
	var out strings.Builder
	for i := 0; i < len(s); i++ {
		if s[i] == '%' && i+3 <= len(s) {
			if decoded, err := url.PathUnescape(s[i : i+3]); err == nil {
				out.WriteString(decoded)
				i += 2
				continue
			}
		}
		out.WriteByte(s[i])
	}
	return out.String()
}
