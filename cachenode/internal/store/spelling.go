package store

import (
	"fmt"
	"strings"

	"fingerpost/internal/base/pattern"
)

// oneSpelling gives the same text for the URLs that RFC 3986 6.2.2 calls equal by their escapes,
// and for those with a byte that some clients escape and others send bare.
func oneSpelling(url string) string {
	// From a tab or a line feed on, a key is no URL but quoted text.
	end := strings.IndexAny(url, "\t\n")
	if end < 0 {
		end = len(url)
	}
	head := pattern.NormalizeEscapes(url[:end])
	if strings.ContainsFunc(head, needsEscape) {
		var escaped []byte
		for _, c := range []byte(head) {
			if needsEscape(rune(c)) {
				escaped = fmt.Appendf(escaped, "%%%02X", c)
			} else {
				escaped = append(escaped, c)
			}
		}
		head = string(escaped)
	}
	if head == url[:end] {
		return url
	}
	return head + url[end:]
}

func needsEscape(r rune) bool {
	switch r {
	case '"', '<', '>', '\\', '^', '`', '{', '|', '}':
		return true
	}
	return r > '~'
}
