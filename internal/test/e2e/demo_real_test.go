//go:build real

package e2e

import (
	"os"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"

	"fingerpost/internal/test/manual"
	"fingerpost/internal/test/testkit"
)

func TestRealDemoPrintsLinesThatWork(t *testing.T) {
	testkit.Need(t, "dig")
	testkit.Need(t, "curl")
	demo := testkit.Start(t, t.TempDir(), testkit.Binary(t), strings.Fields(manual.Texts(t)[0])[1:]...)
	demo.Await("Ctrl-C")
	printed := func(pattern string) []string {
		return regexp.MustCompile(`(?m)^ *`+pattern+`.*`).FindAllString(demo.Output(), -1)
	}
	run := func(line string) string { return testkit.Shell(t, "", line) }
	var targets []string
	for _, line := range printed("dig ") {
		targets = append(targets, strings.TrimSpace(run(line)))
	}
	if want := []string{"east.dcdn.example.com.", "west.dcdn.example.com.", "isp.dcdn.example.com."}; !slices.Equal(targets, want) {
		t.Errorf("dig gave %q, want %q", targets, want)
	}
	for _, status := range []string{"fwd=", "hit"} {
		want := regexp.MustCompile(`(?s)^HTTP/1.1 302 .*HTTP/1.1 200 .*Cache-Status: fingerpost; ` + status + `.*fetch number 1\.`)
		if output := run(printed(`curl -\w*L`)[0]); !want.MatchString(output) {
			t.Errorf("curl's output does not match %s:\n%s", want, output)
		}
	}
	if output := run(printed(`curl .*/v1/explain`)[0]); !strings.Contains(output, `"dcdn": "east"`) {
		t.Errorf("explain gave %s", output)
	}
	files := strings.TrimPrefix(printed("The configuration files are in ")[0], "The configuration files are in ")
	equal(t, "the exit code", demo.Stop(syscall.SIGINT), 0)
	if _, err := os.Stat(files); err == nil {
		t.Errorf("the demo left %s behind", files)
	}
}
