// Package pattern matches the wildcard patterns of RFC 8006: * is any run of characters,
// ? is one character other than /, and $ escapes either of them or itself.
package pattern

import (
	"errors"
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
}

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
		p.runs = append(p.runs, run{string(text), wild})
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
			if i++; i == len(source) || strings.IndexByte("$*?", source[i]) < 0 {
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

// String returns the text that the pattern was compiled from.
func (p *Pattern) String() string { return p.source }

// MatchesAll reports whether the pattern is nothing but stars.
func (p *Pattern) MatchesAll() bool { return p.source != "" && strings.Trim(p.source, "*") == "" }

// Match reports whether the whole of s matches.
func (p *Pattern) Match(s string) bool { return p.walk(s, nil) }

// AppendWildcards appends the parts of s that the wildcards matched, each followed by separator.
// If s does not match it returns dst unchanged, and false.
func (p *Pattern) AppendWildcards(dst []byte, s string, separator byte) ([]byte, bool) {
	out := dst
	if !p.walk(s, func(from, to int) { out = append(append(out, s[from:to]...), separator) }) {
		return dst, false
	}
	return out, true
}

// walk places each run as early as it fits, which leaves the most room for those after it.
func (p *Pattern) walk(s string, wildcard func(from, to int)) bool {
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
		for from <= to && !r.starts(s[from:], p.fold) {
			from++
		}
		if from > to {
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

func (r *run) starts(s string, fold bool) bool {
	for i := range len(r.text) {
		c := s[i]
		if fold {
			c = ascii.Lower(c)
		}
		if r.wild != nil && r.wild[i] {
			if c == '/' {
				return false
			}
		} else if c != r.text[i] {
			return false
		}
	}
	return true
}
