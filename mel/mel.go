// Package mel compiles and evaluates the CDNI Metadata Expression Language,
// section 3 of draft-goldstein-cdni-metadata-model-extensions.
//
// [Compile] checks names and types and prepares constants, globs, regular
// expressions and networks, so that evaluation does only what depends on the
// request. A [Program] reads the request through an [Env].
//
// An expression is at most 16 KiB long and 200 levels deep, and takes at most
// 64 MiB once it is compiled. A string that it builds is at most 1 MiB, and a
// pattern that runs too long is stopped with an error before 50 ms have passed.
package mel

import "net/netip"

const (
	maxSource = 16 << 10
	maxDepth  = 200
	maxString = 1 << 20
)

// Env is the request, and the response if there is one, that an expression reads.
// It may also be a [Locator].
type Env interface {
	Method() string
	// Scheme is "http" or "https".
	Scheme() string
	// URI is the path and query, still percent-encoded.
	URI() string
	// Client is the viewer's address. If it is not valid, req.clientip is nil.
	Client() netip.AddrPort
	// RequestHeader is given a lower-case name, and joins repeated lines with ", ".
	RequestHeader(name string) (value string, present bool)
	Status() int
	// ResponseHeader is like RequestHeader.
	ResponseHeader(name string) (value string, present bool)
	// Variable returns var.NAME, which is nil until it is set.
	Variable(name string) Value
}

// Program is a compiled expression. It is safe for concurrent use.
type Program struct {
	source string
	root   operand
	match  predicate
	facts  *facts
}

// Compile prepares an expression. Its error is an [*Error].
func Compile(source string) (*Program, error) {
	size := 0
	return CompileWithin(source, func(bytes int) error {
		size += bytes
		if size > maxSize {
			return errTooLarge
		}
		return nil
	})
}

// CompileWithin is [Compile] for a caller who limits the memory of many expressions together.
// It calls spend with an estimate before each part is compiled, and stops if spend returns an error.
func CompileWithin(source string, spend func(bytes int) error) (*Program, error) {
	tree, err := parse(source)
	if err == nil {
		err = check(tree)
	}
	if err == nil {
		err = compile(tree, spend)
	}
	if err != nil {
		return nil, err.in(source)
	}
	p := newProgram(source, tree)
	if p.facts.response >= 0 {
		parts, _ := requestParts(tree)
		for _, part := range parts {
			p.facts.parts = append(p.facts.parts, newProgram(source, part))
		}
	}
	return p, nil
}

func newProgram(source string, tree *node) *Program {
	return &Program{source: source, root: tree.compiled, match: tree.compiled.isTrue(), facts: factsOf(tree)}
}

// Source returns the text that was compiled.
func (p *Program) Source() string { return p.source }

// Type returns the type of the result. A [String] may still turn out nil.
func (p *Program) Type() Type { return p.root.typ }

// Constant returns the result if it is known without a request.
func (p *Program) Constant() (Value, bool) { return p.root.value, p.root.constant }

// Eval evaluates the expression. A string result may share memory with env's
// strings. Its error is an [*Error] whose message quotes nothing from env.
func (p *Program) Eval(env Env) (Value, error) {
	value, err := p.root.eval(env)
	if err != nil {
		return Value{}, err.in(p.source)
	}
	return value, nil
}

// Match evaluates the expression as a condition: any result but true is false.
func (p *Program) Match(env Env) (bool, error) {
	ok, err := p.match(env)
	if err != nil {
		return false, err.in(p.source)
	}
	return ok, nil
}
