package compat

import (
	"io"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"testing"

	"fingerpost/internal/test/testkit"
)

var (
	routePattern = regexp.MustCompile(`^[A-Z]+ /\S*$`)
	wildcard     = regexp.MustCompile(`\{\w*\}`)

	typeLine = regexp.MustCompile(`(?m)^# TYPE (\w+) (\w+)$`)
	label    = regexp.MustCompile(`(\w+)="(?:[^"\\]|\\.)*"`)
)

// addRoutes lists those of the patterns, such as "PUT /v1/dcdns/{name}/drain", that the listener at url routes.
// It asks with a method that no route has, so that nothing is changed and the answer names the methods that work.
func (s surface) addRoutes(t testing.TB, url string, patterns []string) {
	for _, pattern := range patterns {
		pattern = wildcard.ReplaceAllString(pattern, "{}")
		method, path, _ := strings.Cut(pattern, " ")
		header, _ := ask(t, "PROBE", url+strings.NewReplacer("{}", "east", "{$}", "").Replace(path))
		if slices.Contains(strings.Split(header.Get("Allow"), ", "), method) {
			s.add("route "+pattern, "exists")
		}
	}
}

// routes returns the patterns of the routes in s.
func (s surface) routes() (patterns []string) {
	for f := range s {
		if pattern, ok := strings.CutPrefix(f.subject, "route "); ok {
			patterns = append(patterns, pattern)
		}
	}
	return patterns
}

// libraryMetrics stand for the collectors of the Prometheus library, whose other names follow its version and Go's.
var libraryMetrics = []string{"go_goroutines", "process_cpu_seconds_total"}

// addMetrics lists the metrics of a scrape. Labels are one fact, because a new label splits the series that queries select.
func (s surface) addMetrics(scrape string) {
	for _, m := range typeLine.FindAllStringSubmatch(scrape, -1) {
		name, kind := m[1], m[2]
		if !strings.HasPrefix(name, "fingerpost_") && !slices.Contains(libraryMetrics, name) {
			continue
		}
		s.add("metric "+name, kind)
		_, samples, _ := strings.Cut(scrape, m[0]+"\n")
		first, _, _ := strings.Cut(samples, "\n")
		var labels []string
		for _, l := range label.FindAllStringSubmatch(first, -1) {
			labels = append(labels, l[1])
		}
		slices.Sort(labels)
		s.add("metric "+name, "labels {"+strings.Join(labels, ", ")+"}")
	}
}

func ask(t testing.TB, method, url string) (http.Header, string) {
	t.Helper()
	request, err := http.NewRequestWithContext(t.Context(), method, url, nil)
	testkit.Must(t, err)
	response, err := http.DefaultTransport.RoundTrip(request)
	testkit.Must(t, err)
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	testkit.Must(t, err)
	return response.Header, string(body)
}
