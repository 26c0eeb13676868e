//go:build real

package packaging

import (
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"

	"fingerpost/internal/test/testkit"
)

// inThrowawayRoot runs a script of testdata beside a clone, where its changes, processes and sockets reach nothing else.
// The script must run each of the commands. With systemd it is a service of a booted system.
func inThrowawayRoot(t *testing.T, clone, script string, commands []string, systemd bool) {
	t.Helper()
	dir := filepath.Dir(clone)
	testkit.Must(t, os.CopyFS(dir, os.DirFS("testdata")))
	testkit.WriteFile(t, filepath.Join(dir, "commands"), strings.Join(commands, "\n"))
	args := []string{"--mount", "--net", "--ipc", "--uts", "--pid", "--kill-child", "bash", "root.sh", testkit.Root(), script}
	if systemd {
		args = append(args, newCgroup(t))
	}
	testkit.Run(t, dir, "unshare", args...)
	if _, err := os.Stat(filepath.Join(dir, "passed")); err != nil {
		t.Fatalf("%s did not reach its end:\n%s", script, testkit.Run(t, dir, "tail", "--bytes=8000", "log"))
	}
	ran, _ := os.ReadFile(filepath.Join(dir, "ran"))
	for _, command := range commands {
		if !slices.Contains(strings.Split(string(ran), "\n"), command) {
			t.Errorf("%s did not run %s", script, command)
		}
	}
}

// needRoot skips a test that cannot have a throwaway root with these programs, before it builds anything.
func needRoot(t *testing.T, programs ...string) {
	if runtime.GOOS != "linux" || os.Geteuid() != 0 {
		testkit.Missing(t, "a throwaway root needs Linux, and root")
	}
	for _, program := range append(programs, "dig", "curl", "ip", "setpriv") {
		testkit.Need(t, program)
	}
}

// newCgroup makes a control group below the test's own, for a systemd to manage.
func newCgroup(t *testing.T) string {
	mount, _, _ := strings.Cut(testkit.Run(t, "", "findmnt", "--noheadings", "--types", "cgroup2", "--output", "TARGET"), "\n")
	_, own, _ := strings.Cut(testkit.ReadFile(t, "/proc/self/cgroup"), "0::")
	cgroup, err := os.MkdirTemp(filepath.Join(mount, strings.TrimSpace(own)), "fingerpost-test-")
	if err != nil {
		testkit.Missing(t, "cannot make a control group: "+err.Error())
	}
	t.Cleanup(func() {
		testkit.Eventually(t, "the control group is removed", func() bool {
			var dirs []string
			_ = filepath.WalkDir(cgroup, func(path string, entry fs.DirEntry, err error) error {
				if err == nil && entry.IsDir() {
					dirs = append(dirs, path)
				}
				return err
			})
			for _, dir := range slices.Backward(dirs) {
				_ = os.Remove(dir) // busy until its last process has gone
			}
			return len(dirs) == 0
		})
	})
	return cgroup
}
