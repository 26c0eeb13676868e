package mel

import (
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// Read is a place where an expression reads a variable.
type Read struct {
	// Name is the variable in full, such as "req.h.cookie". A header's name is in lower case.
	Name string
	// Offset counts bytes from the start of the source.
	Offset int
}

// facts are what the syntax tree says of an expression. They are gathered once, since the tree is not kept.
type facts struct {
	// response is the offset of the first resp.*, or -1.
	response  int
	reads     []Read
	variables []string
	statuses  []int
	// leading holds the literals that may stand at the start of the result.
	leading  []string
	warnings []*fault
	parts    []*Program
}

func factsOf(tree *node) *facts {
	f := &facts{response: -1, leading: appendLeading(nil, tree)}
	f.note(tree, map[string]bool{})
	return f
}

func (f *facts) note(n *node, seen map[string]bool) {
	switch {
	case n.kind == variableNode:
		f.noteRead(n, seen)
	case n.kind == binaryNode && precedence[n.text] == bindsComparison:
		f.noteComparison(n.text, n.args[0], n.args[1])
		f.noteComparison(n.text, n.args[1], n.args[0])
	}
	for _, arg := range n.args {
		f.note(arg, seen)
	}
}

func (f *facts) noteRead(n *node, seen map[string]bool) {
	name := n.variable.name + n.text
	if part := n.variable.part; part == requestField || part == responseField {
		name = strings.ToLower(name)
	}
	if seen[name] {
		return
	}
	seen[name] = true
	f.reads = append(f.reads, Read{name, n.offset})
	if n.variable.response && f.response < 0 {
		f.response = n.offset
	}
	if n.variable.name == userVariable {
		f.variables = append(f.variables, n.text)
	}
}

var digitRuns = regexp.MustCompile(`\d+`)

func (f *facts) noteComparison(operator string, subject, other *node) {
	switch {
	case !other.compiled.constant:
	case isStatus(subject):
		for _, digits := range digitRuns.FindAllString(other.compiled.value.Text(), -1) {
			if status, _ := strconv.Atoi(digits); len(digits) == 3 && !slices.Contains(f.statuses, status) {
				f.statuses = append(f.statuses, status)
			}
		}
	case other.value.typ == String && (subject.is(countryVariable) || subject.is(subdivisionVariable)):
		if warning := checkLocationOperand(operator, subject.variable.name, other); warning != nil {
			f.warnings = append(f.warnings, warning)
		}
	}
}

// isStatus reports whether n is resp.status, as it is or converted to another type.
func isStatus(n *node) bool {
	switch {
	case n.kind == callNode && (n.text == "string" || n.text == "integer" || n.text == "real"):
		return isStatus(n.args[0])
	case n.kind == concatNode:
		varying := slices.DeleteFunc(slices.Clone(n.args), func(arg *node) bool { return arg.compiled.constant })
		return len(varying) == 1 && isStatus(varying[0])
	}
	return n.is(statusVariable)
}

func appendLeading(literals []string, n *node) []string {
	switch {
	case n.compiled.constant:
		return append(literals, n.compiled.value.Text())
	case n.kind == conditionalNode:
		return appendLeading(appendLeading(literals, n.args[1]), n.args[2])
	case n.kind == callNode && n.text == "match_replace":
		return appendLeading(appendLeading(literals, n.args[0]), n.args[2])
	case n.kind == callNode:
		return appendLeading(literals, n.args[0])
	case n.kind == concatNode:
		// Any term but a constant may come out empty.
		for _, arg := range n.args {
			literals = appendLeading(literals, arg)
			if arg.compiled.value.Text() != "" {
				break
			}
		}
	}
	return literals
}

// requestParts returns the largest subtrees that read the request and not the response.
func requestParts(n *node) (parts []*node, readsResponse bool) {
	readsResponse = n.kind == variableNode && n.variable.response
	for _, arg := range n.args {
		more, reads := requestParts(arg)
		if parts == nil {
			parts = more
		} else {
			parts = append(parts, more...)
		}
		readsResponse = readsResponse || reads
	}
	if !readsResponse && !n.compiled.constant {
		parts = append(parts[:0], n)
	}
	return parts, readsResponse
}

// ReadsResponse returns the byte offset of the first resp.* variable, if any.
func (p *Program) ReadsResponse() (offset int, ok bool) {
	return max(p.facts.response, 0), p.facts.response >= 0
}

// Variables returns the NAME of each var.NAME that the expression reads.
func (p *Program) Variables() []string { return slices.Clone(p.facts.variables) }

// Reads returns the first place at which the expression reads each variable.
func (p *Program) Reads() []Read { return slices.Clone(p.facts.reads) }

// RequestParts returns the largest parts of the expression that read the request and not the
// response. Given one response, requests for which they all agree get the same result.
func (p *Program) RequestParts() []*Program {
	if p.facts.response < 0 && !p.root.constant {
		return []*Program{p}
	}
	return slices.Clone(p.facts.parts)
}

// NamesStatus reports whether the expression compares resp.status with a constant that holds this number.
// resp.status == 304 and string(resp.status) ~= '200|304' name 304, and resp.status != 200 does not.
func (p *Program) NamesStatus(status int) bool { return slices.Contains(p.facts.statuses, status) }

// MayBeginWith reports whether the expression's own text, as opposed to what it reads, can make the result begin with prefix.
func (p *Program) MayBeginWith(prefix string) bool {
	return slices.ContainsFunc(p.facts.leading, func(literal string) bool { return strings.HasPrefix(literal, prefix) })
}

// Warnings returns what is valid but cannot be meant, such as req.country == 'UK'.
func (p *Program) Warnings() []*Error {
	var warnings []*Error
	for _, warning := range p.facts.warnings {
		warnings = append(warnings, warning.in(p.source))
	}
	return warnings
}
