package access

import (
	"crypto/sha256"
	"crypto/sha512"
	"encoding/base64"
	"regexp"
	"slices"
	"strings"

	"fingerpost/internal/base/pattern"
	"fingerpost/internal/model/cdni"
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
	if cdni.ClimbOf(path) == cdni.ClimbsUnevenly {
		return "", false
	}
	if !strings.Contains(path, "/.") {
		return uri, true
	}
	var kept []string
	segments := strings.Split(strings.TrimPrefix(path, "/"), "/")
	for i, segment := range segments {
		if segment != "." && segment != ".." {
			kept = append(kept, segment)
			continue
		}
		if segment == ".." && len(kept) > 0 {
			kept = kept[:len(kept)-1]
		}
		if i == len(segments)-1 {
			kept = append(kept, "")
		}
	}
	return "/" + strings.Join(kept, "/") + uri[len(path):], true
}

// A respelling is something in a normalized path that some origins read as something else.
// Without them, a token for /a/[^/]* would open /a/b%2Fc, and one for .*\.jpg would open /film.mp4;.jpg.
type respelling struct {
	signs   []string
	respell func(path string) string
}

var (
	parameters  = regexp.MustCompile(`(;|%3B)[^/]*`)
	slashRuns   = regexp.MustCompile(`//+`)
	respellings = []respelling{
		{[]string{";", "%3B"}, func(path string) string { return parameters.ReplaceAllString(path, "") }},
		{[]string{"%00"}, func(path string) string { return path[:strings.Index(path+"%00", "%00")] }},
		{[]string{"%2F", "%252F", "%252f"}, strings.NewReplacer("%2F", "/", "%252F", "/", "%252f", "/").Replace},
		{[]string{"%5C", `\`}, strings.NewReplacer("%5C", "/", `\`, "/").Replace},
		{[]string{"//"}, func(path string) string { return slashRuns.ReplaceAllString(path, "/") }},
	}
)

// maxRespelled bounds the length of a URI times the number of its spellings.
const maxRespelled = 32 << 10

func (r *respelling) appearsIn(text string) bool {
	return slices.ContainsFunc(r.signs, func(sign string) bool { return strings.Contains(text, sign) })
}

// container is a cdniuc claim. The zero value holds nothing.
type container struct {
	pattern *regexp.Regexp
	// literals is the text of pattern without its escapes and the "://" of its scheme.
	literals string
	// digest is a hash in the URL segment form of RFC 6920.
	digest string
}

var unescaper = strings.NewReplacer(`\\`, `\`, `\`, "")

func parseContainer(claim string) container {
	if source, ok := strings.CutPrefix(claim, "regex:"); ok {
		pattern, err := regexp.Compile(source)
		if err != nil {
			return container{}
		}
		pattern.Longest()
		return container{pattern: pattern, literals: strings.Replace(unescaper.Replace(source), "://", "", 1)}
	}
	if digest, ok := strings.CutPrefix(claim, "hash:"); ok {
		return container{digest: strings.TrimRight(digest, "=")}
	}
	return container{}
}

// holds reports whether the container covers a normalized path and query below base.
func (c container) holds(base, uri string) bool {
	if c.pattern != nil {
		return c.matches(base+uri) && c.matchesRespelled(base, uri)
	}
	algorithm, want, _ := strings.Cut(c.digest, ";")
	sum := digest(algorithm, []byte(base+uri))
	return sum != nil && base64.RawURLEncoding.EncodeToString(sum) == want
}

func (c container) matches(uri string) bool {
	span := c.pattern.FindStringIndex(uri)
	return span != nil && span[0] == 0 && span[1] == len(uri)
}

// matchesRespelled reports whether the expression also covers all that an origin may take uri for.
// A spelling that the expression itself holds, such as %2F, is one that the signer meant.
func (c container) matchesRespelled(base, uri string) bool {
	path, _, _ := strings.Cut(uri, "?")
	query := uri[len(path):]
	spellings := []string{path}
	for i := range respellings {
		r := &respellings[i]
		if !slices.ContainsFunc(spellings, r.appearsIn) || r.appearsIn(c.literals) {
			continue
		}
		if 2*len(spellings)*len(uri) > maxRespelled {
			return false
		}
		for _, spelling := range spellings {
			spellings = append(spellings, r.respell(spelling))
		}
	}
	return !slices.ContainsFunc(spellings[1:], func(spelling string) bool { return !c.matches(base + spelling + query) })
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
