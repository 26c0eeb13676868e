package cdni

import (
	"fmt"
	"math/rand/v2"
	"net/url"
	"path"
	"slices"
	"strings"
	"testing"

	"fingerpost/internal/test/testkit"
)

var anySource = genericJSON(typeSources, `{"sources": [{"endpoints": ["o.example"], "protocol": "http/1.1"}]}`)

func hostMatchJSON(name string, objects []string, paths ...string) string {
	return fmt.Sprintf(`{"host": %q, "host-metadata": {"metadata": [%s], "paths": [%s]}}`, name, strings.Join(objects, ","), strings.Join(paths, ","))
}

// labelledPath is a PathMatch whose MI.Grouping is its pattern.
func labelledPath(pattern string, paths ...string) string {
	return fmt.Sprintf(`{"path-pattern": {"pattern": %q}, "path-metadata": {"metadata": [%s], "paths": [%s]}}`,
		pattern, genericJSON("MI.Grouping", fmt.Sprintf(`{"ccid": %q}`, pattern)), strings.Join(paths, ","))
}

func label(m *Metadata) string {
	if m.Grouping == nil {
		return ""
	}
	return m.Grouping.CCID
}

func indexJSON(hosts ...string) []byte {
	return []byte(`{"hosts": [` + strings.Join(hosts, ",\n") + `]}`)
}

func mustIndex(t testing.TB, hosts ...string) *HostIndex {
	t.Helper()
	index, problems := ParseHostIndex(indexJSON(hosts...), Options{})
	testkit.Must(t, problems.Err())
	return index
}

func TestLookupTakesTheFirstHostInAnySpelling(t *testing.T) {
	index := mustIndex(t, hostMatchJSON("a.example:8080", nil), hostMatchJSON("a.example", nil),
		hostMatchJSON("b.example:443", nil), hostMatchJSON("2001:db8::1", nil))
	for asked, want := range map[string]string{
		"a.example:8080": "a.example:8080", "A.Example.": "a.example", "a.example:81": "a.example", "a.example:": "a.example",
		"b.example": "b.example:443", "b.example:81": "", "[2001:DB8:0::1]:80": "[2001:db8::1]",
		"a.example:x": "", "": "", ":": "", "[": "", "c.example": "", strings.Repeat("a", 300): "",
	} {
		got := ""
		if h := index.Lookup([]byte(asked)); h != nil {
			got = h.Authority
		}
		if got != want {
			t.Errorf("%q finds %q, want %q", asked, got, want)
		}
	}
}

func TestAFallbackHasAnOwnerOnlyIfOneHostNamesIt(t *testing.T) {
	to := func(host string) []string { return []string{genericJSON("MI.FallbackTarget", `{"host": "`+host+`"}`)} }
	index := mustIndex(t, hostMatchJSON("a.example", to("own.example")), hostMatchJSON("b.example", to("shared.example")),
		hostMatchJSON("c.example", to("shared.example")), hostMatchJSON("own.example", nil))
	if owner, ok := index.Fallback([]byte("OWN.example:80")); !ok || owner != index.Hosts[0] || !index.Hosts[3].IsFallback {
		t.Errorf("own.example: %v, %v", owner, ok)
	}
	if owner, ok := index.Fallback([]byte("shared.example")); !ok || owner != nil {
		t.Errorf("shared.example: %v, %v", owner, ok)
	}
	if _, ok := index.Fallback([]byte("a.example")); ok || index.Hosts[0].IsFallback {
		t.Error("a.example is nobody's fallback")
	}
}

func TestTheFirstPathMatchesInEverySpelling(t *testing.T) {
	h := mustIndex(t, hostMatchJSON("a.example", nil,
		labelledPath("/paid/*", labelledPath("*.ts")), labelledPath("/paid/longer/*"), labelledPath("/a%20b/?"))).Hosts[0]
	for asked, want := range map[string]string{
		"/": "", "/paid": "", "/paid/longer/x": "/paid/*", "/PAID/x.TS": "*.ts", "/free/x.ts": "",
		"//paid/x": "/paid/*", "/free/../paid/x": "/paid/*", "/%70aid/x": "/paid/*", "/free/%2e%2E/paid/x": "/paid/*",
		"/paid%2Fx": "/paid/*", "/../paid/./x": "/paid/*", "/paid/../x": "", "/a%20b/%63": "/a%20b/?", "/a%20b/cd": "",
	} {
		if got := label(h.Match(asked)); got != want {
			t.Errorf("%s matches %q, want %q", asked, got, want)
		}
	}
	for _, asked := range []string{"/paid;v=1/x", `/free\..\paid\x`, "/free/..;/paid/x", "/paid/../x", "/paid//../x", "/a%2Fb/../paid/x"} {
		if !slices.ContainsFunc(slices.Collect(h.OtherReadings(asked, new(PathBudget))), func(m *Metadata) bool { return label(m) == "/paid/*" }) {
			t.Errorf("no reading of %s is under /paid/", asked)
		}
	}
}

func TestAFileKeepsItsRulesWhateverFollowsItsName(t *testing.T) {
	h := mustIndex(t, hostMatchJSON("a.example", nil, labelledPath("*.key"), labelledPath("/free/*"), labelledPath("*"))).Hosts[0]
	for _, asked := range []string{"/a.key/", "/a.key//", "/a.key/.", "/a.key/x/..", "/a.key%2f", `/a.key\`, "/a.key/;x", "/a.key%00.txt", "/free/a.key/"} {
		if !slices.ContainsFunc(slices.Collect(h.OtherReadings(asked, new(PathBudget))), func(m *Metadata) bool { return label(m) == "*.key" }) {
			t.Errorf("no reading of %s is a key", asked)
		}
	}
	for _, directory := range []string{"/", "/free/", "/free/a/"} {
		for m := range h.OtherReadings(directory, new(PathBudget)) {
			t.Errorf("%s is also read as %q", directory, label(m))
		}
	}
}

func TestTheUsualReadingAgreesWithTheStandardLibrary(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	pieces := []string{"/", "/", "a", "b", ".", "..", "%2e", "%2F", "%61", "%25"}
	for range 20_000 {
		asked := "/"
		for range random.IntN(9) {
			asked += pieces[random.IntN(len(pieces))]
		}
		decoded, _ := url.PathUnescape(asked)
		got := string(appendCanonical(nil, asked, 0))
		if want := path.Clean(decoded); strings.TrimSuffix(got, "/") != strings.TrimSuffix(want, "/") || isPlain(asked) && got != asked {
			t.Fatalf("%s is read as %s, want %s", asked, got, want)
		}
	}
}

func TestCacheKeys(t *testing.T) {
	for _, c := range []struct {
		cache, first, second string
		same                 bool
	}{
		{`{}`, "/a?x=1", "/a?x=2", false},
		{`{"include-query-strings": []}`, "/a?x=1", "/a", true},
		{`{"include-query-strings": ["id", "v"]}`, "/a?v=2&ID=1&x=1", "/a?%69d=1&v=2", true},
		{`{"include-query-strings": ["id"]}`, "/a?id=1&id=2", "/a?id=1", false},
		{`{"include-query-strings": ["id"]}`, "/a?id=1&idx=2", "/a?id=1", true},
		{`{"exclude-path-pattern": "/edge/*"}`, "/EDGE/a", "/edge/a", true},
		{`{"exclude-path-pattern": "/edge*"}`, "/edge/a", "/a", false},
		{`{"exclude-path-pattern": "/*/x/*"}`, "/a/x/bc", "/ab/x/c", false},
	} {
		cache := mustIndex(t, hostMatchJSON("a.example", []string{genericJSON("MI.Cache", c.cache)})).Hosts[0].Metadata.Cache
		key := func(uri string) string {
			path, query, _ := strings.Cut(uri, "?")
			return string(cache.AppendKey(nil, path, query))
		}
		if first, second := key(c.first), key(c.second); (first == second) != c.same {
			t.Errorf("with %s, %s has the key %q and %s has %q", c.cache, c.first, first, c.second, second)
		}
	}
}

func TestNeedsComeFromMandatoryObjectsAtEveryLevel(t *testing.T) {
	h := mustIndex(t, hostMatchJSON("a.example", []string{
		genericJSON(typeSourcesExtended, `{"load-balance": {"balance-algorithm": "ip-hash"}, "sources": [{"endpoints": ["o.example"],
			"protocol": "https/1.1", "acquisition-auth": {"auth-type": "MI.HeaderAuth", "auth-value": {"header-name": "A", "header-value": "b"}}}]}`),
		`{"generic-metadata-type": "MI.Cache", "generic-metadata-value": {}, "mandatory-to-enforce": false}`,
		genericJSON(typeStages, `{"client-request": [{"stage-metadata": {"request-transform": {}}}]}`),
	}, labelledPath("/a"))).Hosts[0]
	want := "[FCI.AcquisitionProtocol https/1.1 FCI.Metadata MI.Grouping FCI.Metadata MI.ProcessingStages FCI.Metadata MI.SourceMetadataExtended " +
		"FCI.AuthTypes HeaderAuth FCI.ProcessingStages RequestTransform FCI.SourceMetadataExtended ip-hash]"
	if got := fmt.Sprint(h.Needs); got != want {
		t.Errorf("needs are %s", got)
	}
}

func manyHosts(n int) []string {
	hosts := make([]string, n)
	for i := range hosts {
		paths := make([]string, 10)
		for j := range paths {
			paths[j] = fmt.Sprintf(`{"path-pattern": {"pattern": "/show%d/*"}, "path-metadata": {"metadata": [%s]}}`,
				j, genericJSON("MI.CachePolicy", fmt.Sprintf(`{"internal": %d, "external": "no-cache"}`, i+j)))
		}
		hosts[i] = hostMatchJSON(fmt.Sprintf("host%d.example", i), []string{anySource}, paths...)
	}
	return hosts
}

func TestFindingMetadataAllocatesNothing(t *testing.T) {
	index, name := mustIndex(t, manyHosts(3)...), []byte("Host2.example:8080")
	if n := testkit.Allocations(100, func() { index.Lookup(name).Match("/show9/a.ts") }); n != 0 {
		t.Errorf("%v allocations", n)
	}
}

func BenchmarkParseTenThousandHosts(b *testing.B) {
	document := indexJSON(manyHosts(10_000)...)
	b.ReportAllocs()
	for b.Loop() {
		_, problems := ParseHostIndex(document, Options{})
		testkit.Must(b, problems.Err())
	}
}

func BenchmarkLookup(b *testing.B) {
	for _, n := range []int{10, 10_000} {
		b.Run(fmt.Sprint(n, "-hosts"), func(b *testing.B) {
			index, name := mustIndex(b, manyHosts(n)...), fmt.Appendf(nil, "host%d.example", n-1)
			for b.Loop() {
				index.Lookup(name).Match("/show9/a.ts")
			}
		})
	}
}

func TestARouterWarnsOfWhatItWouldUseOutsideAStage(t *testing.T) {
	for name, value := range map[string]string{
		typeCrossOrigin: `{"allow-origin": {"allow-list": [{"pattern": "*"}], "wildcard-return": true}}`,
		typeFallback:    `{"host": "fallback.example"}`,
		typeServiceIDs:  `{"service-id": "gold"}`,
	} {
		warns := func(object string, role Role) bool {
			_, document := enclose(genericKind, []byte(object))
			index, problems := ParseHostIndex(document, Options{Role: role})
			if index == nil {
				t.Fatal(problems)
			}
			return strings.Contains(problems.Error(), "a router runs no stages, so this "+name)
		}
		plain := genericJSON(name, value)
		staged := genericJSON(typeStages, `{"client-request": [{"stage-metadata": {"generic-metadata": [`+plain+`]}}]}`)
		if got := [...]bool{warns(staged, Router), warns(plain, Router), warns(staged, CacheNode)}; got != [...]bool{true, false, false} {
			t.Errorf("%s: warnings in a stage, outside one, and on a cache node: %v", name, got)
		}
	}
}

func TestALocationRuleIsAsMandatoryAsItsACL(t *testing.T) {
	for _, mandatory := range []bool{true, false} {
		_, document := enclose(genericKind, fmt.Appendf(nil, `{"generic-metadata-type": "MI.LocationACL", "mandatory-to-enforce": %t,
			"generic-metadata-value": {"locations": [{"footprints": [{"footprint-type": "asn", "footprint-value": ["as64500"]}]}]}}`, mandatory))
		index, problems := ParseHostIndex(document, Options{})
		if index == nil || index.Locations[0].Mandatory != mandatory {
			t.Errorf("mandatory-to-enforce %t was not kept: %v", mandatory, problems)
		}
	}
}
