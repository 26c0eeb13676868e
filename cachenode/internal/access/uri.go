package access

import (
	"crypto/sha256"
	"crypto/sha512"
	"encoding/base64"
	"regexp"
	"slices"
	"strings"

	"fingerpost/internal/base/pattern"
)

const subDelimiters = "!$&'()*+,;="

// cutToken takes the first path or query parameter of that name out of uri (RFC 9246 2.1.15).
func cutToken(uri, attribute string) (rest, token string) {
	inQuery := false
	for i := range len(uri) {
		c := uri[i]
		opens := c == ';' || c == '&' && inQuery || c == '?' && !inQuery
		inQuery = inQuery || c == '?'
		if !opens {
			continue
		}
		after, named := strings.CutPrefix(uri[i+1:], attribute)
		if !named || !strings.HasPrefix(after, "=") {
			continue
		}
		token, after = after[1:], ""
		if end := strings.IndexAny(token, subDelimiters+":/?#[]@"); end >= 0 {
			token, after = token[:end], token[end:]
		}
		if after != "" && strings.IndexByte(subDelimiters, after[0]) >= 0 {
			return uri[:i+1] + after[1:], token
		}
		// What follows a token that opened the query must not become part of the path.
		if c == '?' && after != "" {
			return uri[:i+1] + after, token
		}
		return uri[:i] + after, token
	}
	return uri, ""
}

// root returns the normal form of a URI's scheme and authority.
func root(https bool, authority string) string {
	if https {
		return "https://" + strings.TrimSuffix(strings.ToLower(authority), ":443")
	}
	return "http://" + strings.TrimSuffix(strings.ToLower(authority), ":80")
}

// normalize returns the normal form of a path and query (RFC 3986 6.2.2). It reports false for a path that
// climbs in a way on which origins disagree: /free/..%2Fpaid is under /free/ to a pattern, and /paid to many servers.
func normalize(uri string) (normal string, unambiguous bool) {
	if strings.Contains(uri, "#") {
		return "", false
	}
	uri = pattern.NormalizeEscapes(uri)
	path, _, _ := strings.Cut(uri, "?")
	if !strings.Contains(path, "..") && !strings.Contains(path, "/.") {
		return uri, true
	}
	var kept []string
	segments := strings.Split(strings.TrimPrefix(path, "/"), "/")
	for i, segment := range segments {
		switch {
		case segment == "..":
			if n := len(kept); n > 0 {
				if !isOneName(kept[n-1]) {
					return "", false
				}
				kept = kept[:n-1]
			}
		case hidesClimb(segment):
			return "", false
		case segment != ".":
			kept = append(kept, segment)
			continue
		}
		if i == len(segments)-1 {
			kept = append(kept, "")
		}
	}
	return "/" + strings.Join(kept, "/") + uri[len(path):], true
}

// looseNames returns the names that a segment holds for the origin that reads most into it.
func looseNames(segment string) []string {
	names := strings.Split(separators.Replace(segment), "/")
	for i := range names {
		names[i], _, _ = strings.Cut(names[i], ";")
	}
	return names
}

var separators = strings.NewReplacer("%2F", "/", "%5C", "/", `\`, "/", "%3B", ";")

func isOneName(segment string) bool {
	names := looseNames(segment)
	return len(names) == 1 && names[0] != "" && names[0] != "."
}

func hidesClimb(segment string) bool { return slices.Contains(looseNames(segment), "..") }

// container is a cdniuc claim. The zero value holds nothing.
type container struct {
	pattern *regexp.Regexp
	// digest is a hash in the URL segment form of RFC 6920.
	digest string
}

func parseContainer(claim string) container {
	if source, ok := strings.CutPrefix(claim, "regex:"); ok {
		pattern, err := regexp.Compile(source)
		if err != nil {
			return container{}
		}
		pattern.Longest()
		return container{pattern: pattern}
	}
	if digest, ok := strings.CutPrefix(claim, "hash:"); ok {
		return container{digest: strings.TrimRight(digest, "=")}
	}
	return container{}
}

func (c container) holds(uri string) bool {
	if c.pattern != nil {
		span := c.pattern.FindStringIndex(uri)
		return span != nil && span[0] == 0 && span[1] == len(uri)
	}
	algorithm, want, _ := strings.Cut(c.digest, ";")
	sum := digest(algorithm, []byte(uri))
	return sum != nil && base64.RawURLEncoding.EncodeToString(sum) == want
}

// digest knows the hashes of RFC 6920 that are too long for a viewer to find a second URI for.
func digest(algorithm string, data []byte) []byte {
	switch algorithm {
	case "sha-256":
		sum := sha256.Sum256(data)
		return sum[:]
	case "sha-256-128":
		return digest("sha-256", data)[:16]
	case "sha-384":
		sum := sha512.Sum384(data)
		return sum[:]
	case "sha-512":
		sum := sha512.Sum512(data)
		return sum[:]
	}
	return nil
}
