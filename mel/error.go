package mel

import (
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"
)

// Error is a fault at one place in an expression, found by [Compile] or met
// during evaluation.
type Error struct {
	Source string
	// Offset counts bytes from the start of Source.
	Offset  int
	Message string
}

// fault is an Error that does not yet know its source.
type fault struct {
	offset  int
	message string
}

func faultf(offset int, format string, args ...any) *fault {
	return &fault{offset, fmt.Sprintf(format, args...)}
}

// faultAt places err, which may be nil.
func faultAt(offset int, err error) *fault {
	if err == nil {
		return nil
	}
	return &fault{offset, err.Error()}
}

func (f *fault) in(source string) *Error {
	return &Error{Source: source, Offset: f.offset, Message: f.message}
}

// Error returns "line:column: message", counted within the expression.
func (e *Error) Error() string {
	line, before, _ := e.locate()
	return fmt.Sprintf("%d:%d: %s", line, utf8.RuneCountInString(before)+1, e.Message)
}

// Excerpt returns the line at fault, clipped if it is long, and under it a caret.
func (e *Error) Excerpt() string {
	const reach = 60
	_, head, tail := e.locate()
	before, after := []rune(printable(head)), []rune(printable(tail))
	if len(before) > reach {
		before = append([]rune("..."), before[len(before)-reach:]...)
	}
	if len(after) > reach {
		after = append(after[:reach], []rune("...")...)
	}
	return string(before) + string(after) + "\n" + strings.Repeat(" ", len(before)) + "^"
}

// locate returns the number of the line at fault, and its text on either side.
func (e *Error) locate() (line int, before, after string) {
	offset := min(max(e.Offset, 0), len(e.Source))
	before = e.Source[:offset]
	after, _, _ = strings.Cut(e.Source[offset:], "\n")
	line = 1 + strings.Count(before, "\n")
	return line, before[strings.LastIndexByte(before, '\n')+1:], strings.TrimSuffix(after, "\r")
}

// printable keeps tabs from moving the caret and escapes from reaching a terminal.
func printable(s string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsControl(r) {
			return ' '
		}
		return r
	}, s)
}
