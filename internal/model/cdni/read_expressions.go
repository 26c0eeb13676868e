package cdni

import (
	"errors"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"

	"fingerpost/internal/base/diag"
	"fingerpost/internal/base/jsontree"
	"fingerpost/mel"
)

// expression compiles v. It returns nil if v is absent or has a fault.
func (p *parser) expression(v value, seesResponse bool) *Expr {
	if kind := v.Kind(); kind != jsontree.Number && kind != jsontree.Boolean && !p.expect(v, jsontree.String) {
		return nil
	}
	program := p.programs[v.Text()]
	if program == nil {
		source := strings.Clone(v.Text())
		var err error
		if program, err = mel.Compile(source); err != nil {
			fault, _ := errors.AsType[*mel.Error](err)
			p.pointAt(false, v.place(), source, fault.Offset, "%s", fault.Message)
			return nil
		}
		p.programs[source] = program
	}
	e := &Expr{Program: *program, Place: v.place()}
	if offset, reads := e.ReadsResponse(); reads && !seesResponse {
		p.pointAt(false, e.Place, e.Source(), offset, "there is no response yet at this stage")
	}
	if offset := indexOfURIHeader(e.Source()); offset >= 0 {
		p.pointAt(true, e.Place, e.Source(), offset, "req.h.uri is read as req.uri")
	}
	p.noteFieldsRead(e.Source())
	if len(e.Variables()) > 0 {
		p.host.variablesRead = append(p.host.variablesRead, e)
	}
	return e
}

// indexOfURIHeader returns where source says req.h.uri, as opposed to a header whose name starts so, or -1.
func indexOfURIHeader(source string) int {
	const name = "req.h.uri"
	before, after, found := strings.Cut(source, name)
	if !found || after != "" && !strings.ContainsAny(after[:1], " .,)=!*~") {
		return -1
	}
	return len(before)
}

// pointAt reports a fault with a caret under the byte of source at offset.
func (p *parser) pointAt(warning bool, at Place, source string, offset int, format string, args ...any) {
	p.add(diag.Diagnostic{
		Position: at.Position, Element: at.Element, Warning: warning,
		Message: fmt.Sprintf(format, args...), Source: source, Offset: offset,
	})
}

func (e *Expr) readsResponse() bool {
	if e == nil {
		return false
	}
	_, reads := e.ReadsResponse()
	return reads
}

// literalOrExpression reads a property and its is-expression flag. A literal may be written as a number or Boolean.
func (p *parser) literalOrExpression(v, flag value, seesResponse bool) Text {
	if p.boolean(flag, false) {
		return Text{Expr: p.expression(v, seesResponse)}
	}
	if kind := v.Kind(); kind == jsontree.Number || kind == jsontree.Boolean {
		return Text{Literal: strings.Clone(v.Text())}
	}
	return Text{Literal: p.text(v)}
}

func (p *parser) expressionMatch(v value, seesResponse bool) *Expr {
	o := p.open(v, "MI.ExpressionMatch")
	defer o.close()
	e := p.expression(o.required("expression"), seesResponse)
	if e != nil && e.Type() != mel.Boolean && e.Type() != mel.Dynamic {
		p.pointAt(true, e.Place, e.Source(), 0, "this match is never true: its type is %s, not Boolean", e.Type())
	}
	return e
}

// status reads response-status and its flag.
func (p *parser) status(v, flag value, seesResponse bool) Status {
	if !p.boolean(flag, false) {
		code := int(p.integer(v, 200, 599))
		if code == http.StatusPartialContent {
			p.errorf(v, "206 cannot be set: it says that the body is a range, and the node itself answers the requests for one")
		}
		return Status{Code: code}
	}
	e := p.expression(v, seesResponse)
	if e == nil {
		return Status{}
	}
	constant, isConstant := e.Constant()
	if n, ok := constant.Integer(); isConstant && (!ok || n < 200 || n > 599 || n == http.StatusPartialContent) || e.Type() == mel.Boolean {
		p.pointAt(true, e.Place, e.Source(), 0, "this never gives a status from 200 to 599, other than 206")
	}
	return Status{Expr: e}
}

func (p *parser) setVariable(g generic) {
	nameAt := g.required("variable-name")
	name := p.word(nameAt)
	if program, err := mel.Compile("var." + name); name != "" && (err != nil || !slices.Equal(program.Variables(), []string{name}) || strings.ContainsAny(name, " .")) {
		p.errorf(nameAt, "an expression could not read %s: make the name of letters, digits and underscores", quote("var."+name))
	}
	// Under a host or path, variables are set before the first stage.
	seesResponse := g.site != hostOrPath && g.site.seesResponse()
	text := p.literalOrExpression(g.required("variable-value"), g.optional("value-is-expression", mistaken("value-is-expressions")), seesResponse)
	if g.variables.list == nil {
		g.variables = variables{names: map[string]bool{}, at: nameAt}
	}
	g.variables.list = append(g.variables.list, SetVariable{name, text})
	g.variables.names[name] = true
	if p.host.variablesSet == nil {
		p.host.variablesSet = map[string]bool{}
	}
	p.host.variablesSet[name] = true
}

func (p *parser) checkVariables() {
	if p.host.incomplete {
		return
	}
	for _, e := range p.host.variablesRead {
		for _, name := range e.Variables() {
			if !p.host.variablesSet[name] && !p.full(true) {
				hint := diag.Suggest(name, slices.Sorted(maps.Keys(p.host.variablesSet)))
				p.pointAt(true, e.Place, e.Source(), strings.Index(e.Source(), "var."+name),
					"var.%s is always nil: no MI.SetVariable of this host sets it%s", name, hint)
			}
		}
	}
}
