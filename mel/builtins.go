package mel

import (
	"strings"
	"unicode"
	"unicode/utf8"

	"fingerpost/internal/base/regexpsize"
)

type builtin struct {
	params   []class
	optional int // how many of the last params may be left out
	repeated int // how many of the last params may be given again, any number of times
	result   Type
	build    builder
}

// param returns the class of argument i.
func (b builtin) param(i int) class {
	if beyond := i - len(b.params); beyond >= 0 {
		i = len(b.params) - b.repeated + beyond%b.repeated
	}
	return b.params[i]
}

type builder func(offset int, args []operand) (evaluator, *fault)

var builtins = map[string]builtin{
	"integer": {params: []class{anything}, result: Integer, build: unary(toInteger)},
	"real":    {params: []class{anything}, result: Real, build: unary(toReal)},
	"string":  {params: []class{anything}, result: String, build: unary(func(v Value) (Value, error) { return StringValue(v.Text()), nil })},
	"boolean": {params: []class{anything}, result: Boolean, build: unary(func(v Value) (Value, error) { return toBoolean(v), nil })},

	"upper": {params: []class{texts}, result: String, build: unary(recase(strings.ToUpper, unicode.ToUpper))},
	"lower": {params: []class{texts}, result: String, build: unary(recase(strings.ToLower, unicode.ToLower))},

	"match":         {params: []class{texts, texts}, result: String, build: buildFirstMatch},
	"match_replace": {params: []class{texts, texts, texts}, result: String, build: buildReplace},

	"add_query":          {params: []class{texts, texts, anything}, result: String, build: buildAddQuery},
	"add_query_multi":    {params: []class{texts, texts, anything}, repeated: 2, result: String, build: buildAddQuery},
	"remove_query":       {params: []class{texts, texts}, result: String, build: buildRemoveQuery},
	"remove_query_multi": {params: []class{texts, texts}, repeated: 1, result: String, build: filterQuery(false)},
	"keep_query_multi":   {params: []class{texts, texts}, repeated: 1, result: String, build: filterQuery(true)},

	"path_element":  {params: []class{texts, integers, integers}, optional: 1, result: String, build: buildPathElement},
	"path_elements": {params: []class{texts, integers, integers}, result: String, build: ternary(pathElements)},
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
	patternFor, f := prepare(args[1], compilePattern, regexpsize.Charge)
	return func(env Env) (Value, *fault) {
		subject, text, f := both(env, args[0].eval, args[1].eval)
		if f != nil || subject.typ == Nil || text.typ == Nil {
			return StringValue(""), f
		}
		p, err := patternFor(env, text.text)
		if err != nil {
			return Value{}, faultAt(offset, err)
		}
		v, err := metered(env, p, subject.text, func() (Value, error) { return firstMatch(p, subject.text) })
		return v, built(env, offset, v, err)
	}, f
}

func buildReplace(offset int, args []operand) (evaluator, *fault) {
	patternFor, f := prepare(args[1], compilePattern, chargeReplacing)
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
		p, err := patternFor(env, text.text)
		if err != nil {
			return Value{}, faultAt(offset, err)
		}
		// The replacement is read once for each match, and there may be one at every byte.
		if err := work(env, len(subject.text)*strings.Count(replacement.text, "$")); err != nil {
			return Value{}, faultAt(offset, err)
		}
		v, err := metered(env, p, subject.text, func() (Value, error) { return replaceAll(p, subject.text, replacement.text) })
		return v, built(env, offset, v, err)
	}, f
}

func checkReplacement(patternFor prepared[pattern], text, replacement operand) *fault {
	p, err := patternFor(nil, text.value.text)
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
