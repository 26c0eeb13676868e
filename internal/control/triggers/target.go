package triggers

import (
	"fmt"
	"net/url"
	"strings"
	"unicode/utf8"

	"fingerpost/internal/base/hostname"
	"fingerpost/internal/base/jsontree"
	"fingerpost/internal/base/pattern"
)

const maxTargetSize = 16 << 10

// target is a URL or a pattern without its scheme, which RFC 8007 (4.8) says to ignore.
type target struct {
	// authority is spelt as metadata spells it. It is empty for a pattern with a wildcard there.
	authority string
	rest      string
}

func (t target) String() string { return t.authority + t.rest }

func checkText(kind, text string) error {
	switch {
	case len(text) > maxTargetSize:
		return fmt.Errorf("a %s may have %d bytes", kind, maxTargetSize)
	case !utf8.ValidString(text):
		return fmt.Errorf("%q is not UTF-8: save it as UTF-8, or percent-encode it as viewers do", jsontree.Clip(text))
	}
	return nil
}

func parseURL(text string) (target, error) {
	if err := checkText("URL", text); err != nil {
		return target{}, err
	}
	scheme, rest, _ := strings.Cut(withoutFragment(text), "://")
	t := cutAuthority(encodeAsSent(rest), "/?")
	// Only the authority is parsed: viewers do send paths that net/url refuses, such as /100%.
	u, err := url.Parse("//" + t.authority)
	if !strings.EqualFold(scheme, "http") && !strings.EqualFold(scheme, "https") || err != nil || u.Hostname() == "" || u.User != nil {
		return target{}, fmt.Errorf("%q is not a URL such as https://video.example.com/a.m3u8", jsontree.Clip(text))
	}
	t.authority = spellHost(t.authority)
	return t, nil
}

// spellHost gives a percent-encoded authority as metadata would read it. One that is no host stays
// as it is, and the trigger then reports that the metadata has no such host.
func spellHost(authority string) string {
	if decoded, err := url.PathUnescape(authority); err == nil {
		if host, err := hostname.Parse(decoded); err == nil {
			return host.Authority
		}
	}
	return authority
}

// spellHostPattern is spellHost for each label that has no wildcard.
func spellHostPattern(authority string) string {
	labels := strings.Split(authority, ".")
	for i, label := range labels {
		if strings.Contains(label, "%") {
			labels[i] = spellHost(label)
		}
	}
	return strings.Join(labels, ".")
}

func parsePattern(text string) (target, error) {
	if err := checkText("pattern", text); err != nil {
		return target{}, err
	}
	if _, err := pattern.Compile(text, false); err != nil {
		return target{}, err
	}
	rest, ok := cutSchemePattern(encodeAsSent(Trim(text)))
	if !ok || rest == "" || rest[0] == '/' {
		return target{}, fmt.Errorf("%q can match no URL: a pattern covers the host too, as in https://video.example.com/live/* or */live/*", jsontree.Clip(text))
	}
	t := cutAuthority(rest, "/")
	wildcard := strings.IndexAny(t.authority, "*?$")
	if wildcard < 0 {
		return target{spellHost(t.authority), t.rest}, nil
	}
	// A wildcard may stand for a part of the path too, so the letter case after it is kept.
	rest = t.authority[:wildcard] + rest[wildcard:]
	if authority, path, found := strings.Cut(rest, "/"); found {
		rest = spellHostPattern(authority) + "/" + path
	}
	return target{rest: rest}, nil
}

// cutSchemePattern removes what stands for the scheme, if anything does. It reports false for another scheme than http or https.
func cutSchemePattern(text string) (string, bool) {
	if head, rest, found := strings.Cut(text, "//"); found && !strings.Contains(head, "/") {
		if scheme, err := pattern.Compile(head, false); err == nil && (scheme.Match("http:") || scheme.Match("https:")) {
			return rest, true
		}
		return text, !strings.HasSuffix(head, ":")
	}
	for _, scheme := range [...]string{"http*", "https*"} {
		if len(text) >= len(scheme) && strings.EqualFold(text[:len(scheme)], scheme) {
			return text[len(scheme)-1:], true
		}
	}
	return text, true
}

func cutAuthority(text, delimiters string) target {
	end := strings.IndexAny(text, delimiters)
	if end < 0 {
		end = len(text)
	}
	t := target{strings.ToLower(text[:end]), text[end:]}
	if !strings.HasPrefix(t.rest, "/") {
		t.rest = "/" + t.rest
	}
	return t
}

// encodeAsSent percent-encodes the bytes that no client sends bare.
func encodeAsSent(text string) string {
	var encoded strings.Builder
	for _, c := range []byte(text) {
		if c <= ' ' || c > '~' {
			fmt.Fprintf(&encoded, "%%%02X", c)
		} else {
			encoded.WriteByte(c)
		}
	}
	return encoded.String()
}

// plain is t without a port that either scheme implies.
func (t target) plain() string {
	return strings.TrimSuffix(strings.TrimSuffix(t.authority, ":80"), ":443") + t.rest
}

// matcher returns the test for whether a valid pattern selects a URL.
func (p Pattern) matcher() func(target) bool {
	source, _ := parsePattern(p.Pattern)
	compiled, _ := pattern.Compile(source.plain(), p.CaseSensitive)
	return func(t target) bool {
		if !p.MatchQuery {
			t.rest, _, _ = strings.Cut(t.rest, "?")
		}
		return compiled.Match(t.plain())
	}
}
