package jsontree

import (
	"strings"
	"unicode/utf8"

	"fingerpost/internal/base/diag"
)

// markEvery is how often, in bytes, a position is remembered. Finding another then scans at most this much text,
// even in a large document that is all one line.
const markEvery = 256

// locator turns offsets into lines and columns.
type locator struct {
	file, text string
	// marks[i] is the position at offset i*markEvery. They are made as far as they are needed.
	marks []mark
}

type mark struct{ line, column int32 }

func newLocator(file, text string) *locator {
	return &locator{file: file, text: text, marks: []mark{{1, 1}}}
}

func (l *locator) locate(offset int) diag.Position {
	block := offset / markEvery
	for n := len(l.marks); n <= block; n++ {
		l.marks = append(l.marks, l.marks[n-1].after(l.text[(n-1)*markEvery:n*markEvery]))
	}
	m := l.marks[block].after(l.text[block*markEvery : offset])
	return diag.Position{File: l.file, Line: int(m.line), Column: int(m.column)}
}

func (m mark) after(text string) mark {
	if lines := strings.Count(text, "\n"); lines > 0 {
		m = mark{m.line + int32(lines), 1}
		text = text[strings.LastIndexByte(text, '\n')+1:]
	}
	for i := range len(text) {
		if utf8.RuneStart(text[i]) {
			m.column++
		}
	}
	return m
}
