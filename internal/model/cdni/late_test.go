package cdni

import (
	"slices"
	"strings"
	"testing"
)

func TestAnObjectThatCanDoOnlyPartOfItsJobDrawsAWarning(t *testing.T) {
	var (
		bypass = genericJSON("MI.CacheBypassPolicy", `{"bypass-cache": true}`)
		cors   = genericJSON(typeCrossOrigin, `{"allow-origin": {"allow-list": [{"pattern": "*"}], "wildcard-return": true}}`)
		acl    = genericJSON("MI.ProtocolACL", `{"protocol-acl": []}`)
	)
	for name, c := range map[string]struct {
		stage Stage
		rules []string
		want  string
	}{
		"a bypass by the URI":       {OriginResponse, []string{matchingJSON("req.uri == '/a'", bypass)}, "put it in client-request"},
		"a bypass by the response":  {OriginResponse, []string{matchingJSON("resp.h.x-private != nil", bypass)}, ""},
		"CORS by the URI":           {ClientResponse, []string{matchingJSON("req.uri == '/a'", cors)}, ""},
		"CORS by the response":      {ClientResponse, []string{matchingJSON("resp.status == 200", cors)}, "answers a preflight only after"},
		"a guard of every 200":      {ClientResponse, []string{matchingJSON("resp.status == 200", acl)}, ""},
		"a guard that a range gets": {ClientResponse, []string{matchingJSON("resp.status == 200", acl), matchingJSON("resp.status == 206")}, "name 206 here too"},
		"a guard that names both":   {ClientResponse, []string{matchingJSON("resp.status == 200 or resp.status == 206", acl)}, ""},
	} {
		got := warningsOf(t, hostMatchJSON("a.example", []string{anySource, stageJSON(c.stage, c.rules...)}))
		if c.want == "" && len(got) > 0 || c.want != "" && (len(got) != 1 || !strings.Contains(got[0], c.want)) {
			t.Errorf("%s: warnings = %q, want %q", name, got, c.want)
		}
	}
}

func TestARouterWarnsOfACrossOriginPolicyInEveryStage(t *testing.T) {
	cors := genericJSON(typeCrossOrigin, `{"allow-origin": {"allow-list": [{"pattern": "*"}], "wildcard-return": true}}`)
	for s := range stageCount {
		_, problems := ParseHostIndex(indexJSON(hostMatchJSON("a.example", []string{stageJSON(s, matchingJSON("true", cors))})), Options{Role: Router})
		var messages []string
		for _, d := range problems {
			messages = append(messages, d.Message)
		}
		if !slices.ContainsFunc(messages, func(m string) bool { return strings.Contains(m, "its redirects and preflights") }) {
			t.Errorf("in %s: %q", s, messages)
		}
	}
}
