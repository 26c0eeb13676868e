//go:build real

package udp

import (
	"net"
	"os"
	"os/exec"
	"strconv"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"fingerpost/internal/testkit"
)

// isolate runs the test again in a network namespace that has only loopback, and reports whether this is that run.
func isolate(t *testing.T) bool {
	const marker = "FINGERPOST_TEST_ISOLATED"
	if os.Getenv(marker) != "" {
		fd, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM, 0)
		testkit.Must(t, err)
		defer unix.Close(fd)
		loopback, err := unix.NewIfreq("lo")
		testkit.Must(t, err)
		loopback.SetUint16(unix.IFF_UP)
		testkit.Must(t, unix.IoctlIfreq(fd, unix.SIOCSIFFLAGS, loopback))
		return true
	}
	again := exec.Command(os.Args[0], "-test.run=^"+t.Name()+"$")
	again.Env = append(os.Environ(), marker+"=1")
	again.SysProcAttr = &syscall.SysProcAttr{
		Cloneflags:  syscall.CLONE_NEWUSER | syscall.CLONE_NEWNET,
		UidMappings: []syscall.SysProcIDMap{{HostID: os.Getuid(), Size: 1}},
	}
	if out, err := again.CombinedOutput(); again.ProcessState == nil {
		testkit.Missing(t, "cannot make a network namespace: "+err.Error())
	} else if err != nil {
		t.Errorf("%v\n%s", err, out)
	}
	return false
}

func TestRealWildcardSocketsReplyFromTheAddressThatWasAsked(t *testing.T) {
	if !isolate(t) {
		return
	}
	for name, open := range transports {
		for _, c := range [][4]string{
			{"udp4", "0.0.0.0:0", "127.0.0.2", "127.0.0.1"}, {"udp", ":0", "127.0.0.2", "127.0.0.1"}, {"udp", ":0", "::1", "::1"}, {"udp6", "[::]:0", "::1", "::1"},
		} {
			socket := listen(t, c[0], c[1])
			// A connected socket takes replies from its peer only.
			client := dial(t, net.JoinHostPort(c[2], strconv.Itoa(socket.LocalAddr().(*net.UDPAddr).Port)))
			worker, err := serve(socket, whoAsked, open)
			testkit.Must(t, err)
			send(t, client, []byte("@"))
			if got := receive(t, client); got != "@"+c[3] {
				t.Errorf("%s, %v: the client was taken for %s", name, c, got)
			}
			worker.Stop()
		}
	}
}
