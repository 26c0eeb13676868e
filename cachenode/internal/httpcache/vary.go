package httpcache

import (
	"slices"
	"strings"

	"fingerpost/cachenode/internal/message"
	"fingerpost/internal/base/ascii"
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
		switch {
		case hasEmptyMember(value):
			// The origin gets the field as it is, and need not read "a," as "a".
			dst = append(append(dst, '\r'), value...)
		case name == "accept-encoding", name == "accept-charset", name == "accept-language":
			dst = appendPreferences(dst, request, name)
		case name == "cookie", name == "authorization", name == "user-agent", name == "referer", name == "origin":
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

func hasEmptyMember(list string) bool {
	for member := range strings.SplitSeq(list, ",") {
		if message.TrimSpace(member) == "" {
			return list != ""
		}
	}
	return false
}

// appendPreferences appends a list in which case, and space before a weight, mean nothing. Nor does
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
		preference, weight, weighted := strings.Cut(member, ";")
		dst = appendLower(dst, message.TrimSpace(preference))
		if weighted {
			dst = appendLower(append(dst, ';'), message.TrimSpace(weight))
		}
		dst = append(dst, ',')
	}
	return dst
}

func appendLower(dst []byte, text string) []byte {
	for i := range len(text) {
		dst = append(dst, ascii.Lower(text[i]))
	}
	return dst
}
