package cdni

import (
	"fmt"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"fingerpost/internal/test/testkit"
)

func TestARouterPublishesFilesFilledInAndUnknownObjectsUnchanged(t *testing.T) {
	dir := testkit.Dir(t, map[string]string{
		"host.json": `{"metadata": [{"type": "MI.Grouping", "href": "grouping.json"}, {"href": "https://mi.example/source"},
			{"generic-metadata-type": "MI.Watermark", "generic-metadata-value": {"href": "mark.json"}}]}`,
		"grouping.json": `{"ccid": "x"}`,
		"mark.json":     `{"Depth": 1.50}`,
	})
	document := indexJSON(`{"host": "a.example", "host-metadata": {"href": "host.json"}}`, hostMatchJSON("b.example", nil))
	index, problems := ParseHostIndex(document, Options{
		File: filepath.Join(dir, "hosts.json"), Role: Router,
		Fetch: func(string, string) ([]byte, error) { return []byte(anySource), nil },
	})
	testkit.Must(t, problems.Err())
	if len(problems) != 1 || !strings.Contains(problems[0].Message, "published unchanged") {
		t.Errorf("warnings: %v", problems)
	}
	want := `{"hosts":[
{"host":"a.example","host-metadata":{"metadata":[{"generic-metadata-type":"MI.Grouping","generic-metadata-value":{"ccid":"x"}},` +
		`{"href":"https://mi.example/source"},{"generic-metadata-type":"MI.Watermark","generic-metadata-value":{"Depth":1.50}}]}}
]}
`
	if got := string(index.Publish(func(h *Host) bool { return h.Name == "a.example" })); got != want {
		t.Errorf("published %s", got)
	}
}

func TestALinkIsFetchedOnceRelativeToItsDocument(t *testing.T) {
	var fetched []string
	link := `{"host": "%s", "host-metadata": {"href": "../parts/host"}}`
	_, problems := ParseHostIndex(indexJSON(fmt.Sprintf(link, "a.example"), fmt.Sprintf(link, "b.example")), Options{
		URL: "https://mi.example/v1/index",
		Fetch: func(url, payloadType string) ([]byte, error) {
			fetched = append(fetched, url, payloadType)
			return []byte(`{"metadata": []}`), nil
		},
	})
	testkit.Must(t, problems.Err())
	if got := fmt.Sprint(fetched); got != "[https://mi.example/parts/host MI.HostMetadata]" {
		t.Errorf("fetched %s", got)
	}
}

func TestALinkThatIsNotFetchedIsAWarning(t *testing.T) {
	_, problems := CheckDocument([]byte(hostMatchJSON("a.example", []string{`{"href": "https://mi.example/source"}`})),
		Options{Fetch: func(string, string) ([]byte, error) { return nil, ErrNotFetched }})
	if len(problems) != 1 || !problems[0].Warning || !strings.Contains(problems[0].Message, "not fetched") {
		t.Errorf("got %v", problems)
	}
}

// Each level links to the next many times over, so that a few small documents stand for a vast one.
func TestLinksAreBounded(t *testing.T) {
	for want, c := range map[string]struct{ levels, width, padding int }{
		"deeper than the limit of 16": {99, 1, 0},
		"256 MiB":                     {12, 9, 1 << 20},
	} {
		_, problems := CheckDocument([]byte(`{"host": "a.example", "host-metadata": {"href": "https://mi.example/0"}}`), Options{
			Fetch: func(url, _ string) ([]byte, error) {
				level, _ := strconv.Atoi(url[strings.LastIndexByte(url, '/')+1:])
				paths := strings.Repeat(fmt.Sprintf(`,{"path-pattern": {"pattern": "/a"}, "path-metadata": {"href": "%d"}}`, level+1), c.width)
				if level == c.levels {
					paths = " "
				}
				return fmt.Appendf(nil, `{"metadata": [], "paths": [%s]%s}`, paths[1:], strings.Repeat(" ", c.padding)), nil
			},
		})
		if !problems.HasErrors() || !strings.Contains(problems.Error(), want) {
			t.Errorf("want %q, got %v", want, problems)
		}
	}
}
