package e2e

import (
	"strconv"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"fingerpost/internal/test/testkit"
)

func TestAFileEditedWhileDescriptorsRanOutIsReadLater(t *testing.T) {
	t.Parallel()
	s := newSite(t, routerFiles, map[string]string{"fingerpost.yaml": routerFiles["fingerpost.yaml"] + "pid-file: pid\n"}).start()
	testkit.Eventually(t, "the pid file is there", func() bool { return s.read("pid") != "" })
	pid, err := strconv.Atoi(strings.TrimSpace(s.read("pid")))
	testkit.Must(t, err)
	var usual unix.Rlimit
	testkit.Must(t, unix.Prlimit(pid, unix.RLIMIT_NOFILE, nil, &usual))
	testkit.Must(t, unix.Prlimit(pid, unix.RLIMIT_NOFILE, &unix.Rlimit{Cur: 3, Max: usual.Max}, nil))
	s.write("east.json", advertisement("moved", westViewers))
	s.Await("change failed", "too many open files")
	testkit.Must(t, unix.Prlimit(pid, unix.RLIMIT_NOFILE, &usual, nil))
	s.awaitRedirect("192.0.2.7", "moved.dcdn.example.com")
	s.awaitAnswer("GET /metrics", "fingerpost_refused_changes 0")
}
