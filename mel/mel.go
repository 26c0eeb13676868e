// Package mel compiles and evaluates the CDNI Metadata Expression Language,
// section 3 of draft-goldstein-cdni-metadata-model-extensions.
//
// [Compile] checks names and types and prepares constants, globs, regular
// expressions and networks, so that evaluation does only what depends on the
// request. A [Program] reads the request through an [Env].
//
// An expression is at most 16 KiB long and 200 levels deep, a string that it
// builds is at most 1 MiB, and a pattern that runs too long is stopped with an
// error before 50 ms have passed.
package mel

import (
	"net/netip"
	"slices"
)

const (
	maxSource = 16 << 10
	maxDepth  = 200
	maxString = 1 << 20
)

// Env is the request, and the response if there is one, that an expression reads.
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
	source    string
	root      operand
	match     predicate
	response  int // the offset of the first resp.*, or -1
	variables []string
}

// Compile prepares an expression. Its error is an [*Error].
func Compile(source string) (*Program, error) {
	tree, err := parse(source)
	if err == nil {
		err = check(tree)
	}
	if err != nil {
		return nil, err.in(source)
	}
	root, err := compile(tree)
	if err != nil {
		return nil, err.in(source)
	}
	p := &Program{source: source, root: root, match: root.isTrue(), response: -1}
	p.noteReads(tree)
	return p, nil
}

func (p *Program) noteReads(n *node) {
	switch {
	case n.kind != variableNode:
		for _, arg := range n.args {
			p.noteReads(arg)
		}
	case n.variable.response && p.response < 0:
		p.response = n.offset
	case n.variable.name == userVariable && !slices.Contains(p.variables, n.text):
		p.variables = append(p.variables, n.text)
	}
}

// Source returns the text that was compiled.
func (p *Program) Source() string { return p.source }

// Type returns the type of the result. A [String] may still turn out nil.
func (p *Program) Type() Type { return p.root.typ }

// Constant returns the result if it is known without a request.
func (p *Program) Constant() (Value, bool) { return p.root.value, p.root.constant }

// ReadsResponse returns the byte offset of the first resp.* variable, if any.
func (p *Program) ReadsResponse() (offset int, ok bool) { return max(p.response, 0), p.response >= 0 }

// Variables returns the NAME of each var.NAME that the expression reads.
func (p *Program) Variables() []string { return slices.Clone(p.variables) }

// RequestParts returns the largest parts of the expression that read the request and not the
// response. Given one response, requests for which they all agree get the same result.
func (p *Program) RequestParts() []*Program {
	tree, err := parse(p.source)
	if err != nil || check(tree) != nil {
		return nil // Compile has accepted the source.
	}
	return appendRequestParts(nil, p.source, tree)
}

func appendRequestParts(parts []*Program, source string, n *node) []*Program {
	part := &Program{source: source, response: -1}
	if part.noteReads(n); part.response >= 0 {
		for _, arg := range n.args {
			parts = appendRequestParts(parts, source, arg)
		}
	} else if root, err := compile(n); err == nil && !root.constant {
		part.root, part.match = root, root.isTrue()
		parts = append(parts, part)
	}
	return parts
}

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
