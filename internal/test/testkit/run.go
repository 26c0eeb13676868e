package testkit

import (
	"context"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"
)

// runTimeout is a guard against hanging. It allows for builds with nothing cached.
const runTimeout = 30 * time.Minute

// Run runs an outside program in dir, and returns its standard output. The test ends if it fails.
func Run(t testing.TB, dir, program string, args ...string) string {
	t.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), runTimeout)
	defer cancel()
	var complaints strings.Builder
	command := exec.CommandContext(ctx, Need(t, program), args...)
	command.Dir, command.Stderr, command.WaitDelay = dir, &complaints, time.Second
	command.Env = environment()
	output, err := command.Output()
	if err != nil {
		t.Fatalf("%s %q: %v\n%s%s", program, args, err, tail(string(output)), tail(complaints.String()))
	}
	return string(output)
}

// environment leaves out what the make that runs the tests would hand down to one that a test runs.
func environment() []string {
	return slices.DeleteFunc(os.Environ(), func(setting string) bool {
		name, _, _ := strings.Cut(setting, "=")
		return slices.Contains([]string{"MAKEFLAGS", "MAKELEVEL", "MFLAGS"}, name)
	})
}

// Shell is Run for a command line.
func Shell(t testing.TB, dir, line string) string {
	t.Helper()
	return Run(t, dir, "bash", "-eo", "pipefail", "-c", line)
}

// Clone returns a clone of the last commit, which is alone in a temporary directory.
func Clone(t testing.TB) string {
	t.Helper()
	clone := filepath.Join(t.TempDir(), "clone")
	Run(t, "", "git", "clone", "--quiet", "file://"+Root(), clone)
	return clone
}

func tail(output string) string { return output[max(len(output)-8000, 0):] }

// Isolated runs the test again in network and mount namespaces of its own, and reports whether this is that run.
func Isolated(t *testing.T) bool {
	const marker = "FINGERPOST_TEST_ISOLATED"
	if os.Getenv(marker) != "" {
		Run(t, "", "ip", "link", "set", "lo", "up")
		return true
	}
	unshare := []string{Need(t, "unshare"), "--map-root-user", "--net", "--mount"}
	if output, err := exec.Command(unshare[0], append(unshare[1:], "true")...).CombinedOutput(); err != nil {
		Missing(t, "cannot make namespaces: "+string(output))
	}
	Need(t, "ip")
	command := exec.Command(unshare[0], append(unshare[1:], os.Args[0], "-test.v", "-test.run=^"+t.Name()+"$")...)
	command.Env = append(os.Environ(), marker+"=1")
	output, err := command.CombinedOutput()
	t.Logf("%s", output)
	Must(t, err)
	return false
}
