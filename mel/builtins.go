package mel

import (
	"strings"
	"unicode"
	"unicode/utf8"
)

type builtin struct {
	params   []class
	optional int // how many of the last params may be left out
	result   Type
	build    builder
}

type builder func(offset int, args []operand) (evaluator, *fault)

var builtins = map[string]builtin{
	"integer": {[]class{anything}, 0, Integer, unary(toInteger)},
	"real":    {[]class{anything}, 0, Real, unary(toReal)},
	"string":  {[]class{anything}, 0, String, unary(func(v Value) (Value, error) { return StringValue(v.Text()), nil })},
	"boolean": {[]class{anything}, 0, Boolean, unary(func(v Value) (Value, error) { return toBoolean(v), nil })},

	"upper": {[]class{texts}, 0, String, unary(recase(strings.ToUpper, unicode.ToUpper))},
	"lower": {[]class{texts}, 0, String, unary(recase(strings.ToLower, unicode.ToLower))},

	"match":         {[]class{texts, texts}, 0, String, buildFirstMatch},
	"match_replace": {[]class{texts, texts, texts}, 0, String, buildReplace},
	"add_query":     {[]class{texts, texts, anything}, 0, String, ternary(addQuery)},
	"remove_query":  {[]class{texts, texts}, 0, String, binary(removeQuery)},
	"path_element":  {[]class{texts, integers, integers}, 1, String, buildPathElement},
	"path_elements": {[]class{texts, integers, integers}, 0, String, ternary(pathElements)},
}

func unary(fn func(Value) (Value, error)) builder {
	return func(offset int, args []operand) (evaluator, *fault) { return apply1(offset, args[0].eval, fn), nil }
}

func binary(fn func(x, y Value) (Value, error)) builder {
	return func(offset int, args []operand) (evaluator, *fault) {
		return apply2(offset, args[0].eval, args[1].eval, fn), nil
	}
}

func ternary(fn func(x, y, z Value) (Value, error)) builder {
	return func(offset int, args []operand) (evaluator, *fault) {
		return apply3(offset, args[0].eval, args[1].eval, args[2].eval, fn), nil
	}
}

// recase changes only the ASCII letters of text that is not UTF-8. The standard
// functions turn every stray byte into U+FFFD, which would merge cache keys.
func recase(ofString func(string) string, ofRune func(rune) rune) func(Value) (Value, error) {
	return func(v Value) (Value, error) {
		if v.typ == Nil {
			return v, nil
		}
		if utf8.ValidString(v.text) {
			return bounded(ofString(v.text))
		}
		text := []byte(v.text)
		for i, c := range text {
			if c < utf8.RuneSelf {
				text[i] = byte(ofRune(rune(c)))
			}
		}
		return bounded(string(text))
	}
}

func buildPathElement(offset int, args []operand) (evaluator, *fault) {
	if len(args) == 3 {
		return ternary(pathElements)(offset, args)
	}
	if in, n := args[0].input, args[1].value.bits; in.part != noPart && n > 0 {
		return func(env Env) (Value, *fault) {
			uri, _ := in.read(env)
			return StringValue(pathElement(uri, n)), nil
		}, nil
	}
	return binary(func(uri, n Value) (Value, error) { return pathElements(uri, n, n) })(offset, args)
}

func buildFirstMatch(offset int, args []operand) (evaluator, *fault) {
	patternFor, f := prepare(args[1], compilePattern)
	return func(env Env) (Value, *fault) {
		subject, text, f := both(env, args[0].eval, args[1].eval)
		if f != nil || subject.typ == Nil || text.typ == Nil {
			return StringValue(""), f
		}
		p, err := patternFor(text.text)
		if err != nil {
			return Value{}, faultAt(offset, err)
		}
		v, err := metered(env, p, subject.text, func() (Value, error) { return firstMatch(p, subject.text) })
		return v, faultAt(offset, err)
	}, f
}

func buildReplace(offset int, args []operand) (evaluator, *fault) {
	patternFor, f := prepare(args[1], compilePattern)
	if f == nil && args[1].value.typ == String {
		f = checkReplacement(patternFor, args[1], args[2])
	}
	return func(env Env) (Value, *fault) {
		subject, text, f := both(env, args[0].eval, args[1].eval)
		if f != nil {
			return Value{}, f
		}
		replacement, f := args[2].eval(env)
		if f != nil || subject.typ == Nil || text.typ == Nil {
			return subject, f
		}
		p, err := patternFor(text.text)
		if err != nil {
			return Value{}, faultAt(offset, err)
		}
		v, err := metered(env, p, subject.text, func() (Value, error) { return replaceAll(p, subject.text, replacement.text) })
		return v, faultAt(offset, err)
	}, f
}

func checkReplacement(patternFor func(string) (pattern, error), text, replacement operand) *fault {
	p, err := patternFor(text.value.text)
	if l, ok := p.(*linear); ok {
		_, err = l.resumed() // so that no request waits for it to compile
	}
	if err != nil {
		return faultAt(text.start, errPatternTooLarge)
	}
	if _, unknown := parseReplacement(replacement.value.text, p.groups()); unknown != "" {
		return faultf(replacement.start, "the pattern has no group %s; write $$ for a dollar sign", unknown)
	}
	return nil
}
