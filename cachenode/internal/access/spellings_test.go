package access

import (
	"fmt"
	"strings"
	"testing"

	"fingerpost/internal/model/cdni"
	"fingerpost/internal/test/testkit"
)

// denying returns a node whose host denies the paths that match any of the patterns.
func denying(t testing.TB, patterns ...string) *node {
	var paths []string
	for _, pattern := range patterns {
		paths = append(paths, fmt.Sprintf(`{"path-pattern": {"pattern": %q}, "path-metadata": {"metadata": [%s]}}`, pattern, locations()))
	}
	index, problems := cdni.ParseHostIndex(fmt.Appendf(nil, `{"hosts": [{"host": "tv.example", "host-metadata": {"metadata": [], "paths": [%s]}}]}`,
		strings.Join(paths, ",")), cdni.Options{})
	testkit.Must(t, problems.Err())
	return &node{index: index, now: now}
}

func TestRulesHoldUnderEachOriginsReading(t *testing.T) {
	n := denying(t, "/paid/hd/*", "*.key", "/new films/*", "/Été/*", "/docs/index.html")
	for want, uris := range map[Reason][]string{
		byLocation: {
			"/paid;a%2Fb/hd%2Fx", "/%2570aid/hd/x", "/paid%252Fhd/x", // Tomcat, and one server behind another
			"/paid./hd/x", "/paid%20/hd/x", "/a.key.", "/a.key%20.", "/a.key::$DATA", "/a.key%3A%3a%24data", // Windows
			"/paid::$INDEX_ALLOCATION/hd/x", "/paid:$i30:$INDEX_ALLOCATION/hd/x", "/(S(x))/paid/hd/x", `/paid.\hd\x`,
			"/new+films/x", "/%C3%A9t%C3%89/x", "/E%CC%81te%CC%81/x", // S3, Windows and macOS
			"/docs/", "/docs/.",
		},
		ambiguousPath: {
			"/PAIDFI~1/x", "/A~1.M3U", "/%u0070aid/hd/x", "/paid%c0%afhd/x",
			"/a%2Fb/../x/..%2Fpaid/hd/x", "/free/..%20/x", "/free/%252e%252e/x",
		},
		0: {
			"/", "/free/", "/free/a%20b+c.mp4", "/free/10:00:00.ts", "/free/a%2Fb;v=1", "/free/100%25.jpg", "/free/%C3%A9t%C3%A9.jpg",
			"/free/a/../b", "/~user/a", "/free/chunk~1080.m3u8", "/free/wait.../a(1).jpg", "/docs/a.html", "/free/%C0.jpg",
		},
	} {
		for _, uri := range uris {
			n.expect(t, request(uri), want)
		}
	}
}

func TestAnySpellingPassesWhereTheRulesDoNotDependOnThePath(t *testing.T) {
	for _, uri := range []string{"/PAIDFI~1/x", "/a/..%2Fb", "/%u0070"} {
		newNode(t, object("MI.Grouping", `{"ccid": "a"}`)).expect(t, request(uri), 0)
	}
}

func TestATokenOpensNoMoreThanItsExpressionUnderAnyReading(t *testing.T) {
	n := signedNode(t, signing)
	for _, c := range []struct {
		expression, path string
		want             Reason
	}{
		{`[^/]*`, "a%2Fb", wrongURI}, {`[^/]*`, "a%5Cb", wrongURI}, {`[^/]*`, `a\b`, wrongURI}, {`[^/]*`, "a%252fb", wrongURI},
		{`.*\\.jpg`, "film.mp4;.jpg", wrongURI}, {`.*\\.jpg`, "film.mp4%00.jpg", wrongURI}, {`[^/]*/[^/]*`, "/film.mp4", wrongURI},
		{`free/.*`, "free/%252e%252e/b", wrongURI}, {`free/.*`, "free/..%20/b", wrongURI},
		{`.*\\.jpg`, "a%2Fb;v=1//c.jpg", 0}, {`a%2Fb;v=1`, "a%2fb;v=1", 0}, {`[^/]*`, "a%20b", 0},
	} {
		token := sign(t, studioKey, `"cdniuc": "regex:http://tv\\.example/paid/`+c.expression+`"`)
		n.expect(t, request("/paid/"+c.path+"?"+parameter+token), c.want)
	}
}

func TestUsualEscapesAllocateNothing(t *testing.T) {
	if testkit.Race {
		t.Skip("the race detector empties pools at random")
	}
	n, v := denying(t, "/paid/*"), new(Visit)
	for _, uri := range []string{"/free/a%20b.ts", "/free/", "/free/a;v=1", "/free/%C3%A9.ts"} {
		r := request(uri)
		if allocations := testkit.Allocations(100, func() { n.begin(v, r) }); allocations != 0 || v.Denial != 0 {
			t.Errorf("%s: %v allocations; denial %q", uri, allocations, v.Denial)
		}
	}
}

const oddEnding = "/x%2Fy/.z;p/q%5Cr/s%00/"

func numbered(count int, format string) (patterns []string) {
	for i := range count {
		patterns = append(patterns, fmt.Sprintf(format, i))
	}
	return patterns
}

// costlyCases pair patterns with the paths that make the most work for them.
var costlyCases = []struct {
	name     string
	patterns []string
	path     string
	want     Reason
}{
	{"long and odd", numbered(100, "*/title-%d/*"), strings.Repeat("/a", 15_000) + oddEnding, ambiguousPath},
	{"long and plain", numbered(100, "*/title-%d/*"), strings.Repeat("/a", 15_000), 0},
	{"most readings", numbered(100, "*/title-%d/*"), strings.Repeat("/a", 900) + oddEnding, 0},
	{"near misses", numbered(100, "*%d"+strings.Repeat("a", 2_000)+"b*"), "/" + strings.Repeat("0123456789", 3_000), 0},
	{"endless near misses", []string{"*" + strings.Repeat("a", 2_000) + "b*"}, "/" + strings.Repeat("a", 30_000), costlyPath},
	{"anchors everywhere", numbered(1_000, "*/title-%d-/*"), "/" + strings.Repeat("-", 30_000), costlyPath},
	{"accents", numbered(100, "*/title-%d/*"), "/" + strings.Repeat("e\u0301", 10_000) + ";a/", 0},
	{"many patterns", numbered(20_000, "*/title-%d/*"), "/vod/2030/title-x/1080p/segment%20-000123.m4s", 0},
}

func TestWorkOnAPathIsBounded(t *testing.T) {
	for _, c := range costlyCases {
		if denying(t, c.patterns...).expect(t, request(c.path), c.want).Denial != c.want {
			t.Log(c.name)
		}
	}
}

func BenchmarkCostlyPath(b *testing.B) {
	for _, c := range costlyCases {
		n, v, r := denying(b, c.patterns...), new(Visit), request(c.path)
		b.Run(c.name, func(b *testing.B) {
			for b.Loop() {
				n.begin(v, r)
			}
		})
	}
}
