package zones

import (
	"strconv"
	"strings"
	"unicode/utf8"
)

// token is one word of a zone file, with its quotes and escapes as written.
type token struct {
	text   string
	line   int
	offset int // in the file
}

// entry is one record or directive, which parentheses may spread over several lines.
type entry struct {
	tokens []token
	// indented is set if the line starts with white space, which stands for the previous owner.
	indented bool
	// problem is why the entry cannot be read, and at is where.
	problem string
	at      token
}

// scanner splits a zone file into entries. The DNS library reads each record's data, but its own scanner
// would tell no record's line, and stop at the first error.
type scanner struct {
	text   string
	offset int
	line   int
}

func (s *scanner) here() token { return token{line: s.line, offset: s.offset} }

func (s *scanner) column(t token) int {
	start := strings.LastIndexByte(s.text[:t.offset], '\n') + 1
	return utf8.RuneCountInString(s.text[start:t.offset]) + 1
}

func (e *entry) fail(at token, problem string) {
	if e.problem == "" {
		e.problem, e.at = problem, at
	}
}

// next reads the next entry into e, and reports whether there was one.
func (s *scanner) next(e *entry) bool {
	for s.offset < len(s.text) {
		first := s.text[s.offset]
		*e = entry{tokens: e.tokens[:0], indented: first == ' ' || first == '\t'}
		s.scanEntry(e)
		if len(e.tokens) > 0 || e.problem != "" {
			return true
		}
	}
	return false
}

func (s *scanner) scanEntry(e *entry) {
	depth, opened := 0, token{}
	for s.offset < len(s.text) {
		switch s.text[s.offset] {
		case '\n':
			s.line++
			if depth == 0 {
				s.offset++
				return
			}
		case ' ', '\t':
		case ';':
			for s.offset+1 < len(s.text) && s.text[s.offset+1] != '\n' {
				s.offset++
			}
		case '(':
			depth++
			if depth == 1 {
				opened = s.here()
			}
		case ')':
			if depth == 0 {
				e.fail(s.here(), `this ")" closes nothing`)
			}
			depth = max(depth-1, 0)
		default:
			s.scanToken(e)
			continue
		}
		s.offset++
	}
	if depth > 0 {
		e.fail(opened, `this "(" is never closed`)
	}
}

func (s *scanner) scanToken(e *entry) {
	t, quoted := s.here(), false
	for ; s.offset < len(s.text); s.offset++ {
		c := s.text[s.offset]
		if c == '\n' || !quoted && (c == ' ' || c == '\t' || c == ';' || c == '(' || c == ')') {
			break
		}
		if c == '"' {
			quoted = !quoted
		} else if c == '\\' && s.offset+1 < len(s.text) && s.text[s.offset+1] != '\n' {
			if code, err := strconv.ParseUint(s.text[s.offset+1:min(s.offset+4, len(s.text))], 10, 16); err == nil && code > 255 {
				e.fail(s.here(), `a \DDD escape is a byte in decimal, from \000 to \255`)
			}
			s.offset++
		}
	}
	t.text = s.text[t.offset:s.offset]
	if quoted {
		e.fail(t, "the quote is not closed on this line")
	}
	e.tokens = append(e.tokens, t)
}

// unquote removes the quotes around a whole token.
func unquote(text string) string {
	if len(text) >= 2 && text[0] == '"' && text[len(text)-1] == '"' {
		return text[1 : len(text)-1]
	}
	return text
}
