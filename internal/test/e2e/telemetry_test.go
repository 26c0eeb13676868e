package e2e

import (
	"context"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"
	"time"

	"fingerpost/internal/test/testkit"
)

// stub is a dCDN's admin listener whose answers a test sets, by path. It has a limit of 800 to 1000.
type stub struct {
	addr    string
	answers sync.Map
}

func newStub(t *testing.T, name string) *stub {
	s := new(stub)
	s.say("/healthz", "ok")
	s.say("/v1/telemetry", `{"east": {"egress": 10}}`)
	s.say("/v1/advertisement", strings.Replace(advertisement(name, "192.0.2.0/24"), "[{", `[
{"capability-type": "FCI.Telemetry", "capability-value": {"sources": [{"id": "east", "type": "generic", "metrics": [{"name": "egress"}]}]}},
{"capability-type": "FCI.CapacityLimits", "capability-value": {"limits": [
  {"limit-type": "egress", "maximum-soft": 800, "maximum-hard": 1000, "telemetry-source": {"id": "east", "metric": "egress"}}]}}, {`, 1))
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch answer, _ := s.answers.Load(r.URL.Path); answer {
		case "(hang)":
			<-r.Context().Done()
		case "(503)":
			w.WriteHeader(http.StatusServiceUnavailable)
		case "(endless)":
			for err := error(nil); err == nil; {
				_, err = w.Write(make([]byte, 1<<16))
			}
		default:
			_, _ = io.WriteString(w, answer.(string))
		}
	}))
	server.Config.BaseContext = func(net.Listener) context.Context { return t.Context() }
	server.Start()
	t.Cleanup(server.Close)
	s.addr = server.Listener.Addr().String()
	return s
}

func (s *stub) say(path, answer string) { s.answers.Store(path, answer) }

func routerOfStubs(t *testing.T, east, west *stub) *site {
	return newSite(t, routerFiles, map[string]string{
		"fingerpost.yaml": routerConfig + pulledFrom("east", 1, east.addr) + pulledFrom("west", 2, west.addr),
	})
}

func TestNonsenseTelemetryIsShownAndAffectsItsDCDNAlone(t *testing.T) {
	t.Parallel()
	east := newStub(t, "east")
	s := routerOfStubs(t, east, newStub(t, "west")).start()
	s.awaitRedirect("192.0.2.7", "east.dcdn.example.com")
	east.say("/v1/telemetry", `{"east": {"egress": 5000}}`)
	testkit.Eventually(t, "east is closed", func() bool { return s.dcdns()[0].Share == 0 })
	for answer, shown := range map[string]string{
		`<html>`:                      "not JSON",
		`{"east": {"egress": -5}}`:    "-5 is not a number",
		`{"east": {"egress": "NaN"}}`: `"NaN" is not a number`,
		`{"east": {}}`:                "does not have it",
		"(503)":                       "status 503",
		"(hang)":                      "in time",
		"(endless)":                   "1 MiB",
	} {
		east.say("/v1/telemetry", answer)
		testkit.Eventually(t, "/v1/dcdns shows "+shown, func() bool { return strings.Contains(s.dcdns()[0].Telemetry.Error, shown) })
		if d := s.dcdns()[0]; !d.Stale || d.Share != 0 {
			t.Errorf("after %s: %+v", answer, d)
		}
		s.awaitRedirect("192.0.2.7", "west.dcdn.example.com")
	}
	east.say("/v1/telemetry", "\ufeff"+`{"east": {"egress": "10"}}`+"\r\n")
	testkit.Eventually(t, "east is open", func() bool { return s.dcdns()[0].Share == 1 })
	equal(t, "the CNAME", s.cname("192.0.2.0/24"), "east.dcdn.example.com.")
}

func TestFirstAnswerAvoidsADCDNThatIsDownOrFull(t *testing.T) {
	t.Parallel()
	for _, fault := range [][2]string{{"/healthz", "(503)"}, {"/healthz", "(hang)"}, {"/v1/telemetry", `{"east": {"egress": 1000000}}`}} {
		east := newStub(t, "east")
		east.say(fault[0], fault[1])
		s := routerOfStubs(t, east, newStub(t, "west")).start()
		avoided := func(when string) {
			if got := s.cname("192.0.2.0/24"); got == "east.dcdn.example.com." {
				t.Errorf("with %v the first answer %s is %s", fault, when, got)
			}
		}
		avoided("after the start")
		s.api("POST /v1/reload", "").want(http.StatusOK)
		avoided("after a reload")
		s.write("fingerpost.yaml", strings.Replace(s.read("fingerpost.yaml"), "name: east", "name: added", 1))
		s.api("POST /v1/reload", "").want(http.StatusOK)
		avoided("after a reload that adds it")
		s.awaitRedirect("192.0.2.7", "west.dcdn.example.com")
	}
}

func TestProcessWithBothRolesReportsItsDCDNsUsageOnce(t *testing.T) {
	t.Parallel()
	onward := newStub(t, "onward")
	onward.say("/v1/telemetry", `{"east": {"egress": 700}}`)
	// Its own cache node is one of its dCDNs, with a limit that the other's usage alone would exceed.
	s := newSite(t, routerFiles, map[string]string{
		"fingerpost.yaml": routerConfig + pulledFrom("own", 1, "$ADMIN") + pulledFrom("onward", 2, onward.addr) + limitedNode("hosts.json", 500),
	}).start()
	testkit.Eventually(t, "the onward usage is reported", func() bool { return s.usage("egress") == 700 })
	since := time.Now()
	testkit.Eventually(t, "the router has read its own node a few times", func() bool {
		own := s.dcdns()[0]
		return len(own.Limits) > 0 && own.Telemetry.At.After(since.Add(time.Second))
	})
	equal(t, "the usage reported", s.usage("egress"), 700)
	equal(t, "the own node's usage", *s.dcdns()[0].Limits[0].Usage, 0)
}
