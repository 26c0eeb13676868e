package mel

import (
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"
)

type tokenKind uint8

const (
	endToken tokenKind = iota
	numberToken
	stringToken
	nameToken   // a function, a variable with all its dots, nil, true or false
	symbolToken // punctuation, and the operators that are words
)

type token struct {
	kind   tokenKind
	text   string // a string's contents; otherwise as written
	offset int
}

func (t token) is(symbol string) bool { return t.kind == symbolToken && t.text == symbol }

// phrase names the token in a message. A string may be a secret, so it is not quoted.
func (t token) phrase() string {
	switch t.kind {
	case endToken:
		return "the end of the expression"
	case stringToken:
		return "a string"
	}
	return `"` + t.text + `"`
}

// symbols has each symbol before any that is a prefix of it.
var symbols = strings.Fields("== != <= >= *= ~= < > + - * / % . ? : ! ( ) ,")

var wordOperators = []string{"and", "or", "not", "ipmatch"}

// foreignSymbols are operators of other languages, and what MEL has for them.
var foreignSymbols = []struct{ foreign, ours string }{
	{"&&", "and"}, {"||", "or"}, {"===", "=="}, {"!==", "!="}, {"=~", "~="}, {"<>", "!="},
	{"=>", ">="}, {"=<", "<="}, {"=", "=="}, {"~", "~="}, {"&", "and"}, {"|", "or"},
}

type lexer struct {
	source string
	offset int
}

// next returns the token after any white space.
func (l *lexer) next() (token, *fault) {
	rest := strings.TrimLeftFunc(l.source[l.offset:], unicode.IsSpace)
	l.offset = len(l.source) - len(rest)
	switch {
	case rest == "":
		return token{kind: endToken, offset: l.offset}, nil
	case isDigit(rest[0]):
		return l.number(rest)
	case rest[0] == '\'' || rest[0] == '"':
		return l.quoted(rest)
	case isLetter(rest[0]):
		return l.name(rest), nil
	}
	return l.symbol(rest)
}

func (l *lexer) take(kind tokenKind, length int) token {
	start := l.offset
	l.offset += length
	return token{kind, l.source[start:l.offset], start}
}

func (l *lexer) number(rest string) (token, *fault) {
	n := span(rest, 0, isDigit)
	if byteAt(rest, n) == '.' && isDigit(byteAt(rest, n+1)) {
		n = span(rest, n+1, isDigit)
	}
	if byteAt(rest, n)|0x20 == 'e' {
		digits := n + 1
		if c := byteAt(rest, digits); c == '+' || c == '-' {
			digits++
		}
		if isDigit(byteAt(rest, digits)) {
			n = span(rest, digits, isDigit)
		}
	}
	switch c := byteAt(rest, n); {
	case isLetter(c):
		return token{}, faultf(l.offset, "%q is not a number", rest[:span(rest, n, isWordByte)])
	case c == '.' && isDigit(byteAt(rest, n+1)):
		return token{}, faultf(l.offset, "this is not a number; an address needs quotes")
	}
	return l.take(numberToken, n), nil
}

func (l *lexer) quoted(rest string) (token, *fault) {
	var text strings.Builder
	for i := 1; i < len(rest); i++ {
		c := rest[i]
		if c == rest[0] {
			t := l.take(stringToken, i+1)
			t.text = text.String()
			return t, nil
		}
		if next := byteAt(rest, i+1); c == '\\' && (next == '\\' || next == '\'' || next == '"') {
			c = next
			i++
		}
		text.WriteByte(c)
	}
	if curly := strings.IndexAny(rest, curlyQuotes); curly >= 0 {
		return token{}, curlyQuote(l.offset + curly)
	}
	return token{}, faultf(l.offset, "this string has no closing quote")
}

const curlyQuotes = "‘’“”"

func curlyQuote(offset int) *fault {
	return faultf(offset, `this is a curly quote; strings take ' or "`)
}

func (l *lexer) name(rest string) token {
	n := span(rest, 0, isWordByte)
	if slices.Contains(wordOperators, rest[:n]) {
		return l.take(symbolToken, n)
	}
	if _, ok := keywords[rest[:n]]; ok {
		return l.take(nameToken, n)
	}
	return l.take(nameToken, dottedName(rest, n))
}

// dottedName extends the word s[:n] over the dots that are part of a variable's
// name, and stops at one that concatenates, as in req.uri.req.h.host.
func dottedName(s string, n int) int {
	keyByte := isWordByte
	for byteAt(s, n) == '.' {
		v := keyedVariable(s[:n+1])
		if v != nil {
			keyByte = v.keyByte
		}
		end := span(s, n+1, keyByte)
		// What follows req.h. is a header whatever it looks like, but
		// req.uri.query is a variable of its own.
		needsKey := v != nil && plainVariable(s[:n]) == nil
		if end == n+1 || !needsKey && startsOperand(s[n+1:]) {
			break
		}
		n = end
	}
	return n
}

func startsOperand(s string) bool {
	n := span(s, 0, isWordByte)
	switch s[:n] {
	case "req", "resp", "var":
		return byteAt(s, n) == '.' && isWordByte(byteAt(s, n+1))
	}
	return byteAt(s, n) == '('
}

func (l *lexer) symbol(rest string) (token, *fault) {
	ours := ""
	for _, s := range symbols {
		if strings.HasPrefix(rest, s) {
			ours = s
			break
		}
	}
	for _, s := range foreignSymbols {
		if len(s.foreign) > len(ours) && strings.HasPrefix(rest, s.foreign) {
			return token{}, faultf(l.offset, "unknown operator %q (did you mean %q?)", s.foreign, s.ours)
		}
	}
	if ours != "" {
		return l.take(symbolToken, len(ours)), nil
	}
	r, _ := utf8.DecodeRuneInString(rest)
	if strings.ContainsRune(curlyQuotes, r) {
		return token{}, curlyQuote(l.offset)
	}
	return token{}, faultf(l.offset, "unexpected character %q", r)
}

// span returns the end of the run of accepted bytes that starts at from.
func span(s string, from int, accept func(byte) bool) int {
	for from < len(s) && accept(s[from]) {
		from++
	}
	return from
}

// byteAt returns s[i], or 0 past the end.
func byteAt(s string, i int) byte {
	if i < len(s) {
		return s[i]
	}
	return 0
}

func isDigit(c byte) bool    { return c-'0' <= 9 }
func isLetter(c byte) bool   { return (c|0x20)-'a' < 26 || c == '_' }
func isWordByte(c byte) bool { return isLetter(c) || isDigit(c) }
func isNameByte(c byte) bool { return isWordByte(c) || c == '-' }
func isKeyByte(c byte) bool  { return isNameByte(c) || c == '[' || c == ']' || c == '%' }
