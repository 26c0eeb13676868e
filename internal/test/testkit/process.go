package testkit

import (
	"errors"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"
)

// build makes the binary once for each test process. It is kept under .tools, where
// the go command finds it up to date, so that test packages do not each link it again.
// The compiler's profile is left out, since with it every package would be compiled a second time.
var build = sync.OnceValues(func() (string, error) {
	path, args := filepath.Join(Root(), ".tools", "test", "fingerpost"), []string{"build", "-buildvcs=false", "-pgo=off", "-ldflags=-w"}
	if Race {
		path, args = filepath.Join(Root(), ".tools", "race", "fingerpost"), append(args, "-race")
	}
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		return "", err
	}
	lock, err := os.Create(path + ".lock")
	if err != nil {
		return "", err
	}
	defer lock.Close()
	if err := syscall.Flock(int(lock.Fd()), syscall.LOCK_EX); err != nil {
		return "", err
	}
	command := exec.Command("go", append(args, "-o", path, "./cmd/fingerpost")...)
	command.Dir = Root()
	if output, err := command.CombinedOutput(); err != nil {
		return "", errors.Join(err, errors.New(string(output)))
	}
	// Reading the sources tells the test cache that results depend on them.
	return path, filepath.WalkDir(Root(), func(name string, entry fs.DirEntry, err error) error {
		if err == nil && entry.IsDir() && strings.HasPrefix(entry.Name(), ".") && name != Root() {
			return filepath.SkipDir
		}
		return nil
	})
})

// Binary returns the path of the real fingerpost, built from this tree. With -short it skips the test.
func Binary(t testing.TB) string {
	t.Helper()
	if testing.Short() {
		t.Skip("needs the built binary")
	}
	path, err := build()
	Must(t, err)
	return path
}

// Process is a program that a test started. It is killed, with its children, when the test ends.
type Process struct {
	*exec.Cmd
	t      testing.TB
	log    string
	exited chan struct{}
}

// Start runs a program in dir. Its output is shown if the test fails.
func Start(t testing.TB, dir, program string, args ...string) *Process {
	t.Helper()
	log, err := os.CreateTemp(t.TempDir(), "output")
	Must(t, err)
	defer log.Close()
	p := &Process{Cmd: exec.Command(program, args...), t: t, log: log.Name(), exited: make(chan struct{})}
	p.Dir, p.Stdout, p.Stderr, p.SysProcAttr = dir, log, log, &syscall.SysProcAttr{Setpgid: true}
	p.Env = append(environment(), "GORACE=atexit_sleep_ms=0")
	Must(t, p.Start())
	go func() {
		_ = p.Wait()
		close(p.exited)
	}()
	t.Cleanup(func() {
		_ = syscall.Kill(-p.Process.Pid, syscall.SIGKILL)
		<-p.exited
		output := p.Output()
		if strings.Contains(output, "DATA RACE") {
			t.Error("the race detector fired")
		}
		if t.Failed() {
			t.Logf("output of %s:\n%s", p.Args, tail(output))
		}
	})
	return p
}

// Serve runs `fingerpost serve` on dir's fingerpost.yaml, and waits until it serves. Its log level must be info.
func Serve(t testing.TB, dir string) *Process {
	t.Helper()
	p := Start(t, dir, Binary(t), "serve", "-c", "fingerpost.yaml")
	p.Await(`msg=serving`, `"msg":"serving"`)
	return p
}

// Output returns all that the process has printed.
func (p *Process) Output() string {
	output, _ := os.ReadFile(p.log)
	return string(output)
}

// Await waits until the process has printed any of the texts, and fails if it exits first.
func (p *Process) Await(texts ...string) {
	p.t.Helper()
	Eventually(p.t, "the process prints "+strconv.Quote(texts[0]), func() bool {
		exited, output := p.Exited(), p.Output()
		found := slices.ContainsFunc(texts, func(text string) bool { return strings.Contains(output, text) })
		if exited && !found {
			p.t.Fatalf("%s exited before it printed %q", p.Args, texts[0])
		}
		return found
	})
}

// Exited reports whether the process has ended.
func (p *Process) Exited() bool {
	select {
	case <-p.exited:
		return true
	default:
		return false
	}
}

// Signal sends a signal.
func (p *Process) Signal(signal syscall.Signal) {
	p.t.Helper()
	Must(p.t, p.Process.Signal(signal))
}

// Stop sends a signal, waits for the process to end, and returns its exit code.
func (p *Process) Stop(signal syscall.Signal) int {
	p.t.Helper()
	p.Signal(signal)
	return p.ExitCode()
}

// ExitCode waits for the process to end.
func (p *Process) ExitCode() int {
	p.t.Helper()
	Eventually(p.t, "the process exits", p.Exited)
	return p.ProcessState.ExitCode()
}
