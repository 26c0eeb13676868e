package packaging

import (
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"fingerpost/internal/test/manual"
	"fingerpost/internal/test/testkit"
)

// The docs show commands such as make test, which this test cannot run because they run it. So it checks that
// .ci/run runs them, and that it installs the packages that the docs list.
func TestCIRunsTheChecksInTheDocs(t *testing.T) {
	const ci = ".ci/run"
	path, err := exec.LookPath(filepath.Join(testkit.Root(), ci))
	testkit.Must(t, err)
	script := testkit.ReadFile(t, path)
	for _, shown := range manual.Texts(t) {
		switch {
		case shown == ci:
		case shown == "make test-short": // a part of make test
		case strings.HasPrefix(shown, "make "):
			if !strings.Contains(script, "\n"+shown+"\n") {
				t.Errorf("%s does not run %s", ci, shown)
			}
		default:
			for name := range strings.FieldsSeq(shown) {
				if !slices.Contains(strings.Fields(script), name) {
					t.Errorf("%s does not install %s", ci, name)
				}
			}
		}
	}
}

// The go command passes when -run matches nothing, so a renamed test would drop out unnoticed.
func TestTheTestsThatTheMakefileNamesExist(t *testing.T) {
	makefile := testkit.ReadFile(t, filepath.Join(testkit.Root(), "Makefile"))
	runs := regexp.MustCompile(`-run '?([\w|]+)'? (\S+)`).FindAllStringSubmatch(makefile, -1)
	if len(runs) == 0 {
		t.Fatal("the Makefile names no test")
	}
	for _, run := range runs {
		files, err := filepath.Glob(filepath.Join(testkit.Root(), run[2], "*_test.go"))
		testkit.Must(t, err)
		for name := range strings.SplitSeq(run[1], "|") {
			declares := func(file string) bool { return strings.Contains(testkit.ReadFile(t, file), "\nfunc "+name+"(") }
			if !slices.ContainsFunc(files, declares) {
				t.Errorf("%s has no %s", run[2], name)
			}
		}
	}
}
