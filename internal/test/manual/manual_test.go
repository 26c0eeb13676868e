package manual

import (
	"io/fs"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"fingerpost/internal/test/testkit"
)

func unrun(examples []Example) []Example {
	return slices.DeleteFunc(examples, func(e Example) bool { return runnerOf(e) != "" })
}

func TestATestRunsEveryCommandAndBlock(t *testing.T) {
	for _, e := range unrun(All(t)) {
		t.Errorf("%s, under %q: no test in runners.go runs this %s:\n%s", e.Page, e.Heading, e.Kind, e.Text)
	}
}

func TestEveryRunnerExistsAndTakesItsExamples(t *testing.T) {
	test := regexp.MustCompile(`(?ms)^func (Test\w+)\(.*?^}$`)
	takes := map[string]bool{}
	testkit.Must(t, filepath.WalkDir(testkit.Root(), func(path string, _ fs.DirEntry, err error) error {
		if strings.HasSuffix(path, "_test.go") {
			for _, m := range test.FindAllStringSubmatch(testkit.ReadFile(t, path), -1) {
				takes[m[1]] = strings.Contains(m[0], "manual.Examples(t)") || strings.Contains(m[0], "manual.Texts(t)")
			}
		} else if filepath.Base(path) == ".tools" {
			return filepath.SkipDir
		}
		return err
	}))
	for _, r := range runners {
		if !takes[r.test] {
			t.Errorf("there is no test %s that asks for its examples", r.test)
		}
	}
}

func TestWhatNoTestRunsIsNoticed(t *testing.T) {
	for page, want := range map[string]int{
		"Run `make release`.":                           1,
		"Run `frobnicate\n--all`, then `./go.sh now`.":  2,
		"| `FAST=1 make` | `fingerpost check -c x` |":   2,
		"```sh\nmake demo # run\nrm -r state\n```":      1,
		"```toml\na = 1\n```\n\n```\nplain\n```":        2,
		"```text\nls -l\n```\n\n```text\na ─▶ b\n```":   1,
		"```json\n{}\n```":                              1,
		"- A list\n\n  ~~~ini\n  a=1\n  ~~~":            1,
		"Text\n\n    indented --code\n":                 1,
		"`Age: 0`, `a or b`, `req.uri == '/'`, `state`": 0,
	} {
		if got := unrun(parse("docs/new.md", page)); len(got) != want {
			t.Errorf("%q has %d examples that no test runs, want %d: %q", page, len(got), want, got)
		}
	}
}
