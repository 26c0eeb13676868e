package triggers

import (
	"fmt"
	"net/url"
	"strings"
	"unicode/utf8"

	"fingerpost/internal/base/jsontree"
	"fingerpost/internal/base/pattern"
)

const maxTargetSize = 16 << 10

// target is a URL or a pattern without its scheme, which RFC 8007 (4.8) says to ignore.
type target struct {
	// authority is in lower case. It is empty for a pattern with a wildcard there.
	authority string
	rest      string
}

func (t target) String() string { return t.authority + t.rest }

// CheckURL says why a trigger cannot name text as a URL.
func CheckURL(text string) error {
	_, err := parseURL(text)
	return err
}

// CheckPattern says why a trigger cannot name text as a pattern.
func CheckPattern(text string) error {
	_, err := parsePattern(text)
	return err
}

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
	scheme, rest, _ := strings.Cut(strings.TrimSpace(text), "://")
	rest, _, _ = strings.Cut(rest, "#")
	t := cutAuthority(encodeAsSent(rest), "/?")
	// Only the authority is parsed: viewers do send paths that net/url refuses, such as /100%.
	u, err := url.Parse("//" + t.authority)
	if !strings.EqualFold(scheme, "http") && !strings.EqualFold(scheme, "https") || err != nil || u.Hostname() == "" || u.User != nil {
		return target{}, fmt.Errorf("%q is not a URL such as https://video.example.com/a.m3u8", jsontree.Clip(text))
	}
	return t, nil
}

func parsePattern(text string) (target, error) {
	if err := checkText("pattern", text); err != nil {
		return target{}, err
	}
	if _, err := pattern.Compile(text, false); err != nil {
		return target{}, err
	}
	rest, ok := cutSchemePattern(encodeAsSent(strings.TrimSpace(text)))
	if !ok || rest == "" || rest[0] == '/' {
		return target{}, fmt.Errorf("%q can match no URL: a pattern covers the host too, as in https://video.example.com/live/* or */live/*", jsontree.Clip(text))
	}
	t := cutAuthority(rest, "/")
	if wildcard := strings.IndexAny(t.authority, "*?$"); wildcard >= 0 {
		return target{rest: t.authority[:wildcard] + rest[wildcard:]}, nil
	}
	return t, nil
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
