// Package diag carries errors and warnings about files, each with the place that caused it.
package diag

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

// MaxListed bounds the errors, and separately the warnings, that a List keeps:
// a document with a million bad values must not become a million messages.
const MaxListed = 200

// Position is a place in a file. Line and Column count from 1, Column in characters; 0 means unknown.
type Position struct {
	File   string `json:"file,omitempty"`
	Line   int    `json:"line,omitempty"`
	Column int    `json:"column,omitempty"`
}

// String gives file:line:column, leaving out what is unknown.
func (p Position) String() string {
	s := p.File
	if p.Line > 0 {
		s += ":" + strconv.Itoa(p.Line)
		if p.Column > 0 {
			s += ":" + strconv.Itoa(p.Column)
		}
	}
	return strings.TrimPrefix(s, ":")
}

// Diagnostic is one error or warning.
type Diagnostic struct {
	Position
	Warning bool   `json:"warning,omitempty"`
	Message string `json:"message"`
	// Element is the path of the element at fault, such as hosts[0].host-metadata.
	Element string `json:"element,omitempty"`
	// Source is the text of an expression, and Offset the byte in it that the caret points at.
	Source string `json:"source,omitempty"`
	Offset int    `json:"offset,omitempty"`
}

// Error gives the form that is printed on standard error.
func (d Diagnostic) Error() string {
	var b strings.Builder
	if place := d.String(); place != "" {
		b.WriteString(printable(place) + ": ")
	}
	if d.Warning {
		b.WriteString("warning: ")
	}
	b.WriteString(printable(d.Message))
	if d.Element != "" {
		b.WriteString("\n    at " + printable(d.Element))
	}
	if d.Source != "" {
		line, column := excerpt(d.Source, d.Offset)
		b.WriteString("\n    " + line + "\n    " + strings.Repeat(" ", column) + "^")
	}
	return b.String()
}

// excerpt returns the line of source that holds offset, cut to a readable width, and offset's column in it.
func excerpt(source string, offset int) (line string, column int) {
	const reach = 100
	offset = min(max(offset, 0), len(source))
	before := []rune(source[strings.LastIndexByte(source[:offset], '\n')+1 : offset])
	rest, _, _ := strings.Cut(source[offset:], "\n")
	after := []rune(rest)
	if len(before) > reach {
		before = append([]rune("…"), before[len(before)-reach:]...)
	}
	if len(after) > reach {
		after = append(after[:reach], '…')
	}
	left := printable(string(before))
	return left + printable(string(after)), utf8.RuneCountInString(left)
}

// printable replaces control characters, so that a document's text cannot add lines to a log or send commands to a terminal.
func printable(s string) string {
	return strings.Map(func(r rune) rune {
		switch {
		case unicode.IsSpace(r):
			return ' '
		case unicode.IsControl(r), unicode.Is(unicode.Bidi_Control, r):
			return unicode.ReplacementChar
		}
		return r
	}, s)
}

// List collects diagnostics in the order found. The zero value is empty and ready to use.
type List []Diagnostic

// Add appends diagnostics, up to MaxListed of each severity and then one line that says so.
func (l *List) Add(diagnostics ...Diagnostic) {
	for _, d := range diagnostics {
		switch listed := l.count(d.Warning); {
		case listed < MaxListed:
			*l = append(*l, d)
		case listed == MaxListed:
			*l = append(*l, Diagnostic{Position: Position{File: d.File}, Warning: d.Warning, Message: "more follow, which are not listed"})
		}
	}
}

func (l List) count(warnings bool) (n int) {
	for i := range l {
		if l[i].Warning == warnings {
			n++
		}
	}
	return n
}

// Errorf adds an error.
func (l *List) Errorf(at Position, element, format string, args ...any) {
	l.Add(Diagnostic{Position: at, Element: element, Message: fmt.Sprintf(format, args...)})
}

// Warnf adds a warning.
func (l *List) Warnf(at Position, element, format string, args ...any) {
	l.Add(Diagnostic{Position: at, Warning: true, Element: element, Message: fmt.Sprintf(format, args...)})
}

// AddError adds err, if it is not nil. One that has no position of its own is given at and element.
func (l *List) AddError(at Position, element string, err error) {
	if err == nil {
		return
	}
	if list, ok := errors.AsType[List](err); ok {
		l.Add(list...)
	} else if d, ok := errors.AsType[Diagnostic](err); ok {
		l.Add(d)
	} else {
		l.Errorf(at, element, "%v", err)
	}
}

// HasErrors reports whether the list holds more than warnings.
func (l List) HasErrors() bool {
	return slices.ContainsFunc(l, func(d Diagnostic) bool { return !d.Warning })
}

// Err returns the list as an error, or nil if it holds only warnings.
func (l List) Err() error {
	if l.HasErrors() {
		return l
	}
	return nil
}

// Error prints every diagnostic, each starting on a new line.
func (l List) Error() string {
	lines := make([]string, len(l))
	for i, d := range l {
		lines[i] = d.Error()
	}
	return strings.Join(lines, "\n")
}
