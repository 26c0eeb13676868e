package cdni

import (
	"fmt"
	"strings"
	"testing"

	"fingerpost/internal/test/testkit"
)

func numbered(n int, item func(i int) string) (items []string) {
	for i := range n {
		items = append(items, item(i))
	}
	return items
}

func matchingJSON(expression string, objects ...string) string {
	return fmt.Sprintf(`{"match": {"expression": %q}, "stage-metadata": [{"generic-metadata": [%s]}]}`, expression, strings.Join(objects, ","))
}

func manyRules(n int, format string) string {
	return stageJSON(ClientRequest, numbered(n, func(i int) string { return matchingJSON(fmt.Sprintf(format, i)) })...)
}

// hugeOnceCompiled holds documents of about 1 MiB that would take gigabytes, or minutes.
func hugeOnceCompiled() map[string][]byte {
	repeats := strings.Repeat("(?:ab){1000}", 30)
	host := func(objects []string, paths ...string) []byte {
		return indexJSON(hostMatchJSON("a.example", append(objects, anySource), paths...))
	}
	paths := func(n int, object func(i int) string) []string {
		return numbered(n, func(i int) string { return pathJSON(fmt.Sprintf("/%d/*", i), []string{object(i)}) })
	}
	return map[string][]byte{
		"repeats":           host([]string{manyRules(2000, "req.uri ~= '%d"+repeats+"'")}),
		"unicode classes":   host([]string{manyRules(2000, `req.uri ~= '%d`+strings.Repeat(`\pL`, 100)+"'")}),
		"one-pass programs": host([]string{manyRules(8000, `req.uri ~= '^%d\pL{900}$'`)}),
		"folded ranges":     host([]string{manyRules(2000, `req.uri ~= '(?i)%d`+strings.Repeat(`[B-\x{1e942}]`, 30)+"'")}),
		"folded constants": host([]string{manyRules(2000,
			"match_replace('"+strings.Repeat("a", 200)+"', 'a', match_replace('%d"+strings.Repeat("a", 120)+"', 'a', '"+strings.Repeat("b", 120)+"')) == ''")}),
		"balancing patterns": host(nil, paths(2000, func(i int) string {
			return genericJSON("MI.LoadBalanceMetadata", fmt.Sprintf(`{"balance-algorithm": "content-hash", "balance-path-pattern": "%d%s"}`, i, repeats))
		})...),
		"rules times paths": host([]string{manyRules(5000, "req.uri == '/%d'")}, paths(4000, func(int) string { return variableJSON("a", "1") })...),
	}
}

func TestADocumentIsRefusedOnceItsBudgetIsSpent(t *testing.T) {
	if testing.Short() {
		t.Skip("each document is compiled up to its limit")
	}
	for name, document := range hugeOnceCompiled() {
		t.Run(name, func(t *testing.T) {
			p, root := begin(document, Options{})
			p.hostIndex(root)
			if list := p.diagnostics(); p.errors != 1 || !strings.Contains(list.Err().Error(), "would take more than their limit of") {
				t.Errorf("%d errors: %.500v", p.errors, list.Err())
			}
			if p.spent > 160<<20 {
				t.Errorf("%d MiB were spent on a document of %d KiB", p.spent>>20, len(document)>>10)
			}
		})
	}
}

func BenchmarkRefusalAtTheBudget(b *testing.B) {
	for name, document := range hugeOnceCompiled() {
		b.Run(name, func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				if index, _ := ParseHostIndex(document, Options{}); index != nil {
					b.Fatal("the document loaded")
				}
			}
		})
	}
}

func TestThousandsOfOrdinaryPatternsAreWithinTheBudget(t *testing.T) {
	mustIndex(t, hostMatchJSON("a.example", []string{anySource, manyRules(5000, `req.uri ~= '^/channel-%d/([^/]+)/(\d+)\.(ts|m4s)$'`)}))
}

func TestEachOfThousandsOfHostsMayHaveAPatternWithRepeats(t *testing.T) {
	if testing.Short() {
		t.Skip("the patterns take over 100 MiB")
	}
	document := indexJSON(numbered(2500, func(i int) string {
		match := fmt.Sprintf(`req.uri.path ~= '(?i)^/t%d/(vod|live)/[0-9a-f]{32}/[\w-]{1,64}\.(m3u8|mpd)$'`, i)
		return hostMatchJSON(fmt.Sprintf("h%d.example", i), []string{anySource, stageJSON(ClientRequest, matchingJSON(match))})
	})...)
	_, problems := ParseHostIndex(document, Options{})
	testkit.Must(t, problems.Err())
}

func TestPathsShareTheRulesThatTheyInherit(t *testing.T) {
	h := mustIndex(t, hostMatchJSON("a.example", []string{variableJSON("a", "1"), manyRules(3, "req.uri == '/%d'")}, labelledPath("/a/*"))).Hosts[0]
	if !sameGroups(h.Metadata.Rules(ClientRequest), h.Paths[0].Metadata.Rules(ClientRequest)) {
		t.Error("the path has a copy of the host's rules")
	}
}

func TestThePartsOfAKeyAreNotCompiledAgain(t *testing.T) {
	document := indexJSON(hostMatchJSON("a.example", []string{anySource, stageJSON(OriginResponse,
		matchingJSON(`resp.status == 200 and req.uri ~= '(?:ab){1000}'`))}))
	index, _ := ParseHostIndex(document, Options{})
	match := index.Hosts[0].Metadata.Rules(OriginResponse)[0][0].Match
	if size := testkit.AllocatedBytes(10, func() { match.RequestParts() }); size > 1000 || len(match.Parts) != 1 {
		t.Errorf("%d parts take %v bytes", len(match.Parts), size)
	}
}
