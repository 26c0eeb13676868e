package zones

import (
	"strings"

	"fingerpost/internal/base/diag"
)

// A Problem is an error or a warning about a zone file.
type Problem struct {
	File string
	// Line and Column count from 1. They are 0 if the fault is not in one place.
	Line, Column int
	Reason       string
	// Warning says that the fault does not keep the zone from loading.
	Warning bool
}

// Error gives the problem as file:line:column: reason.
func (p Problem) Error() string {
	return diag.Diagnostic{Position: diag.Position{File: p.File, Line: p.Line, Column: p.Column}, Warning: p.Warning, Message: p.Reason}.Error()
}

// Problems is the error of Load: all that was found in a zone's files, warnings included.
type Problems []Problem

// Error gives one line for each problem.
func (ps Problems) Error() string {
	lines := make([]string, len(ps))
	for i, p := range ps {
		lines[i] = p.Error()
	}
	return strings.Join(lines, "\n")
}

func problemsOf(list diag.List) (problems Problems) {
	for _, d := range list {
		problems = append(problems, Problem{File: d.File, Line: d.Line, Column: d.Column, Reason: d.Message, Warning: d.Warning})
	}
	return problems
}
