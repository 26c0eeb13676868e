package mel

import (
	"errors"
	"io"
	"regexp"
	"regexp/syntax"
	"sync"
	"time"
	"unicode/utf8"
)

// Go's engine takes time in proportion to the text times the pattern, and both
// can be large. A pattern's weight estimates its work for one character.
const (
	maxWeight         = 100_000
	maxComputedWeight = 5_000
	// untimedWork is a few milliseconds' worth, and runs without a look at the clock.
	untimedWork = 100_000
	quickWork   = untimedWork / 10
	quickLength = 256
)

var errPatternTooLarge = errors.New("the pattern is too large")

// linear is a regular expression on Go's engine.
type linear struct {
	re     *regexp.Regexp
	weight int
	// resumed is the pattern behind one character of context, which is how a
	// search goes on from the middle of a text without ^ and \b being misled.
	resumed func() (*regexp.Regexp, error)
}

func compileLinear(text string, computed bool) (*linear, error) {
	tree, err := syntax.Parse(text, syntax.Perl)
	if err != nil {
		return nil, err
	}
	weight := instructions(tree) * (1 + tree.MaxCap()/8)
	if weight > maxWeight || computed && weight > maxComputedWeight {
		return nil, errPatternTooLarge
	}
	re, err := regexp.Compile(text)
	return &linear{re, weight, sync.OnceValues(func() (*regexp.Regexp, error) {
		resumed, err := regexp.Compile(`(?s:.)(` + text + `)`)
		if err != nil {
			return regexp.Compile(`(?s:.)(` + text + `\E)`) // text may end inside \Q
		}
		return resumed, nil
	})}, err
}

func instructions(re *syntax.Regexp) int {
	n := 1
	for _, sub := range re.Sub {
		n += instructions(sub)
	}
	switch re.Op {
	case syntax.OpLiteral:
		return len(re.Rune)
	case syntax.OpRepeat:
		return n * max(re.Min+1, re.Max)
	}
	return n
}

func (l *linear) groups() []string { return l.re.SubexpNames() }

// quick limits the length as well, since a search for every match may read the text many times.
func (l *linear) quick(s string) (steps int, ok bool) {
	steps = len(s) * l.weight
	return steps, len(s) <= quickLength && steps <= quickWork
}

func (l *linear) matches(s string) (bool, error) {
	if len(s)*l.weight <= untimedWork {
		return l.re.MatchString(s), nil
	}
	text := l.timed(s, time.Now().Add(patternTime))
	return l.re.MatchReader(text), text.err
}

// budget spans the searches of one evaluation. Its clock starts only once they
// add up to real work, so that a pause of the process cannot fail a small one.
type budget struct {
	work     int
	deadline time.Time
}

func (b *budget) spend(work int) error {
	b.work += work
	switch {
	case b.work <= untimedWork:
	case b.deadline.IsZero():
		b.deadline = time.Now().Add(patternTime)
	case time.Now().After(b.deadline):
		return errPatternTime
	}
	return nil
}

func (l *linear) find(re *regexp.Regexp, s string, b *budget) ([]int, error) {
	work := len(s) * l.weight
	if err := b.spend(work); err != nil {
		return nil, err
	}
	if work <= untimedWork {
		return re.FindStringSubmatchIndex(s), nil
	}
	text := l.timed(s, b.deadline)
	return re.FindReaderSubmatchIndex(text), text.err
}

func (l *linear) each(s string, yield func(spans []int) bool) error {
	var b budget
	spans, err := l.find(l.re, s, &b)
	for spans != nil && err == nil {
		// As in PCRE, an empty match may follow a longer one directly.
		start, end := spans[0], spans[1]
		if !yield(spans) || start == len(s) {
			return nil
		}
		from := end
		if start == end {
			_, width := utf8.DecodeRuneInString(s[end:])
			from += width
		}
		spans, err = l.findFrom(s, from, &b)
	}
	return err
}

func (l *linear) findFrom(s string, from int, b *budget) ([]int, error) {
	resumed, err := l.resumed()
	if err != nil {
		return nil, errPatternTooLarge
	}
	_, width := utf8.DecodeLastRuneInString(s[:from])
	from -= width
	spans, err := l.find(resumed, s[from:], b)
	if spans == nil {
		return nil, err
	}
	for i, at := range spans {
		if at >= 0 {
			spans[i] += from
		}
	}
	return spans[2:], err
}

// timedText feeds the engine, and ends the text early once the deadline passes.
type timedText struct {
	rest         string
	deadline     time.Time
	weight, work int
	err          error
}

func (l *linear) timed(s string, deadline time.Time) *timedText {
	return &timedText{rest: s, deadline: deadline, weight: l.weight}
}

func (t *timedText) ReadRune() (rune, int, error) {
	t.work += t.weight
	if t.work > untimedWork/4 {
		t.work = 0
		if time.Now().After(t.deadline) {
			t.rest, t.err = "", errPatternTime
		}
	}
	if t.rest == "" {
		return 0, 0, io.EOF
	}
	r, width := utf8.DecodeRuneInString(t.rest)
	t.rest = t.rest[width:]
	return r, width, nil
}
