package mel

import (
	"regexp/syntax"
	"slices"
	"strings"
	"unicode/utf8"
)

// fixed is a pattern that needs no engine, such as '*Safari*' or '\.(ts|m4s)$': one of a few
// words must stand at a certain place.
type fixed struct {
	// first stands apart because most patterns have one word, and each pointer followed costs a request time.
	first          string
	others         []string
	atStart, atEnd bool
}

func (f fixed) matches(s string) bool {
	for word, rest := f.first, f.others; ; word, rest = rest[0], rest[1:] {
		var found bool
		switch {
		case f.atStart && f.atEnd:
			found = s == word
		case f.atStart:
			found = strings.HasPrefix(s, word)
		case f.atEnd:
			found = strings.HasSuffix(s, word)
		default:
			found = strings.Contains(s, word)
		}
		if found || len(rest) == 0 {
			return found
		}
	}
}

// test is the commonest condition, and so takes the fewest steps.
func (f fixed) test(subject operand) predicate {
	if in := subject.input; in.part != noPart {
		return func(env Env) (bool, *fault) {
			s, present := in.read(env)
			return present && f.matches(s), nil
		}
	}
	eval := subject.eval
	return func(env Env) (bool, *fault) {
		v, failure := eval(env)
		return failure == nil && v.typ != Nil && f.matches(v.text), failure
	}
}

// fixedGlob reports false for a glob with a wildcard anywhere but at its ends.
func fixedGlob(glob string) (fixed, bool) {
	word, openStart := strings.CutPrefix(glob, "*")
	word, openEnd := strings.CutSuffix(word, "*")
	return fixed{first: word, atStart: !openStart, atEnd: !openEnd}, !strings.ContainsAny(word, "*?")
}

// fixedSearch reports false for a regular expression that stands for more than a few words.
func fixedSearch(text string) (f fixed, ok bool) {
	if len(text) > maxFixedLength {
		return f, false
	}
	tree, err := syntax.Parse(text, syntax.Perl)
	if err != nil {
		return f, false
	}
	parts := []*syntax.Regexp{tree}
	if tree.Op == syntax.OpConcat {
		parts = tree.Sub
	}
	f.atStart = len(parts) > 1 && parts[0].Op == syntax.OpBeginText
	if f.atStart {
		parts = parts[1:]
	}
	f.atEnd = parts[len(parts)-1].Op == syntax.OpEndText
	if f.atEnd {
		parts = parts[:len(parts)-1]
	}
	words := spellings(&syntax.Regexp{Op: syntax.OpConcat, Sub: parts})
	if words == nil {
		return f, false
	}
	f.first, f.others = words[0], words[1:]
	return f, true
}

const (
	maxSpellings = 16
	// maxFixedLength bounds the work of spelling a pattern out, which grows with the square of its length.
	maxFixedLength = 512
)

// spellings lists every string that re matches, or nil if they are many.
func spellings(re *syntax.Regexp) []string {
	var words []string
	switch re.Op {
	case syntax.OpEmptyMatch:
		words = []string{""}
	case syntax.OpLiteral:
		if re.Flags&syntax.FoldCase == 0 && slices.Max(re.Rune) < utf8.RuneSelf {
			words = []string{string(re.Rune)}
		}
	case syntax.OpCharClass:
		for pair := range slices.Chunk(re.Rune, 2) {
			if pair[1] >= utf8.RuneSelf {
				return nil
			}
			for r := pair[0]; r <= pair[1]; r++ {
				words = append(words, string(r))
			}
		}
	case syntax.OpQuest, syntax.OpCapture, syntax.OpAlternate:
		for _, sub := range re.Sub {
			more := spellings(sub)
			if more == nil {
				return nil
			}
			words = append(words, more...)
		}
		if re.Op == syntax.OpQuest {
			words = append(words, "")
		}
	case syntax.OpConcat:
		words = []string{""}
		for _, sub := range re.Sub {
			if words = product(words, spellings(sub)); len(words) > maxSpellings {
				return nil
			}
		}
	}
	if len(words) > maxSpellings {
		return nil
	}
	return words
}

func product(heads, tails []string) []string {
	var words []string
	for _, head := range heads {
		for _, tail := range tails {
			words = append(words, head+tail)
		}
	}
	return words
}
