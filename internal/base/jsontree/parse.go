package jsontree

import (
	"fmt"
	"strings"
	"unicode/utf8"

	"fingerpost/internal/base/diag"
)

// The limits on a document.
const (
	MaxSize       = 256 << 20
	maxDepth      = 64
	maxContainers = 8_000_000
)

// Parse checks that text is one JSON value, and returns it. The error is a diag.Diagnostic,
// and quotes nothing of the text but a punctuation mark, since the text may hold secrets.
func Parse(file, text string) (Value, error) {
	return parse(&document{text: text, locate: newLocator(file, text).locate})
}

func parse(d *document) (Value, error) {
	s := scanner{document: d}
	root := place{start: uint32(skipSpace(d.text, 0)), parent: noParent}
	s.at = int(root.start)
	switch {
	case len(d.text) > MaxSize:
		s.at = 0
		return Value{}, s.fail(root, "the document is larger than the limit of %d MiB", MaxSize>>20)
	case s.at == len(d.text):
		return Value{}, s.fail(root, "the document is empty")
	}
	// Brackets inside strings make this only an estimate, which saves growing the index many times over.
	d.containers = make([]container, 0, min(strings.Count(d.text, "{")+strings.Count(d.text, "["), 1<<20))
	if err := s.value(root, 1); err != nil {
		return Value{}, err
	}
	s.skip()
	if s.at < len(d.text) {
		return Value{}, s.expected(root, "the end of the document")
	}
	return Value{doc: d, place: root}, nil
}

type scanner struct {
	*document
	at int
}

// skip passes over white space and returns the next byte, or 0 at the end.
func (s *scanner) skip() byte {
	s.at = skipSpace(s.text, s.at)
	if s.at == len(s.text) {
		return 0
	}
	return s.text[s.at]
}

func (s *scanner) value(at place, depth int) error {
	switch s.skip() {
	case '{':
		return s.container(at, depth, '}')
	case '[':
		return s.container(at, depth, ']')
	case '"':
		return s.string(at)
	}
	end := wordEnd(s.text, s.at)
	if word := s.text[s.at:end]; word != "true" && word != "false" && word != "null" && !isNumber(word) {
		return s.expected(at, "a value")
	}
	s.at = end
	return nil
}

func (s *scanner) container(at place, depth int, closer byte) error {
	switch {
	case depth > maxDepth:
		return s.fail(place{parent: noParent}, "the document is nested deeper than the limit of %d levels", maxDepth)
	case len(s.containers) == maxContainers:
		return s.fail(at, "the document has more than the limit of %d lists and objects", maxContainers)
	}
	at.start = uint32(s.at)
	index := uint32(len(s.containers))
	s.containers = append(s.containers, container{place: at})
	s.at++
	for n := uint32(0); s.skip() != closer; n++ {
		if n > 0 {
			if err := s.comma(at, closer); err != nil {
				return err
			}
		}
		child := place{parent: index, label: n}
		if closer == '}' {
			child.label = uint32(s.at)
			if err := s.name(at); err != nil {
				return err
			}
		}
		if err := s.value(child, depth+1); err != nil {
			return err
		}
	}
	s.at++
	s.containers[index].end, s.containers[index].next = uint32(s.at), uint32(len(s.containers))
	return nil
}

func (s *scanner) comma(within place, closer byte) error {
	if s.skip() != ',' {
		return s.expected(within, fmt.Sprintf(`"," or "%c"`, closer))
	}
	comma := s.at
	s.at++
	if s.skip() == closer {
		s.at = comma
		return s.fail(within, `invalid JSON: a comma cannot come before "%c"`, closer)
	}
	return nil
}

func (s *scanner) name(within place) error {
	if s.skip() != '"' {
		return s.expected(within, "a property name in double quotes")
	}
	if err := s.string(within); err != nil {
		return err
	}
	if s.skip() != ':' {
		return s.expected(within, `":"`)
	}
	s.at++
	return nil
}

func (s *scanner) string(at place) error {
	text := s.text
	for i := s.at + 1; i < len(text) && text[i] != '\n'; i++ {
		width, problem := 1, ""
		switch c := text[i]; {
		case c == '"':
			s.at = i + 1
			return nil
		case c == '\\':
			if width = escapeLength(text[i:]); width == 0 {
				problem = `invalid JSON: unknown escape in a string (a backslash is written \\)`
			}
		case c < ' ':
			problem = "invalid JSON: a control character in a string must be escaped"
		case c >= utf8.RuneSelf:
			if _, width = utf8.DecodeRuneInString(text[i:]); width == 1 {
				problem = "the text is not UTF-8; save the file as UTF-8"
			}
		}
		if problem != "" {
			s.at = i
			return s.fail(at, "%s", problem)
		}
		i += width - 1
	}
	return s.fail(at, "invalid JSON: this string is not closed on its line")
}

// escapeLength returns the length of the escape that s starts with, or 0 if it is invalid.
func escapeLength(s string) int {
	switch {
	case len(s) > 1 && strings.IndexByte(`"\/bfnrt`, s[1]) >= 0:
		return 2
	case len(s) > 5 && s[1] == 'u' && strings.Trim(s[2:6], "0123456789abcdefABCDEF") == "":
		return 6
	}
	return 0
}

func isNumber(s string) bool {
	digits := func() bool {
		before := len(s)
		s = strings.TrimLeft(s, "0123456789")
		return len(s) < before
	}
	take := func(set string) bool {
		found := s != "" && strings.IndexByte(set, s[0]) >= 0
		if found {
			s = s[1:]
		}
		return found
	}
	take("-")
	if !take("0") && !digits() || take(".") && !digits() {
		return false
	}
	if take("eE") {
		take("+-")
		return digits() && s == ""
	}
	return s == ""
}

func (s *scanner) expected(within place, what string) error {
	found := "text without quotes"
	switch r, _ := utf8.DecodeRuneInString(s.text[s.at:]); {
	case s.at == len(s.text):
		found = "the end of the document"
	case r == '"':
		found = "a string"
	case r == '/' || r == '#':
		found = "a comment, which JSON does not allow"
	case strings.ContainsRune("'‘’“”„", r):
		found = fmt.Sprintf(`%c (JSON takes straight double quotes: ")`, r)
	case strings.ContainsRune("{}[]:,<`", r):
		found = fmt.Sprintf(`"%c"`, r)
	case r == '-' || r >= '0' && r <= '9':
		found = "a number"
		if !isNumber(s.text[s.at:wordEnd(s.text, s.at)]) {
			found = "a malformed number, or text without quotes"
		}
	case r < ' ' || r > '~':
		found = fmt.Sprintf("the character %U", r)
	}
	return s.fail(within, "invalid JSON: expected %s, found %s", what, found)
}

func (s *scanner) fail(within place, format string, args ...any) error {
	return diag.Diagnostic{
		Position: s.locate(s.at),
		Element:  string(s.appendPath(nil, within)),
		Message:  fmt.Sprintf(format, args...),
	}
}
