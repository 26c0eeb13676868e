package mel

import (
	"cmp"
	"fmt"
	"strings"
	"unicode/utf8"

	"fingerpost/internal/base/diag"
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

// Position returns the line and the column of the fault within the expression.
// Both count from 1, the column in characters.
func (e *Error) Position() (line, column int) {
	before := e.Source[:min(max(e.Offset, 0), len(e.Source))]
	return 1 + strings.Count(before, "\n"), 1 + utf8.RuneCountInString(before[strings.LastIndexByte(before, '\n')+1:])
}

// Error returns "line:column: message".
func (e *Error) Error() string {
	line, column := e.Position()
	return fmt.Sprintf("%d:%d: %s", line, column, e.Message)
}

// Excerpt returns two indented lines: the one at fault, clipped if it is long,
// and a caret.
func (e *Error) Excerpt() string {
	return strings.TrimPrefix(diag.Diagnostic{Source: cmp.Or(e.Source, " "), Offset: e.Offset}.Error(), "\n")
}
