//go:build linux

package main

import (
	"encoding/json"
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
)

// Fingerpost has no switch for its counters, so their cost is measured against a build that leaves
// them out. counters lists the functions that count every answer, and a metric that each feeds.
var counters = []struct{ file, function, metric string }{
	{"dnsrr/tally.go", "count", "fingerpost_dns_responses_total"},
	{"internal/model/route/counts.go", "count", "fingerpost_router_decisions_total"},
	{"httprr/redirector.go", "Handle", "fingerpost_redirector_responses_total"},
	{"cachenode/account.go", "account", "fingerpost_cache_requests_total"},
}

func (l *lab) buildUnmetered() (string, error) {
	root, err := exec.Command("go", "list", "-m", "-f", "{{.Dir}}").Output()
	if err != nil {
		return "", fmt.Errorf("cannot find the source: %w", err)
	}
	replace := map[string]string{}
	for i, c := range counters {
		original := filepath.Join(strings.TrimSpace(string(root)), c.file)
		source, err := withoutCounting(original, c.function)
		if err != nil {
			return "", err
		}
		replace[original] = filepath.Join(l.dir, fmt.Sprint("unmetered", i, ".go"))
		if err := os.WriteFile(replace[original], source, 0o600); err != nil {
			return "", err
		}
	}
	overlay, _ := json.Marshal(map[string]map[string]string{"Replace": replace})
	path := filepath.Join(l.dir, "overlay.json")
	if err := os.WriteFile(path, overlay, 0o600); err != nil {
		return "", err
	}
	return l.build("unmetered", "-overlay", path)
}

// withoutCounting returns a Go file with each Add, add and Inc statement of a function made dead code.
func withoutCounting(path, function string) ([]byte, error) {
	source, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	file, err := parser.ParseFile(token.NewFileSet(), path, source, 0)
	if err != nil {
		return nil, err
	}
	var found []ast.Node
	for _, declaration := range file.Decls {
		if f, ok := declaration.(*ast.FuncDecl); ok && f.Name.Name == function {
			found = append(found, slices.DeleteFunc(slices.Collect(ast.Preorder(f)), func(n ast.Node) bool { return !counts(n) })...)
		}
	}
	if len(found) == 0 {
		return nil, fmt.Errorf("%s has no function %s that counts: update the list in bench/unmetered.go", path, function)
	}
	for _, n := range slices.Backward(found) {
		start, end := n.Pos()-file.FileStart, n.End()-file.FileStart
		source = slices.Concat(source[:start], []byte("if false {"), source[start:end], []byte("}"), source[end:])
	}
	return source, nil
}

func counts(n ast.Node) bool {
	if statement, ok := n.(*ast.ExprStmt); ok {
		if call, ok := statement.X.(*ast.CallExpr); ok {
			method, ok := call.Fun.(*ast.SelectorExpr)
			return ok && slices.Contains([]string{"Add", "add", "Inc"}, method.Sel.Name)
		}
	}
	return false
}

// checkUnmetered makes sure that the two servers differ as the row says.
func checkUnmetered(metered, unmetered *server) error {
	for _, s := range []*server{metered, unmetered} {
		metrics, err := s.get("/metrics")
		if err != nil {
			return err
		}
		total := 0.0
		for line := range strings.Lines(string(metrics)) {
			for _, c := range counters {
				if strings.HasPrefix(line, c.metric+"{") {
					value, _ := strconv.ParseFloat(strings.TrimSpace(line[strings.LastIndexByte(line, ' '):]), 64)
					total += value
				}
			}
		}
		if (total > 0) != (s == metered) {
			return fmt.Errorf("%s has counted %v answers", s.name, total)
		}
	}
	return nil
}
