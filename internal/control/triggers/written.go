package triggers

import (
	"fmt"
	"net/url"
	"path"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"fingerpost/internal/base/ascii"
	"fingerpost/internal/base/hostname"
	"fingerpost/internal/base/jsontree"
)

// People copy URLs from spreadsheets, logs and chats, and other text comes along. A purge of such a
// URL would be complete and purge nothing. So what cannot be part of a URL is trimmed or refused,
// and where text may or may not be part of it, both readings are purged.

const (
	zeroWidthNonJoiner = '\u200c'
	zeroWidthJoiner    = '\u200d'
	// closingMarks may follow a URL in a sentence.
	closingMarks = ".:!)]>\"'`\\”’»…"
	// maxCuts bounds the readings of a URL with many separators.
	maxCuts = 8
)

func isInvisible(r rune) bool { return unicode.Is(unicode.Cf, r) }
func isBlank(r rune) bool     { return unicode.IsSpace(r) || unicode.IsControl(r) || isInvisible(r) }
func isSeparator(r rune) bool { return r == ',' || r == ';' || r == '|' || unicode.IsSpace(r) }

// Trim removes white space and invisible characters from both ends of text.
func Trim(text string) string { return strings.TrimFunc(text, isBlank) }

// withoutFragment also removes a comment that begins with #.
func withoutFragment(text string) string {
	text, _, _ = strings.Cut(text, "#")
	return Trim(text)
}

// CheckHost says why the host of a valid URL can be in no metadata. A node takes such a URL, and reports it with eperm.
func CheckHost(text string) error {
	u, _ := parseURL(text)
	written, _ := url.PathUnescape(u.authority)
	if _, err := hostname.Parse(strings.TrimSuffix(written, ":")); err != nil {
		return fmt.Errorf("%q is not a valid host: %w", jsontree.Clip(written), err)
	}
	return nil
}

// CheckURL says why a new trigger cannot name text as a URL.
func CheckURL(text string) error {
	u, err := parseURL(text)
	if err != nil {
		return err
	}
	if err := checkOneLine(text); err != nil {
		return err
	}
	if holdsSecondURL(withoutFragment(text), u.authority) {
		return fmt.Errorf("%q holds more than one URL: give each by itself", jsontree.Clip(text))
	}
	return nil
}

// CheckPattern says why a new trigger cannot name text as a pattern.
func CheckPattern(text string) error {
	if _, err := parsePattern(text); err != nil {
		return err
	}
	if err := checkOneLine(text); err != nil {
		return err
	}
	var previous rune
	for _, r := range Trim(text) {
		// Some scripts need joiners between their letters.
		joins := (r == zeroWidthJoiner || r == zeroWidthNonJoiner) && previous >= utf8.RuneSelf
		switch {
		case r == '#':
			return fmt.Errorf("%q can match no URL, since viewers never send a #: remove the comment, or write %%23", jsontree.Clip(text))
		case isInvisible(r) && !joins:
			return fmt.Errorf("%q has the invisible character %U: remove it, or percent-encode it", jsontree.Clip(text), r)
		}
		previous = r
	}
	return nil
}

func checkOneLine(text string) error {
	if strings.ContainsFunc(Trim(text), unicode.IsControl) {
		return fmt.Errorf("%q has a tab, a line break or another control character: remove it and what follows, or percent-encode it", jsontree.Clip(text))
	}
	return nil
}

// holdsSecondURL allows for queries that list URLs, such as ?sources=http://a/,http://b/.
func holdsSecondURL(text, authority string) bool {
	inQuery := false
	for i, r := range text {
		inQuery = inQuery || r == '?'
		if !isSeparator(r) || inQuery && !unicode.IsSpace(r) {
			continue
		}
		next := strings.TrimPrefix(text[i+utf8.RuneLen(r):], `"`)
		for _, start := range [...]string{"http://", "https://", authority + "/"} {
			if len(next) >= len(start) && strings.EqualFold(next[:len(start)], start) {
				return true
			}
		}
	}
	return false
}

// otherReadings returns the URLs that a valid one may have been meant as: without invisible characters or
// HTML's spelling of &, without the columns after a separator, and without the end of a sentence.
func otherReadings(text string) (readings []target) {
	written := withoutFragment(text)
	plain := strings.ReplaceAll(strings.Map(dropInvisible, written), "&amp;", "&")
	for _, candidate := range append(firstColumns(plain), plain) {
		for _, reading := range slices.Compact([]string{candidate, strings.TrimRight(candidate, closingMarks)}) {
			if reading == written {
				continue
			}
			if u, err := parseURL(reading); err == nil && !slices.Contains(readings, u) {
				readings = append(readings, u)
			}
		}
	}
	return readings
}

func dropInvisible(r rune) rune {
	if isInvisible(r) {
		return -1
	}
	return r
}

// firstColumns cuts a URL at each separator that may end it. One inside a path that
// goes on to a file's name does not, as in "/My Film.mp4" or "/w_100,h_100/a.jpg".
func firstColumns(text string) (cuts []string) {
	beforeQuery, _, _ := strings.Cut(text, "?")
	endsInName := endsLikeAPath(beforeQuery)
	for i, r := range text {
		if isSeparator(r) && (i > len(beforeQuery) || !endsInName || endsLikeAPath(text[:i])) {
			cuts = append(cuts, text[:i])
		}
		if len(cuts) == maxCuts {
			break
		}
	}
	return cuts
}

// endsLikeAPath reports whether text ends in a slash, or in an extension such as .m3u8.
func endsLikeAPath(text string) bool {
	const longestExtension = len(".woff2")
	extension := strings.TrimPrefix(path.Ext(text[max(len(text)-longestExtension, 0):]), ".")
	return strings.HasSuffix(text, "/") || extension != "" && ascii.IsLetter(extension[0]) &&
		!strings.ContainsFunc(extension, func(r rune) bool { return r >= utf8.RuneSelf || !ascii.IsAlphanumeric(byte(r)) })
}
