package e2e

import (
	"log/slog"
	"maps"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/prometheus/client_golang/prometheus"

	"fingerpost/internal/base/diag"
	"fingerpost/internal/control/config"
	"fingerpost/internal/control/system"
	"fingerpost/internal/test/manual"
	"fingerpost/internal/test/testkit"
)

// A release promises its keys, commands, flags, routes and metrics for good, so the docs must name each.

func allPages(t *testing.T) string {
	return strings.Join(slices.Collect(maps.Values(manual.Pages(t))), "\n")
}

// captures returns the first group of each match, of which there must be some.
func captures(t *testing.T, pattern, text string) (found []string) {
	t.Helper()
	for _, match := range regexp.MustCompile(pattern).FindAllStringSubmatch(text, -1) {
		found = append(found, match[1])
	}
	if found == nil {
		t.Fatalf("nothing matches %s", pattern)
	}
	return found
}

func TestEveryKeyIsInATableOfTheDocs(t *testing.T) {
	firstCells := strings.Join(captures(t, `(?m)^\|(.*?)\|`, allPages(t)), " ")
	var check func(section reflect.Type, path string)
	check = func(section reflect.Type, path string) {
		for section.Kind() == reflect.Pointer || section.Kind() == reflect.Slice {
			section = section.Elem()
		}
		if section.Kind() != reflect.Struct {
			return
		}
		for _, field := range reflect.VisibleFields(section) {
			if key, _, _ := strings.Cut(field.Tag.Get("key"), ","); key != "" {
				if !regexp.MustCompile("[`.]" + key + "[`.]").MatchString(firstCells) {
					t.Errorf("no table has %s", path+key)
				}
				check(field.Type, path+key+".")
			}
		}
	}
	check(reflect.TypeFor[config.Config](), "")
}

func TestEveryCommandAndFlagIsInTheDocs(t *testing.T) {
	help := func(arguments ...string) string {
		return testkit.Run(t, "", testkit.Binary(t), append(arguments, "--help")...)
	}
	docs := allPages(t)
	_, commands, _ := strings.Cut(help(), "Available Commands:")
	for _, command := range captures(t, `(?m)^  ([a-z]+) `, commands) {
		if command != "help" && !strings.Contains(docs, "fingerpost "+command) {
			t.Errorf("the docs lack the command %s", command)
		}
		for _, flag := range captures(t, `(?m)^ +(?:-\w, )?(--[a-z-]+)`, help(command)) {
			if !strings.Contains(docs, flag) {
				t.Errorf("the docs lack %s %s", command, flag)
			}
		}
	}
}

func TestEveryRouteIsOnThePageOfTheAPI(t *testing.T) {
	files, err := filepath.Glob(filepath.Join(testkit.Root(), "internal", "app", "admin", "*.go"))
	testkit.Must(t, err)
	var source []byte
	for _, file := range files {
		text, err := os.ReadFile(file)
		testkit.Must(t, err)
		source = append(source, text...)
	}
	for _, path := range captures(t, `s\.route(?:Taking)?\((?:takes.*}, )?"[A-Z]+ (/v1/[^"]*)"`, string(source)) {
		if !strings.Contains(manual.Pages(t)["docs/admin-api.md"], strings.ReplaceAll(path, "{name}", "NAME")) {
			t.Errorf("the page lacks %s", path)
		}
	}
}

// It asks the registry, since a scrape leaves out a metric that has no series yet.
func TestEveryMetricIsInTheDocs(t *testing.T) {
	s := formatSite(t, "a", "nats://$TLS", "$TLS")
	c, problems := config.Load(filepath.Join(s.dir, "fingerpost.yaml"))
	testkit.Must(t, problems.Err())
	registry := prometheus.NewRegistry()
	running, problems := system.New(t.Context(), c, nil, system.Options{
		Logger: slog.New(slog.DiscardHandler), Level: new(slog.LevelVar), Registerer: registry, Report: func(diag.List) {},
	})
	testkit.Must(t, problems.Err())
	defer running.Close()
	descriptions := make(chan *prometheus.Desc, 1000)
	registry.Describe(descriptions)
	close(descriptions)
	for description := range descriptions {
		name := captures(t, `fqName: "(\w+)"`, description.String())[0]
		// A table may give the start of its names once, in its head.
		prefix := captures(t, `^(fingerpost_[a-z]+_)`, name)[0]
		if !slices.ContainsFunc(slices.Collect(maps.Values(manual.Pages(t))), func(page string) bool {
			return strings.Contains(page, name) || strings.Contains(page, prefix+"…") && strings.Contains(page, "`"+name[len(prefix):]+"`")
		}) {
			t.Errorf("the docs lack %s", name)
		}
	}
}
