package testkit

import (
	"math/rand/v2"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"syscall"
	"testing"
)

// FreeAddr returns a loopback address whose port is free for TCP and UDP, and reserved for this test.
// Ports lie below the ephemeral range, and a file lock keeps test processes from picking the same one.
func FreeAddr(t testing.TB) string {
	t.Helper()
	dir := filepath.Join(os.TempDir(), "fingerpost-test-ports-"+strconv.Itoa(os.Getuid()))
	Must(t, os.MkdirAll(dir, 0o700))
	for range 1000 {
		port := strconv.Itoa(24000 + rand.IntN(8000))
		lock, err := os.OpenFile(filepath.Join(dir, port), os.O_CREATE|os.O_RDWR, 0o600)
		Must(t, err)
		if addr := "127.0.0.1:" + port; syscall.Flock(int(lock.Fd()), syscall.LOCK_EX|syscall.LOCK_NB) == nil && free(addr) {
			t.Cleanup(func() { lock.Close() })
			return addr
		}
		lock.Close()
	}
	t.Fatal("found no free port")
	return ""
}

// free holds off forks while it probes: a child would keep the probe's sockets open until its exec.
func free(addr string) bool {
	syscall.ForkLock.RLock()
	defer syscall.ForkLock.RUnlock()
	tcp, err := net.Listen("tcp", addr)
	if err != nil {
		return false
	}
	defer tcp.Close()
	udp, err := net.ListenPacket("udp", addr)
	return err == nil && udp.Close() == nil
}
