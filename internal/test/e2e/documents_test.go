package e2e

import (
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"fingerpost/internal/test/testkit"
)

const pushEast = "PUT /v1/dcdns/east/advertisement"

func (s *site) awaitInDCDNs(text string) {
	s.t.Helper()
	testkit.Eventually(s.t, "/v1/dcdns shows "+text, func() bool { return strings.Contains(s.api("GET /v1/dcdns", "").body, text) })
}

func TestPushIsLiveAndOnDiskWhenAcknowledged(t *testing.T) {
	t.Parallel()
	s := newSite(t, routerFiles).start()
	s.api(pushEast, advertisement("pushed", "192.0.2.0/24"), "Content-Type: application/cdni; ptype=FCI.Advertisement").want(http.StatusOK)
	s.api("PUT /v1/metadata", hostIndex("127.0.0.1:9", videoHost, "new.ucdn.example.com"), "Content-Type: application/json").want(http.StatusOK)
	holds := func() {
		t.Helper()
		equal(t, "the CNAME", s.cname("192.0.2.0/24"), "pushed.dcdn.example.com.")
		published := s.api("GET /v1/metadata", "").want(http.StatusOK, "new.ucdn.example.com")
		equal(t, "the metadata's type", published.header.Get("Content-Type"), "application/cdni; ptype=MI.HostIndex")
		s.api("GET /v1/metadata", "", "If-None-Match: "+published.header.Get("ETag")).want(http.StatusNotModified)
	}
	holds()
	s.Stop(syscall.SIGKILL)
	s.start()
	holds()
	s.api("POST /v1/reload", "").want(http.StatusOK)
	holds()
	s.write("east.json", advertisement("edited", "192.0.2.0/24"))
	s.awaitRedirect("192.0.2.7", "edited.dcdn.example.com")
}

func TestPushIsToldOfAFootprintThatMatchesNobody(t *testing.T) {
	t.Parallel()
	s := newSite(t, routerFiles).start()
	byCountry := strings.Replace(advertisement("pushed", "us"), "ipv4cidr", "countrycode", 1)
	s.api(pushEast, byCountry).want(http.StatusOK, "needs each client's country")
}

func TestLargePushesOfOneDocumentAllTakeTheirTurn(t *testing.T) {
	t.Parallel()
	s := newSite(t, routerFiles).start()
	large := strings.Repeat(" ", 1<<20) + advertisement("large", "192.0.2.0/24")
	s.api(pushEast, large+"}").want(http.StatusBadRequest)
	var pushes sync.WaitGroup
	for range 8 {
		pushes.Go(func() {
			if r, err := send(s.client, "PUT", "http://"+s.admin+"/v1/dcdns/east/advertisement", large); err != nil || r.status != http.StatusOK {
				t.Errorf("status %d, %v: %s", r.status, err, r.body)
			}
		})
	}
	pushes.Wait()
	equal(t, "the CNAME", s.cname("192.0.2.0/24"), "large.dcdn.example.com.")
}

func TestRejectedPushChangesNothing(t *testing.T) {
	t.Parallel()
	s := newSite(t, routerFiles).start()
	s.api(pushEast, advertisement("bad", "192.0.2.0/33")).want(http.StatusBadRequest, `"line": 4`, "footprint-value[0]")
	s.api(pushEast, strings.Repeat("[", 1000)).want(http.StatusBadRequest, "64")
	s.api(pushEast, advertisement("bad", "192.0.2.0/24"), "Content-Type: text/html").want(http.StatusUnsupportedMediaType)
	s.api("PUT /v1/dcdns/nobody/advertisement", advertisement("bad", "192.0.2.0/24")).want(http.StatusNotFound)
	s.api("PUT /v1/metadata", "{\"hosts\": [\n{\"hots\": 1}]}").want(http.StatusInternalServerError, `"line": 2`, "hosts[0]")
	s.api("PUT /v1/metadata", hostIndex("127.0.0.1:9", "ns1.ucdn.example.com")).want(http.StatusInternalServerError, "ns1.ucdn.example.com")
	equal(t, "the CNAME", s.cname("192.0.2.0/24"), "east.dcdn.example.com.")
	s.Stop(syscall.SIGKILL)
	equal(t, "the CNAME after a restart", s.start().cname("192.0.2.0/24"), "east.dcdn.example.com.")
}

func TestPushThatCannotBeStoredIsNotAcknowledged(t *testing.T) {
	t.Parallel()
	s := newSite(t, routerFiles).start()
	s.write("state/documents", "a file where the directory should be")
	s.api(pushEast, advertisement("pushed", "192.0.2.0/24")).want(http.StatusServiceUnavailable, "state directory")
	equal(t, "the CNAME", s.cname("192.0.2.0/24"), "east.dcdn.example.com.")
}

func TestDrainHoldsAcrossARestart(t *testing.T) {
	t.Parallel()
	s := newSite(t, routerFiles).start()
	s.api("PUT /v1/dcdns/east/drain", "").want(http.StatusOK)
	equal(t, "the CNAME", s.cname("192.0.2.0/24"), "fallback.ucdn.example.com.")
	s.Stop(syscall.SIGKILL)
	equal(t, "the CNAME after a restart", s.start().cname("192.0.2.0/24"), "fallback.ucdn.example.com.")
	s.api("DELETE /v1/dcdns/east/drain", "").want(http.StatusOK)
	equal(t, "the CNAME after the drain", s.cname("192.0.2.0/24"), "east.dcdn.example.com.")
}

// publisher serves one document, which lives for a second. With none it answers 502.
type publisher struct {
	url      string
	document atomic.Pointer[string]
}

func newPublisher(t *testing.T, document string) *publisher {
	p := &publisher{}
	p.document.Store(&document)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Cache-Control", "max-age=1")
		if document := p.document.Load(); document != nil {
			_, _ = io.WriteString(w, *document)
		} else {
			w.WriteHeader(http.StatusBadGateway)
		}
	}))
	t.Cleanup(server.Close)
	p.url = server.URL
	return p
}

func TestPulledAdvertisementGoesStaleThenIsDropped(t *testing.T) {
	t.Parallel()
	east := newPublisher(t, advertisement("east", "192.0.2.0/24"))
	config := func(maxStale string) string {
		return routerConfig + "    - {name: east, advertisement: " + east.url + ", max-stale: " + maxStale + "}\n"
	}
	s := newSite(t, routerFiles, map[string]string{"fingerpost.yaml": config("1h")}).start()
	s.awaitRedirect("192.0.2.7", "east.dcdn.example.com")
	east.document.Store(nil)
	s.awaitInDCDNs(`"state": "stale"`)
	s.Stop(syscall.SIGKILL)
	equal(t, "the CNAME from the last good copy", s.start().cname("192.0.2.0/24"), "east.dcdn.example.com.")

	s.write("fingerpost.yaml", config("1ms"))
	s.api("POST /v1/reload", "").want(http.StatusOK)
	s.awaitInDCDNs(`"state": "dropped"`)
	equal(t, "the CNAME with no advertisement", s.cname("192.0.2.0/24"), "fallback.ucdn.example.com.")
	east.document.Store(new(advertisement("back", "192.0.2.0/24")))
	s.awaitRedirect("192.0.2.7", "back.dcdn.example.com")
}

func TestReloadsDoNotKeepAHangingDCDNsAdvertisementAlive(t *testing.T) {
	t.Parallel()
	var hangs atomic.Bool
	east := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if hangs.Load() {
			<-r.Context().Done()
			return
		}
		w.Header().Set("Cache-Control", "max-age=0")
		_, _ = io.WriteString(w, advertisement("east", "192.0.2.0/24"))
	}))
	t.Cleanup(east.Close)
	s := newSite(t, routerFiles, map[string]string{"fingerpost.yaml": routerConfig + "    - {name: east, max-stale: 1ms, advertisement: " + east.URL + "}\n"}).start()
	s.awaitRedirect("192.0.2.7", "east.dcdn.example.com")
	hangs.Store(true)
	// Each reload ends the pull long before it would time out.
	for range 3 {
		s.api("POST /v1/reload", "").want(http.StatusOK)
	}
	s.api("GET /v1/dcdns", "").want(http.StatusOK, `"state": "dropped"`, "had not answered")
	equal(t, "the CNAME", s.cname("192.0.2.0/24"), "fallback.ucdn.example.com.")
	hangs.Store(false)
	s.api("POST /v1/reload", "").want(http.StatusOK)
	s.awaitRedirect("192.0.2.7", "east.dcdn.example.com")
}

func TestPushHoldsUntilALaterPullSucceeds(t *testing.T) {
	t.Parallel()
	east := newPublisher(t, "")
	east.document.Store(nil)
	s := newSite(t, routerFiles, map[string]string{"fingerpost.yaml": routerConfig + "    - {name: east, advertisement: " + east.url + "}\n"}).start()
	s.api(pushEast, advertisement("pushed", "192.0.2.0/24")).want(http.StatusOK)
	s.Stop(syscall.SIGKILL)
	equal(t, "the CNAME", s.start().cname("192.0.2.0/24"), "pushed.dcdn.example.com.")
	east.document.Store(new(advertisement("pulled", "192.0.2.0/24")))
	s.awaitRedirect("192.0.2.7", "pulled.dcdn.example.com")
}

func TestOneDCDNsBadDocumentAffectsItAlone(t *testing.T) {
	t.Parallel()
	faulty := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch r.URL.Path {
		case "/broken":
			_, _ = io.WriteString(w, `{"capabilities": 7}`)
		case "/huge":
			w.Header().Set("Content-Length", "999999999999")
		case "/slow":
			<-r.Context().Done()
		default:
			http.NotFound(w, r)
		}
	}))
	t.Cleanup(faulty.Close)
	config := routerFiles["fingerpost.yaml"]
	for _, name := range []string{"broken", "huge", "slow", "absent"} {
		config += "    - {name: " + name + ", priority: 0, advertisement: " + faulty.URL + "/" + name + "}\n"
	}
	s := newSite(t, routerFiles, map[string]string{"fingerpost.yaml": config}).start()
	for _, shown := range []string{"/broken", "256 MiB", "status 404", `"state": "missing"`} {
		s.awaitInDCDNs(shown)
	}
	s.api(pushEast, advertisement("pushed", "192.0.2.0/24")).want(http.StatusOK)
	equal(t, "the CNAME", s.cname("192.0.2.0/24"), "pushed.dcdn.example.com.")
}

func TestNodeCallsBackWhenItsLimitsChangeAndWhenItDrains(t *testing.T) {
	t.Parallel()
	router := newSite(t, routerFiles, map[string]string{"fingerpost.yaml": routerConfig + "    - {name: east, token: shared}\n"}).start()
	config := func(limit string) string {
		return `admin: {listen: $ADMIN}
cache:
  listen: $CACHE
  token: shared
  metadata: http://` + router.admin + `/v1/metadata
  callback: http://` + router.admin + `/v1/dcdns/east/advertisement
  advertise:
    http-target: {host: node.dcdn.example.com}
    limits: {limit-type: egress, maximum-hard: ` + limit + "}\n"
	}
	node := newSite(t, map[string]string{"fingerpost.yaml": config("7000000")}).start()
	router.awaitRedirect("192.0.2.7", "node.dcdn.example.com")
	node.write("fingerpost.yaml", config("9000000"))
	node.api("POST /v1/reload", "").want(http.StatusOK)
	router.awaitInDCDNs("9000000")

	node.api("PUT /v1/drain", "").want(http.StatusOK)
	node.api("GET /healthz", "").want(http.StatusServiceUnavailable)
	router.awaitRedirect("192.0.2.7", "fallback.ucdn.example.com")
	node.api("DELETE /v1/drain", "").want(http.StatusOK)
	router.awaitRedirect("192.0.2.7", "node.dcdn.example.com")
	equal(t, "the exit code", node.Stop(syscall.SIGTERM), 0)
	router.awaitRedirect("192.0.2.7", "fallback.ucdn.example.com")
}
