package httpcache

import (
	"slices"
	"strings"

	"fingerpost/cachenode/internal/message"
)

// VaryNames returns the request fields that select a response, in one spelling:
// lower case, sorted, joined by commas.
func VaryNames(response *message.Header) string {
	var names []string
	for name := range response.Tokens("Vary") {
		names = append(names, strings.ToLower(name))
	}
	slices.Sort(names)
	return strings.Join(slices.Compact(names), ",")
}

// AppendVariant appends what a request holds in the fields that VaryNames gave.
// Requests that RFC 9111 4.1 lets share a response give the same bytes.
func AppendVariant(dst []byte, names string, request *message.Header) []byte {
	for name := range strings.SplitSeq(names, ",") {
		dst = append(dst, '\n')
		value, present := request.Lookup(name)
		if !present {
			continue
		}
		dst = append(dst, '=')
		switch name {
		case "accept-encoding", "accept-charset", "accept-language":
			dst = appendPreferences(dst, request, name)
		case "cookie", "authorization", "user-agent", "referer", "origin":
			// These are no lists, so space beside a comma may matter.
			dst = append(dst, value...)
		default:
			for member := range request.Tokens(name) {
				dst = append(append(dst, member...), ',')
			}
		}
	}
	return dst
}

// appendPreferences appends a list in which case and space mean nothing. Nor does
// order, by the standard; but origins do take the first of equal languages.
func appendPreferences(dst []byte, request *message.Header, name string) []byte {
	members := make([]string, 0, 16)
	for member := range request.Tokens(name) {
		members = append(members, member)
	}
	if name != "accept-language" {
		slices.Sort(members)
	}
	for _, member := range members {
		for _, c := range []byte(member) {
			if c-'A' < 26 {
				c += 'a' - 'A'
			}
			if c != ' ' && c != '\t' {
				dst = append(dst, c)
			}
		}
		dst = append(dst, ',')
	}
	return dst
}
