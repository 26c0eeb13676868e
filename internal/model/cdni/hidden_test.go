package cdni

import (
	"fmt"
	"strings"
	"testing"

	"fingerpost/internal/test/testkit"
)

func pathJSON(pattern string, objects []string, paths ...string) string {
	return fmt.Sprintf(`{"path-pattern": {"pattern": %q}, "path-metadata": {"metadata": [%s], "paths": [%s]}}`,
		pattern, strings.Join(objects, ","), strings.Join(paths, ","))
}

func stageJSON(s Stage, rules ...string) string {
	return genericJSON(typeStages, fmt.Sprintf(`{%q: [%s]}`, s, strings.Join(rules, ",")))
}

func variableJSON(name, expression string) string {
	return genericJSON(typeSetVariable, fmt.Sprintf(`{"variable-name": %q, "variable-value": %q, "value-is-expression": true}`, name, expression))
}

// warningsOf returns the messages about a document that must load.
func warningsOf(t *testing.T, hosts ...string) (messages []string) {
	t.Helper()
	_, problems := ParseHostIndex(indexJSON(hosts...), Options{})
	testkit.Must(t, problems.Err())
	for _, d := range problems {
		messages = append(messages, d.Message)
	}
	return messages
}

func TestAPathThatHidesRulesDrawsOneWarningForEachHost(t *testing.T) {
	const (
		guard = `{"match": {"expression": "req.uri.path *= '*.bak'"}, "stage-metadata": [{"response-transform": {"synthetic": {"response-status": 403}}}]}`
		other = `{"stage-metadata": [{"response-transform": {"headers": {"delete": ["Server"]}}}]}`
	)
	grouped := func(rule string) string {
		return genericJSON("MI.ClientRequestStage", `{"match-groups": [{"if-rule": `+rule+`}]}`)
	}
	guarded := stageJSON(ClientRequest, guard)
	for name, c := range map[string]struct{ above, own, want string }{
		"the same stage":          {guarded, stageJSON(ClientRequest, other), "client-request rules do not run"},
		"another stage":           {guarded, stageJSON(ClientResponse, other), "client-request rules do not run"},
		"no rules at all":         {guarded, genericJSON(typeStages, "{}"), "client-request rules do not run"},
		"a stage object":          {guarded, grouped(other), "client-request rules do not run"},
		"two stage objects":       {grouped(guard), grouped(other), "client-request rules do not run"},
		"a variable":              {variableJSON("a", "1"), variableJSON("b", "2"), `"var.a" is nil under this path`},
		"the rules are repeated":  {guarded, stageJSON(ClientRequest, other, strings.ReplaceAll(guard, ": ", ":\n")), ""},
		"the rules are inherited": {guarded, variableJSON("a", "1"), ""},
		"a stage object stays":    {grouped(guard), stageJSON(ClientResponse, other), ""},
		"a variable is set again": {variableJSON("a", "1"), variableJSON("a", "2"), ""},
	} {
		t.Run(name, func(t *testing.T) {
			paths := []string{pathJSON("/a/*", []string{c.own}), pathJSON("/b/*", []string{c.own})}
			got := warningsOf(t, hostMatchJSON("a.example", []string{anySource, c.above}, paths...),
				hostMatchJSON("nested.example", []string{anySource}, pathJSON("/*", []string{c.above}, paths...)))
			if c.want == "" && len(got) > 0 || c.want != "" && (len(got) != 2 || !strings.Contains(got[0], c.want) || !strings.Contains(got[1], c.want)) {
				t.Errorf("warnings = %q, want %q once for each host", got, c.want)
			}
		})
	}
}
