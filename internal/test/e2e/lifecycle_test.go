package e2e

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"fingerpost/internal/test/testkit"
)

func TestTerminationFailsTheHealthCheckAndFinishesTransfers(t *testing.T) {
	t.Parallel()
	rest := make(chan struct{})
	origin := startOrigin(t, func(w http.ResponseWriter, r *http.Request) {
		_, _ = io.WriteString(w, "first half, ")
		w.(http.Flusher).Flush()
		select {
		case <-rest:
			_, _ = io.WriteString(w, "second half")
		case <-r.Context().Done():
		}
	})
	for _, c := range []struct{ timeout, want string }{{"1s", "first half, "}, {"1h", "first half, second half"}} {
		s := newSite(t, map[string]string{
			"hosts.json":      hostIndex(origin, videoHost),
			"fingerpost.yaml": "admin: {listen: $ADMIN}\ncache: {listen: $CACHE, metadata: hosts.json}\nshutdown: {timeout: " + c.timeout + "}\n",
		}).start()
		request, _ := http.NewRequest(http.MethodGet, "http://"+s.cache+"/film", nil)
		request.Host = videoHost
		response, err := s.client.Do(request)
		testkit.Must(t, err)
		s.Signal(syscall.SIGTERM)
		patient := c.timeout == "1h"
		if patient {
			testkit.Eventually(t, "/healthz fails", func() bool { return s.api("GET /healthz", "").status == http.StatusServiceUnavailable })
			close(rest)
		}
		body, err := io.ReadAll(response.Body)
		response.Body.Close()
		equal(t, "the body", string(body), c.want)
		equal(t, "the transfer ends well", err == nil, patient)
		equal(t, "the exit code", s.ExitCode(), 0)
	}
}

func TestSystemdHearsOfReadinessAndOfTheStop(t *testing.T) {
	// A socket's path is short, and a test's directory may be too long for one.
	dir, err := os.MkdirTemp("", "notify")
	testkit.Must(t, err)
	defer os.RemoveAll(dir)
	systemd, err := net.ListenPacket("unixgram", filepath.Join(dir, "socket"))
	testkit.Must(t, err)
	defer systemd.Close()
	t.Setenv("NOTIFY_SOCKET", systemd.LocalAddr().String())
	next := func() string {
		message := make([]byte, 100)
		testkit.Must(t, systemd.SetReadDeadline(time.Now().Add(time.Minute)))
		n, _, err := systemd.ReadFrom(message)
		testkit.Must(t, err)
		return string(message[:n])
	}
	s := newSite(t, routerFiles).start()
	equal(t, "the first message", next(), fmt.Sprintf("MAINPID=%d\nREADY=1", s.Process.Process.Pid))
	s.Signal(syscall.SIGTERM)
	equal(t, "the second message", next(), "STOPPING=1")
}

func (s *site) pid() int {
	pid, _ := strconv.Atoi(strings.TrimSpace(s.read("pid")))
	return pid
}

func (s *site) upgrade() {
	s.t.Helper()
	old := s.pid()
	testkit.Must(s.t, syscall.Kill(old, syscall.SIGUSR2))
	testkit.Eventually(s.t, "a new process takes over", func() bool { return s.pid() != old })
}

func TestFailedUpgradeLeavesTheOldProcessServing(t *testing.T) {
	t.Parallel()
	s := newSite(t, routerFiles).start()
	s.write("fingerpost.yaml", "broken: [")
	s.Signal(syscall.SIGUSR2)
	s.Await("the new process did not take over")
	s.api(pushEast, advertisement("pushed", "192.0.2.0/24")).want(http.StatusOK)
	equal(t, "the CNAME", s.cname("192.0.2.0/24"), "pushed.dcdn.example.com.")
}

func TestReloadsAndUpgradesUnderLoadLoseNothing(t *testing.T) {
	t.Parallel()
	const reloads, upgrades = 200, 5
	film := strings.Repeat("0123456789abcdef", 64<<10)
	var filmFetches atomic.Int64
	origin := startOrigin(t, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", "max-age=3600")
		if r.URL.Path == "/film" {
			filmFetches.Add(1)
			http.ServeContent(w, r, "", time.Unix(1e9, 0), strings.NewReader(film))
		} else {
			_, _ = io.WriteString(w, r.URL.Path)
		}
	})
	s := newSite(t, routerFiles, map[string]string{
		"hosts.json":      hostIndex(origin, videoHost),
		"fingerpost.yaml": routerFiles["fingerpost.yaml"] + "cache: {listen: $CACHE, metadata: hosts.json, disk: {path: cache, size: 256MiB}}\npid-file: pid\n",
	}).start()
	testkit.Eventually(t, "the PID file is written", func() bool { return s.pid() != 0 })
	s.request("GET", "http://$CACHE/film", "", "Host: "+videoHost).want(http.StatusOK)

	query := func(network string) func(int64) error {
		return func(int64) error {
			target, err := resolve(network, s.dns, "192.0.2.0/24")
			if err == nil && !strings.HasPrefix(target, "east") {
				err = fmt.Errorf("the CNAME is %s", target)
			}
			return err
		}
	}
	get := func(url string, status int, body string, headers ...string) error {
		r, err := send(s.client, "GET", url, "", append(headers, "Host: "+videoHost)...)
		if err == nil && (r.status != status || r.body != body) {
			err = fmt.Errorf("status %d with %d bytes", r.status, len(r.body))
		}
		return err
	}
	viewers := map[string]func(n int64) error{
		"DNS over UDP":                  query("udp"),
		"DNS over TCP":                  query("tcp"),
		"redirects":                     func(int64) error { return get("http://"+s.http, http.StatusFound, "") },
		"redirects on a new connection": func(int64) error { return get("http://"+s.http, http.StatusFound, "", "Connection: close") },
		"hits":                          func(int64) error { return get("http://"+s.cache+"/film", http.StatusOK, film) },
		"misses": func(n int64) error {
			return get(fmt.Sprint("http://", s.cache, "/", n), http.StatusOK, fmt.Sprint("/", n))
		},
	}
	ctx, stop := context.WithCancel(t.Context())
	var load sync.WaitGroup
	defer load.Wait()
	defer stop()
	answered := map[string]*atomic.Int64{}
	for name, view := range viewers {
		count := new(atomic.Int64)
		answered[name] = count
		load.Go(func() {
			for pace := time.Tick(5 * time.Millisecond); ctx.Err() == nil; <-pace {
				if err := view(count.Add(1)); err != nil {
					t.Errorf("%s: %v", name, err)
				}
			}
		})
	}
	for i := range reloads {
		name := "east" + strconv.Itoa(i)
		s.write("east.json", advertisement(name, "192.0.2.0/24"))
		s.api("POST /v1/reload", "", "Connection: close").want(http.StatusOK)
		equal(t, "the CNAME after a reload", s.cname("192.0.2.0/24"), name+".dcdn.example.com.")
		if i%(reloads/upgrades) == reloads/upgrades/2 {
			s.upgrade()
			testkit.Eventually(t, "the old process stops", func() bool { return strings.Count(s.Output(), "msg=stopped") > i/(reloads/upgrades) })
		}
	}
	stop()
	load.Wait()
	equal(t, "the number of processes", strings.Count(s.Output(), "msg=serving"), 1+upgrades)
	equal(t, "the number of fetches of the stored film", filmFetches.Load(), 1)
	for name, count := range answered {
		t.Logf("%s: %d answers", name, count.Load())
	}
}

func TestProcessThatIsItsOwnDCDNDoesNotWaitForTheRiseCount(t *testing.T) {
	t.Parallel()
	s := newSite(t, routerFiles, map[string]string{"fingerpost.yaml": routerConfig +
		"    - {name: east, advertisement: east.json, health: 'http://$ADMIN/healthz', poll: 1h}\ncache: {listen: $CACHE, metadata: hosts.json}\n",
	}).start()
	s.awaitRedirect("192.0.2.7", "east.dcdn.example.com")
}
