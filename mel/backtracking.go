package mel

import (
	"errors"
	"regexp"
	"strings"
	"sync"
	"time"

	"github.com/dlclark/regexp2/v2"
)

// backtracking is a regular expression that needs what only PCRE-like engines
// have, such as look-around and back-references.
type backtracking struct {
	re    *regexp2.Regexp
	names []string
}

// maxBacktracks is in machine words: enough to repeat a group over a whole request head.
const maxBacktracks = 1 << 20

// attemptTime limits one search. The engine counts no steps, so it cannot tell a slow
// pattern from a pause of the process: a search that is stopped gets one more attempt.
const attemptTime = 10 * time.Millisecond

// refineClock is needed because regexp2 otherwise looks at its deadlines only
// every 100 ms. Its clock runs only while such patterns are in use.
var refineClock = sync.OnceFunc(func() { regexp2.SetTimeoutCheckPeriod(2 * time.Millisecond) })

func compileBacktracking(text string) (pattern, error) {
	text, err := translateEscapes(text)
	if err != nil {
		return nil, err
	}
	refineClock()
	re, err := regexp2.Compile(text, regexp2.RE2, regexp2.OptionMaintainCaptureOrder(),
		regexp2.OptionMaxBacktrackingStackSize(maxBacktracks))
	if err != nil {
		why, _, _ := strings.Cut(strings.TrimPrefix(err.Error(), "error parsing regexp: "), " in `")
		return nil, invalidPattern(why)
	}
	re.MatchTimeout = attemptTime
	return &backtracking{re, re.GetGroupNames()}, nil
}

// escapes finds each quoted run, POSIX class, bracket and escape of a pattern.
var escapes = regexp.MustCompile(`(?s)\\Q.*?(?:\\E|$)|\[:\^?\w+:\]|\[\^?\]?|\]|\\[gk]\{\w+\}|\\g\d+|\\.`)

// translateEscapes respells the escapes of PCRE that regexp2 would read as plain
// letters, and refuses those that it cannot.
func translateEscapes(text string) (translated string, err error) {
	inClass := false
	translated = escapes.ReplaceAllStringFunc(text, func(s string) string {
		switch {
		case strings.HasSuffix(s, ":]"):
		case s[0] != '\\':
			inClass = s[0] == '[' && (!inClass || !strings.HasSuffix(s, "]"))
		case len(s) > 2 && (s[1] == 'g' || s[1] == 'k'):
			return `\k<` + strings.Trim(s[2:], "{}") + ">"
		case s == `\h` && inClass:
			return ` \t`
		case !inClass && classEscapes[s] != "":
			return classEscapes[s]
		case strings.IndexByte("CFHIJKLMNOTUVYghijlmoqy", s[1]) >= 0:
			err = invalidPattern(s + " is not supported")
		}
		return s
	})
	return translated, err
}

var classEscapes = map[string]string{`\h`: `[ \t]`, `\H`: `[^ \t]`, `\N`: `[^\n]`}

func (b *backtracking) groups() []string { return b.names }

func (*backtracking) quick(string) (int, bool) { return 0, false }

func (b *backtracking) matches(s string) (bool, error) {
	ok, err := b.re.MatchString(s)
	if errors.Is(stopped(err), errPatternTime) {
		ok, err = b.re.MatchString(s)
	}
	return ok, stopped(err)
}

// stopped replaces regexp2's errors, which quote the text.
func stopped(err error) error {
	switch {
	case err == nil:
		return nil
	case errors.Is(err, regexp2.ErrBacktrackingStackLimit):
		return errors.New("the pattern was stopped because it needed too much memory")
	}
	return errPatternTime
}

func (b *backtracking) each(s string, yield func(spans []int) bool) error {
	spans := make([]int, 0, 2*len(b.names))
	var last *regexp2.Match
	// Each search has its time limit to itself, so a new one may begin only early in an attempt.
	lastStart, retried := time.Now().Add(attemptTime/2), false
	for {
		m, err := b.next(s, last)
		err = stopped(err)
		if m != nil {
			last, spans = m, appendSpans(spans[:0], m)
			if !yield(spans) {
				return nil
			}
			if time.Now().Before(lastStart) {
				continue
			}
			err = errPatternTime
		}
		if retried || !errors.Is(err, errPatternTime) {
			return err
		}
		lastStart, retried = time.Now().Add(attemptTime/2), true
	}
}

func (b *backtracking) next(s string, last *regexp2.Match) (*regexp2.Match, error) {
	if last == nil {
		return b.re.FindStringMatch(s)
	}
	return b.re.FindNextMatch(last)
}

func appendSpans(spans []int, m *regexp2.Match) []int {
	for _, g := range m.Groups() {
		start, length := g.ByteRange()
		if len(g.Captures) == 0 {
			start, length = -1, 0
		}
		spans = append(spans, start, start+length)
	}
	return spans
}
