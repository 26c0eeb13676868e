//go:build linux

package main

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strconv"

	"golang.org/x/sys/unix"
)

// A lab is the scratch directory, the two cores, and whatever the present row has started.
type lab struct {
	options
	ctx context.Context
	dir string
	// unmetered is a build that counts nothing.
	unmetered               string
	serverCore, clientsCore int
	origin                  *origin
	servers                 []*server
	addrs                   []netip.AddrPort
}

func newLab(ctx context.Context, o options, withUnmetered bool) (l *lab, err error) {
	l = &lab{options: o, ctx: ctx}
	l.dir, err = os.MkdirTemp("", "fingerpost-bench")
	if err != nil {
		return nil, err
	}
	if err = l.prepare(withUnmetered); err != nil {
		l.close()
		return nil, err
	}
	return l, nil
}

func (l *lab) prepare(withUnmetered bool) (err error) {
	for _, path := range []*string{&l.binary, &l.against} {
		if *path != "" {
			*path, err = filepath.Abs(*path)
			if err != nil {
				return err
			}
		}
	}
	if l.binary == "" {
		l.binary, err = l.build("fingerpost")
		if err != nil {
			return err
		}
	}
	if withUnmetered {
		l.unmetered, err = l.buildUnmetered()
		if err != nil {
			return err
		}
	}
	if err := l.pin(); err != nil {
		return err
	}
	l.origin, err = startOrigin()
	return err
}

func (l *lab) build(name string, flags ...string) (string, error) {
	path := filepath.Join(l.dir, name)
	command := exec.CommandContext(l.ctx, "go", slices.Concat([]string{"build", "-trimpath", "-o", path}, flags, []string{"fingerpost/cmd/fingerpost"})...)
	command.Env = append(os.Environ(), "CGO_ENABLED=0")
	if output, err := command.CombinedOutput(); err != nil {
		return "", fmt.Errorf("cannot build %s: %w\n%s", name, err, output)
	}
	return path, nil
}

// pin picks the last two cores that this process may use, and keeps all its threads to one of them.
func (l *lab) pin() error {
	var set unix.CPUSet
	if err := unix.SchedGetaffinity(0, &set); err != nil {
		return err
	}
	if set.Count() < 2 {
		return errors.New("two cores are needed: one for the server and one for its clients")
	}
	for core, left := 0, set.Count(); left > 0; core++ {
		if set.IsSet(core) {
			l.clientsCore, l.serverCore, left = l.serverCore, core, left-1
		}
	}
	set.Zero()
	set.Set(l.clientsCore)
	runtime.GOMAXPROCS(2) // The generator blocks in system calls, and the origin must run meanwhile.
	threads, err := os.ReadDir("/proc/self/task")
	for _, thread := range threads {
		id, _ := strconv.Atoi(thread.Name())
		err = errors.Join(err, unix.SchedSetaffinity(id, &set))
	}
	return err
}

// freeAddr returns a loopback address that is free for TCP and UDP, or the zero address, which no server accepts.
func (l *lab) freeAddr() netip.AddrPort {
	// These ports lie below those that the kernel gives to clients.
	for port := 5500 + os.Getpid()%40*100; port < 10_000; port++ {
		addr := netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, 0, 0, 1}), uint16(port))
		if !slices.Contains(l.addrs, addr) && isFree(addr) {
			l.addrs = append(l.addrs, addr)
			return addr
		}
	}
	return netip.AddrPort{}
}

func isFree(addr netip.AddrPort) bool {
	tcp, err := net.Listen("tcp", addr.String())
	if err != nil {
		return false
	}
	defer tcp.Close()
	udp, err := net.ListenPacket("udp", addr.String())
	return err == nil && udp.Close() == nil
}

// clear ends the row's servers and removes their files.
func (l *lab) clear() {
	for _, s := range slices.Backward(l.servers) {
		s.stop()
		os.RemoveAll(s.dir)
	}
	l.servers, l.addrs = nil, nil
}

func (l *lab) close() {
	l.clear()
	if l.origin != nil {
		l.origin.Close()
	}
	os.RemoveAll(l.dir)
}
