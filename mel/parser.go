package mel

import (
	"strconv"
	"strings"
	"unicode/utf8"

	"fingerpost/internal/base/diag"
)

type nodeKind uint8

const (
	literalNode nodeKind = iota
	variableNode
	unaryNode
	binaryNode
	concatNode // a whole chain a . b . c, so that the result is built once
	conditionalNode
	callNode
)

type node struct {
	kind     nodeKind
	offset   int    // of the operator, or else of the first token
	text     string // the operator, the function's name or the variable's key
	args     []*node
	value    Value
	variable *variable
	typ      Type    // set by check
	compiled operand // set by compile
}

// is reports whether n is the variable of that name.
func (n *node) is(variable string) bool { return n.kind == variableNode && n.variable.name == variable }

// start returns the offset of the first token under n.
func (n *node) start() int {
	for len(n.args) > 0 && n.args[0].offset < n.offset {
		n = n.args[0]
	}
	return n.offset
}

// How tightly the operators bind, loosest first.
const (
	bindsOr = 1 + iota
	bindsAnd
	bindsNot
	bindsComparison
	bindsConcat
	bindsSum
	bindsProduct
	bindsUnary
)

var precedence = map[string]int{
	"or":  bindsOr,
	"and": bindsAnd,
	"==":  bindsComparison, "!=": bindsComparison,
	"<": bindsComparison, ">": bindsComparison, "<=": bindsComparison, ">=": bindsComparison,
	"*=": bindsComparison, "~=": bindsComparison, "ipmatch": bindsComparison,
	".": bindsConcat,
	"+": bindsSum, "-": bindsSum,
	"*": bindsProduct, "/": bindsProduct, "%": bindsProduct,
}

var keywords = map[string]Value{"nil": {}, "true": BooleanValue(true), "false": BooleanValue(false)}

// parser keeps its first fault. After one it sees only the end of the
// expression, so every rule unwinds without checking for errors.
type parser struct {
	lexer lexer
	token token
	depth int
	fault *fault
}

func parse(source string) (*node, *fault) {
	if len(source) > maxSource {
		return nil, faultf(0, "the expression is %d bytes long; the limit is %d", len(source), maxSource)
	}
	for offset, r := range source {
		if r == utf8.RuneError && !strings.HasPrefix(source[offset:], string(r)) {
			return nil, faultf(offset, "the expression is not valid UTF-8")
		}
	}
	p := parser{lexer: lexer{source: source}}
	p.advance()
	tree := p.expression()
	if p.token.kind != endToken {
		p.expected("an operator")
	}
	return tree, p.fault
}

func (p *parser) fail(f *fault) {
	if p.fault == nil {
		p.fault = f
	}
	p.token = token{kind: endToken}
}

func (p *parser) expected(what string) {
	hint := ""
	if p.token.kind == nameToken {
		hint = diag.Suggest(p.token.text, wordOperators)
	}
	p.fail(faultf(p.token.offset, "expected %s, found %s%s", what, p.token.phrase(), hint))
}

// advance returns the current token and moves to the next.
func (p *parser) advance() token {
	current := p.token
	if p.fault == nil {
		p.token, p.fault = p.lexer.next()
	}
	return current
}

func (p *parser) expect(symbol string) {
	if !p.token.is(symbol) {
		p.expected(`"` + symbol + `"`)
	}
	p.advance()
}

// nested parses one level further down. A chain such as a or b or c is all on
// one level, however long.
func (p *parser) nested(opener token, rule func() *node) *node {
	p.depth++
	if p.depth > maxDepth {
		p.fail(faultf(opener.offset, "the expression is nested more than %d levels deep", maxDepth))
	}
	n := rule()
	p.depth--
	return n
}

func (p *parser) expression() *node {
	condition := p.binary(bindsOr)
	if !p.token.is("?") {
		return condition
	}
	question := p.advance()
	yes := p.nested(question, p.expression)
	p.expect(":")
	no := p.nested(question, p.expression)
	return &node{kind: conditionalNode, offset: question.offset, text: "?:", args: []*node{condition, yes, no}}
}

// binary parses a chain of operators that bind at least as tightly as weakest.
func (p *parser) binary(weakest int) *node {
	left := p.unary()
	for p.token.kind == symbolToken && precedence[p.token.text] >= weakest {
		operator := p.advance()
		right := p.binary(precedence[operator.text] + 1)
		switch {
		case operator.text != ".":
			left = &node{kind: binaryNode, offset: operator.offset, text: operator.text, args: []*node{left, right}}
		case left.kind == concatNode:
			left.args = append(left.args, right)
		default:
			left = &node{kind: concatNode, offset: operator.offset, args: []*node{left, right}}
		}
	}
	return left
}

func (p *parser) unary() *node {
	binds := bindsUnary
	switch {
	case p.token.is("not"):
		binds = bindsNot
	case !p.token.is("!") && !p.token.is("-"):
		return p.primary()
	}
	operator := p.advance()
	if operator.text == "-" && p.token.kind == numberToken {
		// The least integer has no positive twin to negate.
		return p.number(operator.offset, "-"+p.advance().text)
	}
	arg := p.nested(operator, func() *node { return p.binary(binds) })
	return &node{kind: unaryNode, offset: operator.offset, text: operator.text, args: []*node{arg}}
}

func (p *parser) primary() *node {
	switch t := p.token; {
	case t.kind == numberToken:
		return p.number(t.offset, p.advance().text)
	case t.kind == stringToken:
		return &node{offset: t.offset, value: StringValue(p.advance().text)}
	case t.kind == nameToken:
		return p.name()
	case t.is("("):
		inner := p.nested(p.advance(), p.expression)
		p.expect(")")
		return inner
	}
	p.expected("a value")
	return &node{}
}

func (p *parser) number(offset int, text string) *node {
	n := &node{offset: offset}
	var err error
	if strings.ContainsAny(text, ".eE") {
		n.value, err = toReal(StringValue(text))
	} else {
		n.value.typ = Integer
		n.value.bits, err = strconv.ParseInt(text, 10, 64)
	}
	if err != nil {
		p.fail(faultAt(offset, errOverflow))
	}
	return n
}

func (p *parser) name() *node {
	name := p.advance()
	if value, ok := keywords[name.text]; ok {
		return &node{offset: name.offset, value: value}
	}
	if p.token.is("(") {
		return p.call(name)
	}
	v, key, f := findVariable(name)
	if f != nil {
		p.fail(f)
	}
	return &node{kind: variableNode, offset: name.offset, text: key, variable: v}
}

func (p *parser) call(name token) *node {
	n := &node{kind: callNode, offset: name.offset, text: name.text}
	open := p.advance()
	if !p.token.is(")") {
		n.args = append(n.args, p.nested(open, p.expression))
	}
	for p.token.is(",") {
		p.advance()
		n.args = append(n.args, p.nested(open, p.expression))
	}
	p.expect(")")
	return n
}
