package main

import (
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"time"

	"fingerpost/internal/test/testkit"
)

const (
	host     = "video.ucdn.example.com"
	fallback = "fallback.ucdn.example.com"
	patience = time.Minute
)

// network is the processes under test. East has a full disk, west gets killed, and isp has a capacity limit.
type network struct {
	binary, dir, source     string
	router, east, west, isp *process
	dns                     string
	fullDisk                string
	certificate             testkit.Certificate
	client                  *http.Client
	// nats is the URL of the server, if the processes are in clusters.
	nats string
}

// process is one `fingerpost serve`.
type process struct {
	name, listen, secure, admin string
	// wrapper is put before the command line. It must exec the rest, so that the process keeps its id.
	wrapper []string
	// alive is write-locked while the process is down, and read-locked by callers that need it to answer.
	alive   sync.RWMutex
	command *exec.Cmd
}

// lay chooses the processes' addresses and writes their files.
func (n *network) lay(rate int) error {
	addrs, err := freeAddrs(13)
	if err != nil {
		return err
	}
	named := func(name string, i int) *process {
		return &process{name: name, listen: addrs[i], secure: addrs[i+1], admin: addrs[i+2]}
	}
	n.router, n.east, n.west, n.isp = named("router", 0), named("east", 3), named("west", 6), named("isp", 9)
	n.dns, n.client = addrs[12], n.newClient(plain)
	n.certificate, err = testkit.SelfSigned(365*24*time.Hour, "127.0.0.1")
	if err != nil {
		return err
	}
	for name, content := range n.files(rate) {
		if err := os.WriteFile(filepath.Join(n.dir, name), []byte(content), 0o600); err != nil {
			return err
		}
	}
	return n.fillDisk()
}

func (n *network) processes() []*process { return []*process{n.router, n.east, n.west, n.isp} }

// freeAddrs stays below the ephemeral ports, so that no connection takes the port of a killed node.
func freeAddrs(count int) (addrs []string, err error) {
	for port := 10000 + rand.N(9000); len(addrs) < count; port++ {
		addr := fmt.Sprintf("127.0.0.1:%d", port)
		listener, err := net.Listen("tcp", addr)
		if err == nil {
			addrs = append(addrs, addr)
			listener.Close()
		} else if !errors.Is(err, syscall.EADDRINUSE) {
			return nil, err
		}
	}
	return addrs, nil
}

// fillDisk gives east a file system smaller than its cache, which only east can see. Where
// users may not make one, a limit on the size of files makes its larger writes fail instead.
func (n *network) fillDisk() error {
	disk := filepath.Join(n.dir, "east-disk")
	if err := os.Mkdir(disk, 0o700); err != nil {
		return err
	}
	n.fullDisk = "a tmpfs of 24 MiB under a cache of 64 MiB"
	n.east.wrapper = []string{"unshare", "--map-root-user", "--mount", "sh", "-c", `mount -t tmpfs -o size=24m soak "$0" && exec "$@"`, disk}
	if exec.Command(n.east.wrapper[0], slices.Concat(n.east.wrapper[1:], []string{"true"})...).Run() != nil {
		n.fullDisk = "a limit on the size of files, since this system allows no private tmpfs"
		n.east.wrapper = []string{"sh", "-c", `ulimit -f 500 && exec "$@"`, "sh"}
	}
	return nil
}

func (n *network) start() error {
	for _, p := range n.processes() {
		if err := n.launch(p); err != nil {
			return err
		}
	}
	for _, r := range []region{eastRegion, westRegion, ispRegion} {
		if err := n.awaitRouted(r); err != nil {
			return err
		}
	}
	return nil
}

func (n *network) launch(p *process) error {
	// The output goes through a pipe, because the limit on file size that fillDisk may set would cut a log file short.
	log, err := os.OpenFile(filepath.Join(n.dir, p.name+".log"), os.O_CREATE|os.O_WRONLY|os.O_APPEND, 0o600)
	if err != nil {
		return err
	}
	args := slices.Concat(p.wrapper, []string{n.binary, "serve", "-c", p.name + ".yaml"})
	command := exec.Command(args[0], args[1:]...)
	command.Dir, command.Stderr = n.dir, struct{ io.Writer }{log}
	if err := command.Start(); err != nil {
		return err
	}
	p.command = command
	return await(p.name+" is healthy", func() error {
		_, err := n.call(p, "GET /healthz", "")
		return err
	})
}

func (n *network) awaitRouted(r region) error {
	return await("the router uses "+r.name, func() error {
		target, _, err := resolve("udp", n.dns, r.subnet(0))
		if err == nil && target != r.name+dcdnDomain {
			err = fmt.Errorf("it answers %s", target)
		}
		return err
	})
}

func await(what string, try func() error) error {
	for deadline := time.Now().Add(patience); ; time.Sleep(20 * time.Millisecond) {
		if err := try(); err == nil {
			return nil
		} else if time.Now().After(deadline) {
			return fmt.Errorf("gave up waiting until %s: %w", what, err)
		}
	}
}

// reply is a successful answer of an admin route.
type reply struct{ body, location string }

// call uses an admin route, such as "GET /healthz".
func (n *network) call(p *process, route, body string) (reply, error) {
	method, path, _ := strings.Cut(route, " ")
	request, err := http.NewRequest(method, "http://"+p.admin+path, strings.NewReader(body))
	if err != nil {
		return reply{}, err
	}
	request.Header.Set("Content-Type", "application/json")
	response, err := n.client.Do(request)
	if err != nil {
		return reply{}, err
	}
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	if err == nil && response.StatusCode/100 != 2 {
		err = fmt.Errorf("%s on %s: status %d: %.300s", route, p.name, response.StatusCode, text)
	}
	return reply{string(text), response.Header.Get("Location")}, err
}

// stop ends a process as an operator would, and fails unless it was still running and exits 0.
func (p *process) stop() error {
	_ = p.command.Process.Signal(syscall.SIGTERM)
	timeout := time.AfterFunc(patience, func() { _ = p.command.Process.Kill() })
	defer timeout.Stop()
	if err := p.command.Wait(); err != nil {
		return fmt.Errorf("%s: %w", p.name, err)
	}
	return nil
}

func (p *process) kill() {
	if p.command != nil {
		_ = p.command.Process.Kill()
		_ = p.command.Wait()
	}
}

func (n *network) kill() {
	for _, p := range n.processes() {
		p.kill()
	}
}
