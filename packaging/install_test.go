//go:build real

package packaging

import (
	"fmt"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"fingerpost/internal/test/manual"
	"fingerpost/internal/test/testkit"
)

// build runs one of the commands in a new clone, outside the throwaway root, which has no Go. It returns the others.
func build(t *testing.T, command string, commands []string) (clone string, others []string) {
	at := slices.Index(commands, command)
	if at < 0 {
		t.Fatalf("the docs do not show %s", command)
	}
	clone = testkit.Clone(t)
	testkit.Shell(t, clone, command)
	return clone, slices.Delete(commands, at, at+1)
}

func TestRealMakeDemo(t *testing.T) {
	testkit.Need(t, "dig")
	for _, command := range manual.Texts(t) {
		clone := testkit.Clone(t)
		testkit.Run(t, clone, "make") // A first build may take longer than Await waits.
		t.Setenv("TMPDIR", t.TempDir())
		demo := testkit.Start(t, clone, "sh", "-c", command)
		demo.Await("Ctrl-C")
		if answer := testkit.Shell(t, "", regexp.MustCompile(`(?m)^ *dig .*`).FindString(demo.Output())); answer != "east.dcdn.example.com.\n" {
			t.Errorf("the first dig line printed %q", answer)
		}
	}
}

func TestRealMakeInstallFromACloneRunsTheDemoAndTheService(t *testing.T) {
	needRoot(t, "sudo", "logrotate", "systemd-nspawn")
	clone, commands := build(t, "make", manual.Texts(t))
	inThrowawayRoot(t, clone, "make-install.sh", commands, true)
}

func TestRealInstalledDebRunsTheDemo(t *testing.T) {
	needRoot(t, "dpkg-deb", "logrotate")
	clone, commands := build(t, "make deb", manual.Texts(t))
	inThrowawayRoot(t, clone, "deb.sh", commands, false)
}

func TestRealServiceReloadsRotatesAndUpgradesUnderSystemd(t *testing.T) {
	needRoot(t, "dpkg-deb", "logrotate", "script", "systemd-nspawn")
	clone := testkit.Clone(t)
	for name, version := range map[string]string{"old": "v1.0.0-rc1", "new": "v1.0.0"} {
		testkit.Shell(t, clone, fmt.Sprintf("make deb VERSION=%s; mkdir ../%s; mv dist ../%[2]s", version, name))
	}
	var commands []string
	for _, e := range manual.Examples(t) {
		if e.Kind == manual.Command {
			commands = append(commands, e.Text)
		} else {
			testkit.WriteFile(t, filepath.Join(clone, "..", "override.conf"), e.Text)
		}
	}
	inThrowawayRoot(t, clone, "service.sh", commands, true)
}

// This is the slowest test, since each platform is compiled from nothing.
func TestRealMakeDistBuildsEveryPlatform(t *testing.T) {
	needRoot(t, "dpkg-deb", "qemu-aarch64")
	clone, narrowed := build(t, "make dist", manual.Texts(t))
	wantPlatforms(t, clone, "darwin-amd64", "darwin-arm64", "linux-amd64", "linux-arm64")
	inThrowawayRoot(t, clone, "arm64.sh", nil, false)
	for _, command := range narrowed {
		testkit.Shell(t, clone, command)
		wantPlatforms(t, clone, regexp.MustCompile(`\w+-\w+`).FindAllString(command, -1)...)
	}
}

// wantPlatforms checks that dist holds what it should for these platforms, and nothing else.
func wantPlatforms(t *testing.T, clone string, platforms ...string) {
	t.Helper()
	dist, files := filepath.Join(clone, "dist"), 0
	for _, platform := range platforms {
		system, architecture, _ := strings.Cut(platform, "-")
		settings := testkit.Run(t, dist, "go", "version", "-m", "fingerpost-"+platform)
		for _, want := range []string{"GOOS=" + system, "GOARCH=" + architecture, "CGO_ENABLED=0", "-pgo="} {
			if !strings.Contains(settings, want) {
				t.Errorf("fingerpost-%s was not built with %s", platform, want)
			}
		}
		files++
		if system == "linux" {
			files++
			testkit.Shell(t, dist, fmt.Sprintf("dpkg-deb --fsys-tarfile *_%s.deb | tar -xO ./usr/bin/fingerpost | cmp - fingerpost-%s", architecture, platform))
		}
	}
	if sums := testkit.Run(t, dist, "sha256sum", "--check", "--strict", "SHA256SUMS"); strings.Count(sums, "\n") != files {
		t.Errorf("SHA256SUMS should list %d files:\n%s", files, sums)
	}
}
