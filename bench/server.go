//go:build linux

package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// A server is a program, its files, and the work that it is given.
type server struct {
	name string
	// In command and files, $DIR stands for the server's directory.
	command []string
	files   map[string]string
	addr    netip.AddrPort
	// admin is Fingerpost's admin listener.
	admin netip.AddrPort
	work  workload
	// scraped says that its metrics are read in every round.
	scraped bool

	dir     string
	began   time.Time
	pid     int
	exited  chan struct{}
	clients *generator
}

func (l *lab) install(s *server) (err error) {
	s.dir, err = os.MkdirTemp(l.dir, "server")
	if err != nil {
		return err
	}
	l.servers = append(l.servers, s)
	for name, content := range s.files {
		path := filepath.Join(s.dir, name)
		err = errors.Join(err, os.MkdirAll(filepath.Dir(path), 0o755), os.WriteFile(path, []byte(strings.ReplaceAll(content, "$DIR", s.dir)), 0o600))
		// Fingerpost reads a file again if it may have changed during the start.
		err = errors.Join(err, os.Chtimes(path, time.Time{}, time.Now().Add(-time.Minute)))
	}
	return err
}

func (s *server) launch(core int) error {
	program, err := exec.LookPath(s.command[0])
	if err != nil {
		if program, _ = exec.LookPath("/usr/sbin/" + s.command[0]); program == "" {
			return fmt.Errorf("%s is not installed: %w", s.name, err)
		}
	}
	output, err := os.Create(filepath.Join(s.dir, "output"))
	if err != nil {
		return err
	}
	defer output.Close()
	command := exec.Command("taskset", "-c", strconv.Itoa(core), program)
	for _, argument := range s.command[1:] {
		command.Args = append(command.Args, strings.ReplaceAll(argument, "$DIR", s.dir))
	}
	command.Dir, command.Stdout, command.Stderr = s.dir, output, output
	command.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pdeathsig: unix.SIGTERM}
	s.began = time.Now()
	if err := command.Start(); err != nil {
		return err
	}
	s.pid, s.exited = command.Process.Pid, make(chan struct{})
	go func() {
		_ = command.Wait()
		close(s.exited)
	}()
	return nil
}

// start runs an installed server, and returns once it has given a right answer.
func (l *lab) start(s *server) error {
	if err := s.launch(l.serverCore); err != nil {
		return err
	}
	return l.await(s, func() (err error) {
		s.clients.close()
		s.clients, err = dial(s.addr, s.work)
		if err == nil {
			_, err = s.clients.run(l.ctx, load{answers: 1})
		}
		return err
	})
}

// await repeats try until it succeeds, for up to a minute. A server may answer wrongly while it is still loading,
// so it is allowed 1,000 wrong answers; a port that is not open yet does not count as one.
func (l *lab) await(s *server, try func() error) error {
	for wrong := 0; ; {
		err := try()
		if !errors.Is(err, unix.ECONNREFUSED) {
			wrong++
		}
		if err == nil || wrong > 1000 || time.Since(s.began) > time.Minute || l.ctx.Err() != nil {
			return s.blame(err)
		}
		select {
		case <-s.exited:
			return s.blame(errors.New("it exited"))
		case <-time.After(5 * time.Millisecond):
		}
	}
}

// blame adds the end of the server's output to an error.
func (s *server) blame(err error) error {
	if err == nil {
		return nil
	}
	output, _ := os.ReadFile(filepath.Join(s.dir, "output"))
	return fmt.Errorf("%s: %w\n%s", s.name, err, output[max(0, len(output)-1000):])
}

func (s *server) stop() {
	s.clients.close()
	for _, pid := range family(s.pid) {
		_ = unix.Kill(pid, unix.SIGKILL)
	}
	if s.pid != 0 {
		<-s.exited
	}
	s.pid, s.clients = 0, nil
}

// family lists a process and its descendants, if it is running.
func family(pid int) (pids []int) {
	lists, _ := filepath.Glob(fmt.Sprintf("/proc/%d/task/*", pid))
	if len(lists) == 0 {
		return nil
	}
	pids = []int{pid}
	stats, _ := filepath.Glob("/proc/[0-9]*/stat")
	for _, path := range stats {
		stat, _ := os.ReadFile(path)
		// The state and the parent follow the name, which may hold anything.
		if fields := strings.Fields(string(stat[strings.LastIndexByte(string(stat), ')')+1:])); len(fields) > 1 && fields[1] == strconv.Itoa(pid) {
			child, _ := strconv.Atoi(filepath.Base(filepath.Dir(path)))
			pids = append(pids, family(child)...)
		}
	}
	return pids
}

// cpu is the time that all the server's processes have run, in user and kernel mode, to the nanosecond.
func (s *server) cpu() (total time.Duration) {
	const schedulerClock = 2 // as clock_getcpuclockid(3) encodes it
	for _, pid := range family(s.pid) {
		var t unix.Timespec
		if unix.ClockGettime(int32(^pid<<3|schedulerClock), &t) == nil {
			total += time.Duration(t.Nano())
		}
	}
	return total
}

// mebibytes reads a field of the process's status, such as VmRSS.
func (s *server) mebibytes(field string) (float64, error) {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", s.pid))
	_, value, _ := strings.Cut(string(status), field+":")
	var kibibytes float64
	_, scanErr := fmt.Sscan(value, &kibibytes)
	return kibibytes / 1024, cmp.Or(err, scanErr)
}

func (s *server) get(path string) ([]byte, error) {
	response, err := (&http.Client{Timeout: time.Minute}).Get("http://" + s.admin.String() + path)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return nil, fmt.Errorf("GET %s: %s", path, response.Status)
	}
	return io.ReadAll(response.Body)
}
