package e2e

import (
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"fingerpost/internal/test/testkit"
)

func (s *site) awaitRedirect(viewer, target string) {
	s.t.Helper()
	testkit.Eventually(s.t, viewer+" is sent to "+target, func() bool { return s.redirect(viewer, "/") == "http://"+target+"/" })
}

func TestRoutesByDNSAndByRedirectUntilTerminated(t *testing.T) {
	t.Parallel()
	s := newSite(t, routerFiles).start()
	s.api("GET /healthz", "").want(http.StatusOK)
	equal(t, "the CNAME inside the footprint", s.cname("192.0.2.0/24"), "east.dcdn.example.com.")
	equal(t, "the CNAME outside it", s.cname("203.0.113.0/24"), "fallback.ucdn.example.com.")
	equal(t, "Location", s.redirect("192.0.2.7", "/a//b%2F?b=2&a="), "http://east.dcdn.example.com/a//b%2F?b=2&a=")
	s.api("GET /v1/explain?client=192.0.2.7&url=http://"+videoHost+"/a", "").want(http.StatusOK, "http://east.dcdn.example.com/a")
	equal(t, "the exit code", s.Stop(syscall.SIGTERM), 0)
}

func TestReloadByRouteAndBySignal(t *testing.T) {
	t.Parallel()
	s := newSite(t, routerFiles, map[string]string{"west.json": advertisement("west", "192.0.2.0/24")}).start()
	s.write("fingerpost.yaml", routerConfig+"    - {name: west, advertisement: west.json}\n")
	s.api("POST /v1/reload", "").want(http.StatusOK)
	equal(t, "the CNAME", s.cname("192.0.2.0/24"), "west.dcdn.example.com.")
	s.write("fingerpost.yaml", routerFiles["fingerpost.yaml"])
	s.Signal(syscall.SIGHUP)
	s.awaitRedirect("192.0.2.7", "east.dcdn.example.com")
}

func TestChangedFileIsPickedUpEvenBesideABrokenOne(t *testing.T) {
	t.Parallel()
	s := newSite(t, routerFiles).start()
	s.write("ucdn.zone", "@ SOA broken\n")
	s.write("east.json", advertisement("moved", "192.0.2.0/24"))
	s.awaitRedirect("192.0.2.7", "moved.dcdn.example.com")
	s.Await("ucdn.zone:1")
	s.api("GET /metrics", "").want(http.StatusOK, "fingerpost_refused_changes 1")
	s.write("ucdn.zone", routerFiles["ucdn.zone"])
	testkit.Eventually(t, "the mended zone clears the failure", func() bool {
		return strings.Contains(s.api("GET /metrics", "").body, "fingerpost_refused_changes 0")
	})
}

func TestBrokenInputStopsAStartAndNotARunningServer(t *testing.T) {
	t.Parallel()
	config := routerFiles["fingerpost.yaml"]
	for _, c := range []struct{ name, file, content, want string }{
		{"configuration", "fingerpost.yaml", config + "trusted-proxys: 10.0.0.1\n", "fingerpost.yaml:9:1: "},
		{"zone", "ucdn.zone", routerFiles["ucdn.zone"] + "www A 192.0.2\n", "ucdn.zone:6"},
		{"advertisement", "east.json", advertisement("east", "192.0.2.0/33"), "east.json:4:"},
		{"metadata", "hosts.json", "{\n \"hosts\": [,]}", "hosts.json:2:12: "},
		{"database", "fingerpost.yaml", config + "geo: half.mmdb\n", "half.mmdb"},
		{"log path", "fingerpost.yaml", config + "log: {access: east.json/access.log}\n", "fingerpost.yaml:9:"},
	} {
		t.Run(c.name, func(t *testing.T) {
			s := newSite(t, routerFiles, map[string]string{"half.mmdb": "\x00\x00\x01"}).start()
			s.write(c.file, c.content)
			refusal := s.api("POST /v1/reload", "").want(http.StatusInternalServerError, c.want)
			equal(t, "the type of the refusal", refusal.header.Get("Content-Type"), "application/problem+json")
			equal(t, "the CNAME", s.cname("192.0.2.0/24"), "east.dcdn.example.com.")
			s.Stop(syscall.SIGTERM)
			for _, command := range []string{"serve", "check"} {
				p := testkit.Start(t, s.dir, testkit.Binary(t), command, "-c", "fingerpost.yaml")
				equal(t, command+"'s exit code", p.ExitCode(), 1)
				p.Await(c.want)
			}
		})
	}
}

func TestReloadRefusesWhatOnlyARestartCanChange(t *testing.T) {
	t.Parallel()
	s := newSite(t, routerFiles).start()
	s.write("fingerpost.yaml", strings.Replace(routerFiles["fingerpost.yaml"], "$HTTP", "$TLS", 1))
	s.api("POST /v1/reload", "").want(http.StatusInternalServerError, "fingerpost.yaml:6:", "a reload cannot change listen")
	s.write("fingerpost.yaml", strings.Replace(routerFiles["fingerpost.yaml"], "$ADMIN", "$ADMIN, tls: {cert: a, key: b}", 1))
	s.api("POST /v1/reload", "").want(http.StatusInternalServerError, "fingerpost.yaml:2:", "a reload cannot change tls")
	s.awaitRedirect("192.0.2.7", "east.dcdn.example.com")
}

func TestPortInUseStopsTheStart(t *testing.T) {
	t.Parallel()
	s := newSite(t, routerFiles).start()
	second := testkit.Start(t, s.dir, testkit.Binary(t), "serve", "-c", "fingerpost.yaml")
	equal(t, "the exit code", second.ExitCode(), 1)
	second.Await("cannot listen on " + s.dns + ": address already in use")
}

func TestLogsShortenAddressesAndReopenOnHangup(t *testing.T) {
	t.Parallel()
	logs := "log: {format: json, access: access.log, queries: queries.log, shorten-addresses: true}\n"
	s := newSite(t, routerFiles, map[string]string{"fingerpost.yaml": routerFiles["fingerpost.yaml"] + logs}).start()
	awaitLine := func(file, text string) {
		t.Helper()
		testkit.Eventually(t, file+" holds "+text, func() bool { return strings.Contains(s.read(file), text) })
	}
	s.redirect("192.0.2.77", "/first")
	s.cname("192.0.2.77/32")
	awaitLine("access.log", "/first")
	awaitLine("queries.log", videoHost)
	for _, file := range []string{"access.log", "queries.log"} {
		if log := s.read(file); strings.Contains(log, "192.0.2.77") || !strings.Contains(log, "192.0.2.0") {
			t.Errorf("%s does not shorten the address: %s", file, log)
		}
	}
	testkit.Must(t, os.Rename(filepath.Join(s.dir, "access.log"), filepath.Join(s.dir, "access.log.1")))
	s.Signal(syscall.SIGHUP)
	s.Await(`"cause":"reload"`)
	s.redirect("192.0.2.77", "/second")
	awaitLine("access.log", "/second")
}
