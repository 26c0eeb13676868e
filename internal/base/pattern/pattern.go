// Package pattern matches the wildcard patterns of RFC 8006: * is any run of characters,
// ? is one character other than /, and $ escapes either of them or itself.
package pattern

import (
	"errors"
	"math"
	"strings"

	"fingerpost/internal/base/ascii"
)

// Pattern is a compiled pattern. Matching never allocates or backtracks.
type Pattern struct {
	source string
	fold   bool
	// runs are the stretches between stars. The first and last are anchored, and may be empty.
	runs []run
}

// run is a fixed-length stretch of a pattern.
type run struct {
	text string
	// wild marks the bytes of text that stand for any one character. It is nil if none does.
	wild []bool
	// anchor is the place in text of a byte that a search can skip to, or -1.
	anchor int
}

// Budget is the work that matching may still do, in steps that each cost about as much as comparing one byte.
// It is negative once it has run out.
type Budget int64

const (
	// callSteps is the cost of starting on a run, or of trying it at one place.
	callSteps = 4
	// skippedPerStep is how many bytes a search for an anchor passes in one step.
	skippedPerStep = 16
)

var errEscape = errors.New(`"$" must be followed by "$", "*" or "?"; write "$$" for a dollar sign`)

// Compile prepares source. Unless caseSensitive, ASCII letters match in either case.
func Compile(source string, caseSensitive bool) (*Pattern, error) {
	p := &Pattern{source: source, fold: !caseSensitive, runs: make([]run, 0, strings.Count(source, "*")+1)}
	text := make([]byte, 0, 64)
	var wild []bool
	endRun := func() {
		if wild != nil {
			wild = append(wild, make([]bool, len(text)-len(wild))...)
		}
		p.runs = append(p.runs, run{string(text), wild, chooseAnchor(text, wild)})
		text, wild = text[:0], nil
	}
	for i := 0; i < len(source); i++ {
		c := source[i]
		switch c {
		case '*':
			endRun()
			continue
		case '?':
			wild = append(append(wild, make([]bool, len(text)-len(wild))...), true)
		case '$':
			i++
			if i == len(source) || strings.IndexByte("$*?", source[i]) < 0 {
				return nil, errEscape
			}
			c = source[i]
		}
		if p.fold {
			c = ascii.Lower(c)
		}
		text = append(text, c)
	}
	endRun()
	return p, nil
}

// chooseAnchor prefers a byte that is rare in paths. A letter will not do, since it has two cases.
func chooseAnchor(text []byte, wild []bool) int {
	anchor := -1
	for i, c := range text {
		isLetter := ascii.Lower(c)-'a' < 26
		if !isLetter && (wild == nil || !wild[i]) && (anchor < 0 || c != '/') {
			anchor = i
		}
	}
	return anchor
}

// String returns the text that the pattern was compiled from.
func (p *Pattern) String() string { return p.source }

// CaseSensitive reports whether the case of ASCII letters counts.
func (p *Pattern) CaseSensitive() bool { return !p.fold }

// MatchesAll reports whether the pattern is nothing but stars.
func (p *Pattern) MatchesAll() bool { return p.source != "" && strings.Trim(p.source, "*") == "" }

// Match reports whether the whole of s matches.
func (p *Pattern) Match(s string) bool {
	unlimited := Budget(math.MaxInt64)
	return p.walk(s, &unlimited, nil)
}

// MatchWithin is Match, but takes its work out of budget, and reports false if that runs out.
func (p *Pattern) MatchWithin(s string, budget *Budget) bool { return p.walk(s, budget, nil) }

// AppendWildcards appends the parts of s that the wildcards matched, each followed by separator.
// If s does not match it returns dst unchanged, and false.
func (p *Pattern) AppendWildcards(dst []byte, s string, separator byte) ([]byte, bool) {
	out, unlimited := dst, Budget(math.MaxInt64)
	if !p.walk(s, &unlimited, func(from, to int) { out = append(append(out, s[from:to]...), separator) }) {
		return dst, false
	}
	return out, true
}

// walk places each run as early as it fits, which leaves the most room for those after it.
func (p *Pattern) walk(s string, budget *Budget, wildcard func(from, to int)) bool {
	next := 0
	for i := range p.runs {
		r := &p.runs[i]
		from, to := next, len(s)-len(r.text)
		if i == len(p.runs)-1 {
			from = max(from, to)
		}
		if i == 0 {
			to = min(to, 0)
		}
		from = r.find(s, from, to, p.fold, budget)
		if from < 0 {
			return false
		}
		if wildcard != nil {
			if i > 0 {
				wildcard(next, from)
			}
			for j, wild := range r.wild {
				if wild {
					wildcard(from+j, from+j+1)
				}
			}
		}
		next = from + len(r.text)
	}
	return true
}

// find returns the first place between from and to, both included, at which s holds the run.
// It returns -1 if there is none, or if the budget runs out.
func (r *run) find(s string, from, to int, fold bool, budget *Budget) int {
	for *budget -= callSteps; from <= to && *budget >= 0; from++ {
		if r.anchor >= 0 && from < to {
			skipped := strings.IndexByte(s[from+r.anchor:to+r.anchor+1], r.text[r.anchor])
			if skipped < 0 {
				*budget -= Budget(callSteps + (to-from)/skippedPerStep)
				return -1
			}
			*budget -= Budget(callSteps + skipped/skippedPerStep)
			from += skipped
		}
		equal := r.commonLength(s[from:], fold)
		*budget -= Budget(callSteps + equal)
		if equal == len(r.text) {
			return from
		}
	}
	return -1
}

// commonLength counts the bytes at the start of s that agree with the run.
func (r *run) commonLength(s string, fold bool) int {
	for i := range len(r.text) {
		c := s[i]
		if fold {
			c = ascii.Lower(c)
		}
		if r.wild != nil && r.wild[i] {
			if c == '/' {
				return i
			}
		} else if c != r.text[i] {
			return i
		}
	}
	return len(r.text)
}
