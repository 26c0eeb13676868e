package mel

import (
	"errors"
	"fmt"
	"regexp/syntax"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"
)

// patternTime limits one search. Two of them and the time that a request's searches share fit in the 50 ms promised.
const patternTime = 20 * time.Millisecond

var errPatternTime = errors.New("the pattern was stopped because it took too long")

// pattern is a regular expression on either engine.
type pattern interface {
	matches(s string) (bool, error)
	// each yields the successive matches: a start and an end for the whole and
	// for each group, or -1 for a group that took no part.
	each(s string, yield func(spans []int) bool) error
	// groups returns a name, perhaps empty, for the whole and for each group.
	groups() []string
	// quick reports whether a search of s is too small to be worth timing, and if so how many steps it may take.
	quick(s string) (steps int, ok bool)
}

func compilePattern(text string, computed bool) (pattern, error) {
	if computed && namesUnicode(text) {
		return nil, errPatternTooLarge
	}
	l, err := compileLinear(text, computed)
	if err == nil {
		return l, nil
	}
	syntaxErr, ok := errors.AsType[*syntax.Error](err)
	if !ok {
		return nil, err
	}
	switch syntaxErr.Code {
	case syntax.ErrInvalidPerlOp, syntax.ErrInvalidEscape, syntax.ErrInvalidNamedCapture,
		syntax.ErrInvalidRepeatOp, syntax.ErrInvalidRepeatSize:
		return compileBacktracking(text)
	}
	return nil, invalidPattern(string(syntaxErr.Code))
}

func invalidPattern(why string) error { return fmt.Errorf("invalid regular expression: %s", why) }

// namesUnicode finds what could make a class of many thousand characters, whose
// case takes milliseconds to fold.
func namesUnicode(text string) bool {
	return strings.ContainsFunc(text, func(r rune) bool { return r >= utf8.RuneSelf }) ||
		slices.ContainsFunc([]string{`\x{`, `\p`, `\P`, `\u`}, func(s string) bool { return strings.Contains(text, s) })
}

func compileSearch(text string, computed bool) (matcher, error) {
	p, err := compilePattern(text, computed)
	if err != nil {
		return nil, err
	}
	return meteredMatcher(p), nil
}

func group(s string, spans []int, n int) string {
	if spans[2*n] < 0 {
		return ""
	}
	return s[spans[2*n]:spans[2*n+1]]
}

// firstMatch returns the first group of the first match, or all of it if the
// pattern has no groups.
func firstMatch(p pattern, s string) (Value, error) {
	found := ""
	err := p.each(s, func(spans []int) bool {
		found = group(s, spans, min(1, len(spans)/2-1))
		return false
	})
	return StringValue(found), err
}

func replaceAll(p pattern, s, replacement string) (Value, error) {
	pieces, _ := parseReplacement(replacement, p.groups())
	var out strings.Builder
	copied, matched := 0, false
	err := p.each(s, func(spans []int) bool {
		out.WriteString(s[copied:spans[0]])
		copied, matched = spans[1], true
		for _, piece := range pieces {
			out.WriteString(piece.text)
			if piece.group >= 0 {
				out.WriteString(group(s, spans, piece.group))
			}
			if out.Len() > maxString {
				return false
			}
		}
		return true
	})
	if err != nil || !matched {
		return StringValue(s), err
	}
	out.WriteString(s[copied:])
	return bounded(out.String())
}

// piece is some fixed text of a replacement and then a group, unless that is -1.
type piece struct {
	text  string
	group int
}

// parseReplacement reads $1, ${1}, ${name} and $$. It also returns the first
// reference to a group that does not exist; such a one stands for nothing.
func parseReplacement(s string, groups []string) (pieces []piece, unknown string) {
	for {
		text, rest, found := strings.Cut(s, "$")
		if !found {
			return append(pieces, piece{s, -1}), unknown
		}
		name, length := reference(rest, len(groups))
		if length == 0 {
			pieces, s = append(pieces, piece{s[:len(text)+1], -1}), strings.TrimPrefix(rest, "$")
			continue
		}
		n, err := strconv.Atoi(name)
		if err != nil {
			n = slices.Index(groups, name)
		}
		if n < 0 || n >= len(groups) {
			n = -1
			if unknown == "" {
				unknown = "$" + rest[:length]
			}
		}
		pieces, s = append(pieces, piece{text, n}), rest[length:]
	}
}

// reference reads the name of a group from the text after a dollar sign. A
// second digit counts only if there are that many groups.
func reference(s string, groups int) (name string, length int) {
	if byteAt(s, 0) == '{' {
		if end := span(s, 1, isWordByte); end > 1 && byteAt(s, end) == '}' {
			return s[1:end], end + 1
		}
	}
	if !isDigit(byteAt(s, 0)) {
		return "", 0
	}
	if s[0] != '0' && isDigit(byteAt(s, 1)) && int(s[0]-'0')*10+int(s[1]-'0') < groups {
		return s[:2], 2
	}
	return s[:1], 1
}
