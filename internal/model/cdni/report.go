package cdni

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"fingerpost/internal/base/diag"
	"fingerpost/internal/base/jsontree"
)

// Place is where an element stands in its document.
type Place struct {
	diag.Position
	// Element is its JSON path.
	Element string
}

// reporter collects diagnostics, once each however many links lead to the same element.
type reporter struct {
	list             diag.List
	seen             map[diag.Diagnostic]bool
	errors, warnings int
}

// full reports whether more diagnostics of this severity would go unlisted.
func (r *reporter) full(warning bool) bool {
	if warning {
		return r.warnings > diag.MaxListed
	}
	return r.errors > diag.MaxListed
}

func (r *reporter) add(d diag.Diagnostic) {
	if r.full(d.Warning) || r.seen[d] {
		return
	}
	if r.seen == nil {
		r.seen = map[diag.Diagnostic]bool{}
	}
	r.seen[d] = true
	if d.Warning {
		r.warnings++
	} else {
		r.errors++
	}
	r.list.Add(d)
}

func (r *reporter) reportError(file string, err error) {
	if d, ok := errors.AsType[diag.Diagnostic](err); ok {
		r.add(d)
	} else if err != nil {
		r.add(diag.Diagnostic{Position: diag.Position{File: file}, Message: err.Error()})
	}
}

func (r *reporter) reportAt(warning bool, at Place, format string, args ...any) {
	r.add(diag.Diagnostic{Position: at.Position, Element: at.Element, Warning: warning, Message: fmt.Sprintf(format, args...)})
}

func (r *reporter) report(warning bool, v value, format string, args ...any) {
	if !r.full(warning) {
		r.reportAt(warning, v.place(), format, args...)
	}
}

func (r *reporter) errorf(v value, format string, args ...any) { r.report(false, v, format, args...) }

func (r *reporter) warnf(v value, format string, args ...any) { r.report(true, v, format, args...) }

// diagnostics returns all that was found, each file's in the order of its lines.
func (r *reporter) diagnostics() diag.List {
	sortByPlace(r.list)
	return r.list
}

// unsupported reports something that this node cannot enforce.
func (p *parser) unsupported(v value, format string, args ...any) {
	switch {
	case p.Role == Router:
		p.warnf(v, format+"; it is published unchanged", args...)
	case p.optional:
		p.warnf(v, format+"; it is not mandatory to enforce, and is skipped", args...)
	default:
		p.errorf(v, format, args...)
	}
}

func quote(s string) string { return strconv.Quote(jsontree.Clip(s)) }

// oneOf spells a list of choices for a message.
func oneOf(choices []string) string {
	last := len(choices) - 1
	if last == 0 {
		return choices[0]
	}
	return strings.Join(choices[:last], ", ") + " or " + choices[last]
}

func sortByPlace(list diag.List) {
	files := map[string]int{}
	for _, d := range list {
		if files[d.File] == 0 {
			files[d.File] = len(files) + 1
		}
	}
	// As unsigned numbers, unknown lines sort last.
	slices.SortStableFunc(list, func(a, b diag.Diagnostic) int {
		return cmp.Or(files[a.File]-files[b.File], cmp.Compare(uint(a.Line-1), uint(b.Line-1)), a.Column-b.Column)
	})
}
