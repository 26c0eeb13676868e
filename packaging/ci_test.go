package packaging

import (
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"fingerpost/internal/test/manual"
	"fingerpost/internal/test/testkit"
)

// These commands run this test, so it cannot run them. It holds CI to running them, and to installing the packages that the docs list.
func TestCIRunsTheChecksInTheDocs(t *testing.T) {
	const ci = ".ci/run"
	path, err := exec.LookPath(filepath.Join(testkit.Root(), ci))
	testkit.Must(t, err)
	script := testkit.ReadFile(t, path)
	for _, shown := range manual.Texts(t) {
		switch {
		case shown == ci:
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
