package e2e

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"slices"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"fingerpost/internal/control/triggers"
	"fingerpost/internal/test/manual"
	"fingerpost/internal/test/testkit"
)

const triggerCommandType = "Content-Type: application/cdni; ptype=ci-trigger-command"

func triggerCommand(member, value string) string {
	return `{"` + member + `": ` + value + `, "cdn-path": ["AS64496:1"]}`
}

// trigger returns the route of the new status resource.
func (s *site) trigger(spec string) string {
	s.t.Helper()
	created := s.api("POST /v1/triggers", triggerCommand("trigger", spec), triggerCommandType).want(http.StatusCreated)
	equal(s.t, "Content-Type", created.header.Get("Content-Type"), "application/cdni; ptype=ci-trigger-status")
	path, absolute := strings.CutPrefix(created.header.Get("Location"), "http://"+s.admin)
	equal(s.t, "whether Location is absolute", absolute, true)
	return path
}

func (s *site) awaitTrigger(path string, want triggers.State) (status triggers.Status) {
	s.t.Helper()
	testkit.Eventually(s.t, "the trigger is "+string(want), func() bool {
		status = decode[triggers.Status](s.api("GET "+path, ""))
		return status.State == want || status.State.Finished()
	})
	equal(s.t, fmt.Sprint("the status, with errors ", status.Errors, ","), status.State, want)
	return status
}

func prepositionOf(paths ...string) string {
	return `{"type": "preposition", "content.urls": ["http://` + videoHost + strings.Join(paths, `", "http://`+videoHost) + `"]}`
}

func TestTriggerResourcesFollowRFC8007(t *testing.T) {
	t.Parallel()
	origin := newEditions(t)
	s := newSite(t, map[string]string{
		"fingerpost.yaml": strings.Replace(purgeConfig, "$ADMIN", "$ADMIN, token: operator", 1) + "  token: ucdn\n  cdn-id: AS64500:0\n",
		"hosts.json":      origin.hostIndex(),
	}).start()
	purge := triggerCommand("trigger", `{"type": "purge", "content.ccid": ["show"]}`)
	for _, route := range []string{"POST /v1/triggers", "GET /v1/triggers", "GET /v1/triggers/x", "DELETE /v1/triggers/x"} {
		s.api(route, purge).want(http.StatusUnauthorized)
	}
	s.token = "ucdn"
	s.api("POST /v1/triggers", purge, "Content-Type: text/plain").want(http.StatusUnsupportedMediaType)
	s.api("POST /v1/triggers", "{\n\"trigger\": 1}").want(http.StatusBadRequest, "/v1/triggers:2:12", "cdn-path")
	s.api("POST /v1/triggers", strings.Replace(purge, `"AS64496:1"`, `"AS64500:0", "AS64496:1"`, 1)).want(http.StatusForbidden, "looped")
	// Waiting for leave to send keeps the refusal from racing the upload.
	s.client.Transport.(*http.Transport).ExpectContinueTimeout = time.Minute
	s.api("POST /v1/triggers", strings.Repeat(" ", triggers.MaxCommandSize)+purge, "Expect: 100-continue").want(http.StatusRequestEntityTooLarge)

	complete := s.trigger(`{"type": "purge", "content.ccid": ["show"], "x-ticket": 7}`)
	failed := s.trigger(`{"type": "refresh", "content.ccid": ["show"]}`)
	origin.publish('a', make(chan struct{}))
	active := s.trigger(prepositionOf("/late"))
	s.awaitTrigger(active, triggers.Active)
	s.api("GET "+complete, "").want(http.StatusOK, `"status": "complete"`, `"x-ticket": 7`, `"ctime"`, `"mtime"`)
	s.api("GET "+failed, "").want(http.StatusOK, `"status": "failed"`, `"error": "eunsupported"`)

	listing := s.api("GET /v1/triggers", "")
	equal(t, "Content-Type", listing.header.Get("Content-Type"), "application/cdni; ptype=ci-trigger-collection")
	all := decode[triggers.Collection](listing)
	equal(t, "cdn-id and staleresourcetime", fmt.Sprint(all.CDNID, " ", all.Kept), "AS64500:0 86400")
	lists := func(link string, want ...string) {
		t.Helper()
		listed := decode[triggers.Collection](s.api("GET "+strings.TrimPrefix(link, "http://"+s.admin), "")).Triggers
		equal(t, link, strings.ReplaceAll(fmt.Sprint(listed), "http://"+s.admin, ""), fmt.Sprint(want))
	}
	lists(all.All, complete, failed, active)
	lists(all.Pending)
	lists(all.Active, active)
	lists(all.Complete, complete)

	unchanged := "If-None-Match: " + s.api("HEAD "+active, "").want(http.StatusOK).header.Get("ETag")
	s.api("GET "+active, "", unchanged).want(http.StatusNotModified)
	s.api("GET /v1/triggers", "", "If-None-Match: "+listing.header.Get("ETag")).want(http.StatusNotModified)
	for _, route := range []string{"PUT " + active, "POST " + active, "DELETE /v1/triggers", "DELETE /v1/triggers/failed"} {
		s.api(route, purge).want(http.StatusMethodNotAllowed)
	}

	s.api("POST /v1/triggers", triggerCommand("cancel", `["/v1/triggers/unknown"]`)).want(http.StatusNotFound)
	urls, _ := json.Marshal(all.Triggers)
	if r := s.api("POST /v1/triggers", triggerCommand("cancel", string(urls))); r.status != http.StatusAccepted {
		r.want(http.StatusOK)
	}
	s.awaitTrigger(active, triggers.Cancelled)
	s.api("GET "+active, "", unchanged).want(http.StatusOK, `"error": "ecanceled"`)
	lists(all.Failed, failed, active)

	s.api("DELETE "+failed, "").want(http.StatusNoContent)
	s.Stop(syscall.SIGKILL)
	s.client.CloseIdleConnections()
	s.start().api("GET "+failed, "").want(http.StatusNotFound)
	lists(all.All, complete, active)
}

func TestPrepositionFillsTheCacheAndNamesWhatFailed(t *testing.T) {
	t.Parallel()
	s, origin := startEditions(t)
	errs := s.awaitTrigger(s.trigger(prepositionOf("/small", "/missing", "/large")), triggers.Failed).Errors
	if len(errs) != 1 || errs[0].Code != triggers.EContent || !slices.Equal(errs[0].ContentURLs, []string{"http://" + videoHost + "/missing"}) {
		t.Errorf("the errors are %v", errs)
	}
	origin.publish('b', nil)
	s.purge("--preposition", videoHost+"/small", videoHost+"/large")
	s.wantEdition("a", view{"/small"}, view{"/large", "Range: bytes=-100"}, view{"/large"})
	equal(t, "what the origin was asked", origin.requests(), "")
}

func TestAnUnfinishedTriggerOutlivesItsProcess(t *testing.T) {
	t.Parallel()
	for _, signal := range []syscall.Signal{syscall.SIGKILL, syscall.SIGTERM, syscall.SIGUSR2} {
		t.Run(signal.String(), func(t *testing.T) {
			s, origin := startEditions(t)
			gate := make(chan struct{})
			origin.publish('a', gate)
			path := s.trigger(prepositionOf("/late"))
			origin.awaitRequest(t)
			origin.publish('b', nil)
			s.Stop(signal)
			s.client.CloseIdleConnections()
			if signal != syscall.SIGUSR2 {
				s.start()
			}
			s.awaitTrigger(path, triggers.Complete)
			origin.publish('c', nil)
			s.wantEdition("b", view{"/late"})
		})
	}
}

// linkedMetadata is a uCDN whose HostIndex links to a host's metadata. Both may be kept for an hour.
type linkedMetadata struct {
	mu     sync.Mutex
	origin *editions // nil for an outage
	asked  []string
}

func (m *linkedMetadata) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.origin == nil {
		w.WriteHeader(http.StatusBadGateway)
		return
	}
	body := `{"hosts": [{"host": "` + videoHost + `", "host-metadata": {"type": "MI.HostMetadata", "href": "http://` + r.Host + `/video"}}]}`
	if r.URL.Path == "/video" {
		body = `{"metadata": [{"generic-metadata-type": "MI.SourceMetadata",
			"generic-metadata-value": {"sources": [{"protocol": "http/1.1", "endpoints": ["` + m.origin.Listener.Addr().String() + `"]}]}}]}`
		m.asked = append(m.asked, "conditional="+strconv.FormatBool(r.Header.Get("If-None-Match") != ""))
	}
	w.Header().Set("Cache-Control", "max-age=3600, stale-if-error=3600")
	w.Header().Set("ETag", strconv.Quote(m.origin.Listener.Addr().String()))
	http.ServeContent(w, r, "", time.Time{}, strings.NewReader(body))
}

// use changes the origin, and returns how the link was asked for since the last change.
func (m *linkedMetadata) use(origin *editions) (asked string) {
	m.mu.Lock()
	defer m.mu.Unlock()
	asked, m.origin, m.asked = strings.Join(m.asked, ", "), origin, nil
	return asked
}

func TestMetadataTriggers(t *testing.T) {
	t.Parallel()
	a, b := newEditions(t), newEditions(t)
	b.publish('b', nil)
	metadata := &linkedMetadata{origin: a}
	uCDN := httptest.NewServer(metadata)
	defer uCDN.Close()
	s := newSite(t, map[string]string{"fingerpost.yaml": strings.Replace(purgeConfig, "hosts.json", uCDN.URL+"/hosts", 1)}).start()
	s.purge("--preposition", "--metadata", uCDN.URL+"/hosts", uCDN.URL+"/video")
	s.wantEdition("a", view{"/1"})

	metadata.use(b)
	s.purge("--invalidate", "--metadata", uCDN.URL+"/hosts", uCDN.URL+"/not-held")
	s.wantEdition("a", view{"/2"})
	s.purge("--invalidate", "--metadata", uCDN.URL+"/video")
	s.wantEdition("b", view{"/3"})
	equal(t, "the requests for an invalidated link", metadata.use(a), "conditional=true")
	s.purge("--metadata", "--pattern", uCDN.URL+"/v*")
	s.wantEdition("a", view{"/4"})
	equal(t, "the requests for a purged link", metadata.use(nil), "conditional=false")

	// What cannot be confirmed is out of use, even after a restart, until the uCDN is back.
	serves := func() bool {
		return s.request("GET", "http://$CACHE/4", "", "Host: "+videoHost).status == http.StatusOK
	}
	errs := s.awaitTrigger(s.trigger(`{"type": "invalidate", "metadata.patterns": [{"pattern": "*"}]}`), triggers.Failed).Errors
	if len(errs) != 1 || errs[0].Code != triggers.EMeta || !strings.Contains(errs[0].Description, "status 502") {
		t.Errorf("the errors are %v", errs)
	}
	equal(t, "whether the node serves", serves(), false)
	s.Stop(syscall.SIGKILL)
	s.client.CloseIdleConnections()
	s.start()
	equal(t, "whether the restarted node serves", serves(), false)
	metadata.use(a)
	testkit.Eventually(t, "the node serves again", serves)
}

func TestTheTriggersInTheDocsAreAccepted(t *testing.T) {
	t.Parallel()
	s, _ := startEditions(t)
	examples := manual.Texts(t)
	equal(t, "the number of examples", len(examples), 2)
	command, shown := examples[0], examples[1]
	s.api("POST /v1/triggers", command).want(http.StatusCreated)

	var want triggers.Status
	testkit.Must(t, json.Unmarshal([]byte(shown), &want))
	spec, _ := json.Marshal(want.Trigger)
	equal(t, "the errors", fmt.Sprint(s.awaitTrigger(s.trigger(string(spec)), want.State).Errors), fmt.Sprint(want.Errors))
}
