// Package regexpsize estimates what a regular expression costs once it is compiled, so that a caller
// can refuse it beforehand. A dozen bytes, such as (?:ab){1000}, can stand for thousands of instructions.
package regexpsize

import (
	"regexp"
	"regexp/syntax"
	"strconv"
	"strings"
	"unicode/utf8"
)

// These follow the data structures of package regexp, in bytes.
const (
	perPattern     = 1 << 10
	perInstruction = 56
	perRune        = 4
	// A short pattern that is anchored at the start gets a second program, for matching in one pass.
	// Each instruction of that holds every character that may come next.
	onePassInstructions   = 1000
	perOnePassInstruction = 96
	perOnePassRune        = 8

	perUnicodeClass = 8 << 10
	// perFoldedRune stands for time: to ignore the case of a range, the parser visits all its characters.
	perFoldedRune = 8
	lastFolded    = 0x1e943
)

// Charge calls spend with the cost of text in bytes, and returns the first error of spend. What parsing
// would cost is charged before the text is parsed. Text that Go cannot parse is charged by its length.
func Charge(text string, spend func(bytes int) error) error {
	if err := spend(perPattern + len(text) + parsingCost(text)); err != nil {
		return err
	}
	tree, err := syntax.Parse(text, syntax.Perl)
	if err != nil {
		return spend(len(text) * 2 * perInstruction)
	}
	var c census
	c.count(tree, 1)
	size := c.instructions*perInstruction + c.runes*perRune
	if c.anchored && c.instructions < 2*onePassInstructions {
		size += c.instructions*perOnePassInstruction + (c.repeatedRunes+c.branches*c.runes)*perOnePassRune
	}
	return spend(size)
}

var (
	ignoresCase = regexp.MustCompile(`\(\?[a-zA-Z]*i`)
	// wideRangeEnd finds the upper end of each range that may reach beyond ASCII.
	wideRangeEnd = regexp.MustCompile(`-(?:\\x\{([[:xdigit:]]+)\}|\\u([[:xdigit:]]{4})|\\?([^[:ascii:]]))`)
)

func parsingCost(text string) int {
	cost := perUnicodeClass * (strings.Count(text, `\p`) + strings.Count(text, `\P`))
	if !strings.Contains(text, "(?") || !ignoresCase.MatchString(text) {
		return cost
	}
	for _, end := range wideRangeEnd.FindAllStringSubmatch(text, -1) {
		last, _ := strconv.ParseInt(end[1]+end[2], 16, 32)
		if end[3] != "" {
			r, _ := utf8.DecodeRuneInString(end[3])
			last = int64(r)
		}
		cost += perFoldedRune * int(min(last, lastFolded))
	}
	return cost
}

// census counts the parts of a pattern. All but runes are counted with repeats written out.
type census struct {
	instructions, branches int
	// runes are the ends of the ranges in its classes, with a range for the first character of each literal.
	runes, repeatedRunes int
	anchored             bool
}

func (c *census) count(re *syntax.Regexp, copies int) {
	instructions, branches, runes := 1, 0, 0
	switch re.Op {
	case syntax.OpLiteral:
		instructions, runes = len(re.Rune), 2
	case syntax.OpCharClass:
		runes = len(re.Rune)
	case syntax.OpBeginText:
		c.anchored = true
	case syntax.OpConcat:
		instructions = 0
	case syntax.OpAlternate:
		instructions, branches = len(re.Sub)-1, len(re.Sub)-1
	case syntax.OpCapture:
		instructions, branches = 2, 2
	case syntax.OpRepeat:
		instructions = max(re.Max-re.Min, 1)
		branches = instructions
	default:
		branches = 1
	}
	c.instructions += copies * instructions
	c.branches += copies * branches
	c.runes += runes
	c.repeatedRunes += copies * runes
	if re.Op == syntax.OpRepeat {
		copies *= max(re.Min, re.Max, 1)
	}
	for _, sub := range re.Sub {
		c.count(sub, copies)
	}
}
