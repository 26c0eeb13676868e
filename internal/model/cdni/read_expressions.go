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
	program := p.program(v)
	if program == nil {
		return nil
	}
	e := &Expr{Program: *program, Place: v.place(), Parts: program.RequestParts()}
	if offset, reads := e.ReadsResponse(); reads && !seesResponse {
		p.pointAt(false, e.Place, e.Source(), offset, "there is no response yet at this stage")
	}
	for _, warning := range e.Warnings() {
		p.pointAt(true, e.Place, e.Source(), warning.Offset, "%s", warning.Message)
	}
	for _, read := range e.Reads() {
		e.ReadsURI = e.ReadsURI || strings.HasPrefix(read.Name, "req.uri") || read.Name == "req.h.uri"
		switch {
		case read.Name == "req.h.uri":
			p.pointAt(true, e.Place, e.Source(), read.Offset, "req.h.uri is read as req.uri")
		case strings.HasPrefix(read.Name, fieldPrefix):
			p.noteFieldName(read.Name[len(fieldPrefix):])
		case geoVariables[read.Name] != 0:
			p.index.geoReads = append(p.index.geoReads, geoRead{Read: read, expr: e})
		case strings.HasPrefix(read.Name, variablePrefix):
			p.host.variablesRead = append(p.host.variablesRead, input{read.Name, e, read.Offset})
		}
	}
	return e
}

// program compiles each text once, however often a document repeats it.
func (p *parser) program(v value) *mel.Program {
	program := p.programs[v.Text()]
	if program != nil || p.exhausted {
		return program
	}
	source := strings.Clone(v.Text())
	program, err := mel.CompileWithin(source, p.spend)
	if fault, failed := errors.AsType[*mel.Error](err); failed {
		p.pointAt(false, v.place(), source, fault.Offset, "%s", fault.Message)
		return nil
	}
	p.programs[source] = program
	return program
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
		g.variables = variables{at: nameAt}
	}
	g.variables.list = append(g.variables.list, SetVariable{name, text})
	g.variables.set(variablePrefix+name, text, nil)
	if p.host.variablesSet == nil {
		p.host.variablesSet = map[string]bool{}
	}
	p.host.variablesSet[name] = true
}

// maxVariableHints bounds the searches for a near miss, each of which reads every name of the host.
const maxVariableHints = 10

func (p *parser) checkVariables() {
	if p.host.incomplete {
		return
	}
	hints := 0
	for _, read := range p.host.variablesRead {
		name := strings.TrimPrefix(read.name, variablePrefix)
		if p.host.variablesSet[name] || p.full(true) {
			continue
		}
		hint := ""
		if hints < maxVariableHints {
			hint = diag.Suggest(name, slices.Sorted(maps.Keys(p.host.variablesSet)))
			hints++
		}
		p.pointAt(true, read.expr.Place, read.expr.Source(), read.offset,
			"%s is always nil: no MI.SetVariable of this host sets it%s", read.name, hint)
	}
}
