package mel

import (
	"strings"

	"fingerpost/internal/base/diag"
)

const (
	userVariable   = "var."
	clientVariable = "req.clientip"
	statusVariable = "resp.status"
)

type variable struct {
	// name ends in a dot if a key follows it.
	name     string
	typ      Type
	response bool
	form     form
	keyByte  func(byte) bool
	// The variable is either a part, or is read by the code that reader returns.
	part   part
	reader func(key string) evaluator
}

// part is text that a message holds ready, or nearly.
type part uint8

const (
	noPart part = iota
	methodPart
	uriPart
	pathPart
	requestField
	responseField
)

// input is a variable that conditions can read without a trip through a Value.
type input struct {
	part part
	key  string
}

func (in input) read(env Env) (text string, present bool) {
	switch in.part {
	case requestField:
		return env.RequestHeader(in.key)
	case responseField:
		return env.ResponseHeader(in.key)
	case methodPart:
		return env.Method(), true
	case pathPart:
		return pathOf(env.URI()), true
	}
	return env.URI(), true
}

func (v *variable) build(key string) operand {
	if v.part == noPart {
		return operand{eval: v.reader(key)}
	}
	part := v.part
	if part == requestField && strings.EqualFold(key, "uri") {
		part = uriPart // the draft's examples spell req.uri this way
	}
	in := input{part, strings.ToLower(key)}
	return operand{input: in, eval: func(env Env) (Value, *fault) { return optional(in.read(env)), nil }}
}

var variables = []*variable{
	{name: "req.method", typ: String, part: methodPart},
	{name: "req.scheme", typ: String, reader: unkeyed(func(env Env) (Value, *fault) {
		return StringValue(env.Scheme()), nil
	})},
	{name: clientVariable, typ: String, reader: unkeyed(func(env Env) (Value, *fault) {
		if address := env.Client().Addr(); address.IsValid() {
			return StringValue(plainAddress(address).String()), nil
		}
		return Value{}, nil
	})},
	{name: "req.clientport", typ: Integer, reader: unkeyed(func(env Env) (Value, *fault) {
		return IntegerValue(int64(env.Client().Port())), nil
	})},
	{name: countryVariable, typ: String, reader: unkeyed(readCountry)},
	{name: subdivisionVariable, typ: String, reader: unkeyed(readSubdivision)},
	{name: asnVariable, typ: Integer, reader: unkeyed(readASN)},
	{name: "req.uri", typ: String, form: uriForm, part: uriPart},
	{name: "req.uri.pathquery", typ: String, form: uriForm, reader: unkeyed(func(env Env) (Value, *fault) {
		return StringValue(before(env.URI(), '#')), nil
	})},
	{name: "req.uri.path", typ: String, form: uriForm, part: pathPart},
	{name: "req.uri.query", typ: String, form: bareQueryForm, reader: unkeyed(func(env Env) (Value, *fault) {
		_, query, _ := splitURI(env.URI())
		return StringValue(query), nil
	})},
	{name: "req.uri.query.", typ: String, keyByte: isKeyByte, reader: func(key string) evaluator {
		return func(env Env) (Value, *fault) {
			element, ok := findQuery(env.URI(), key)
			_, value, _ := strings.Cut(element, "=")
			return optional(value, ok), nil
		}
	}},
	{name: "req.uri.querykv.", typ: String, form: bareQueryForm, keyByte: isKeyByte, reader: func(key string) evaluator {
		return func(env Env) (Value, *fault) { return optional(findQuery(env.URI(), key)), nil }
	}},
	{name: "req.h.", typ: String, keyByte: isNameByte, part: requestField},
	{name: statusVariable, typ: Integer, response: true, reader: unkeyed(func(env Env) (Value, *fault) {
		return IntegerValue(int64(env.Status())), nil
	})},
	{name: "resp.h.", typ: String, response: true, keyByte: isNameByte, part: responseField},
	{name: userVariable, typ: Dynamic, keyByte: isNameByte, reader: func(key string) evaluator {
		return func(env Env) (Value, *fault) { return env.Variable(key), nil }
	}},
}

func unkeyed(read evaluator) func(string) evaluator {
	return func(string) evaluator { return read }
}

func plainVariable(name string) *variable {
	for _, v := range variables {
		if v.name == name {
			return v
		}
	}
	return nil
}

// keyedVariable returns the variable whose key would begin right after prefix.
func keyedVariable(prefix string) *variable {
	if !strings.HasSuffix(prefix, ".") {
		return nil
	}
	return plainVariable(prefix)
}

// findVariable splits a dotted name into a variable and its key.
func findVariable(t token) (*variable, string, *fault) {
	for _, v := range variables {
		if key, ok := strings.CutPrefix(t.text, v.name); ok && (key != "") == (v.keyByte != nil) {
			return v, key, nil
		}
	}
	if keyedVariable(t.text+".") != nil {
		return nil, "", faultf(t.offset, "%s needs a name after it, as in %[1]s.NAME", t.text)
	}
	if _, ok := builtins[t.text]; ok {
		return nil, "", faultf(t.offset, "%s is a function and needs its arguments in ( )", t.text)
	}
	return nil, "", faultf(t.offset, "unknown variable %q%s", t.text, suggestVariable(t.text))
}

// longSpellings are how other CDNs' languages write the parts of a name.
var longSpellings = strings.NewReplacer(
	"request", "req", "response", "resp", "beresp", "resp", "bereq", "req",
	".headers.", ".h.", ".header.", ".h.", ".http.", ".h.", ".url", ".uri",
	"req.path", "req.uri.path", "req.query", "req.uri.query", "req.host", "req.h.host", "null", "nil",
)

func suggestVariable(name string) string {
	candidates := []string{"nil", "true", "false"}
	name = longSpellings.Replace(name)
	key := name[strings.LastIndexByte(name, '.')+1:]
	for _, v := range variables {
		switch {
		case v.keyByte == nil:
			candidates = append(candidates, v.name)
		case strings.Count(v.name, ".") == strings.Count(name, "."):
			candidates = append(candidates, v.name+key)
		}
	}
	return diag.Suggest(name, candidates)
}
