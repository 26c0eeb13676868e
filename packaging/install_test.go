//go:build real

package packaging

import (
	"context"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"fingerpost/internal/testkit"
)

// commandTimeout is a guard against hanging. It allows for a build with nothing cached.
const commandTimeout = 20 * time.Minute

func run(t *testing.T, dir, program string, args ...string) string {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), commandTimeout)
	defer cancel()
	command := exec.CommandContext(ctx, testkit.Need(t, program), args...)
	command.Dir, command.WaitDelay = dir, time.Second
	output, err := command.CombinedOutput()
	if err != nil {
		t.Fatalf("%s %s: %v\n%s", program, strings.Join(args, " "), err, output[max(len(output)-8000, 0):])
	}
	return string(output)
}

// newClone returns a directory that holds the test scripts, and the last commit in clone/.
func newClone(t *testing.T) (dir, clone string) {
	if runtime.GOOS != "linux" || os.Geteuid() != 0 {
		testkit.Missing(t, "a throwaway root needs Linux, and root")
	}
	for _, program := range []string{"dig", "curl", "ip", "setpriv"} {
		testkit.Need(t, program)
	}
	dir = t.TempDir()
	testkit.Must(t, os.CopyFS(dir, os.DirFS("testdata")))
	run(t, dir, "git", "clone", "--quiet", "file://"+testkit.Root(), "clone")
	return dir, filepath.Join(dir, "clone")
}

// inThrowawayRoot runs a script of testdata where its changes, processes and sockets reach nothing else.
func inThrowawayRoot(t *testing.T, dir, script string, cgroup ...string) {
	t.Helper()
	args := []string{"--mount", "--net", "--ipc", "--uts", "--pid", "--kill-child", "bash", "root.sh", testkit.Root(), script}
	run(t, dir, "unshare", append(args, cgroup...)...)
	if _, err := os.Stat(filepath.Join(dir, "passed")); err != nil {
		log, _ := os.ReadFile(filepath.Join(dir, "log"))
		t.Fatalf("%s did not reach its end:\n%s", script, log[max(len(log)-8000, 0):])
	}
}

func TestRealMakeInstallFromACloneRunsTheDemo(t *testing.T) {
	dir, clone := newClone(t)
	run(t, clone, "make")
	inThrowawayRoot(t, dir, "make-install.sh")
}

func TestRealInstalledDebRunsTheDemo(t *testing.T) {
	testkit.Need(t, "dpkg-deb")
	testkit.Need(t, "logrotate")
	dir, clone := newClone(t)
	run(t, clone, "make", "deb")
	run(t, filepath.Join(clone, "dist"), "sha256sum", "--check", "--strict", "SHA256SUMS")
	inThrowawayRoot(t, dir, "deb.sh")
}

func TestRealServiceReloadsRotatesAndUpgradesUnderSystemd(t *testing.T) {
	for _, program := range []string{"dpkg-deb", "logrotate", "systemd-nspawn"} {
		testkit.Need(t, program)
	}
	dir, clone := newClone(t)
	for name, version := range map[string]string{"old.deb": "v1.0.0-rc1", "new.deb": "v1.0.0"} {
		run(t, clone, "make", "deb", "VERSION="+version)
		run(t, clone, "sh", "-c", "mv dist/*.deb ../"+name)
	}
	inThrowawayRoot(t, dir, "service.sh", newCgroup(t))
}

// newCgroup makes a control group below the test's own, for a systemd to manage.
func newCgroup(t *testing.T) string {
	mount, _, _ := strings.Cut(run(t, "", "findmnt", "--noheadings", "--types", "cgroup2", "--output", "TARGET"), "\n")
	groups, err := os.ReadFile("/proc/self/cgroup")
	testkit.Must(t, err)
	_, own, _ := strings.Cut(string(groups), "0::")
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
