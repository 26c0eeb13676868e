package e2e

import (
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"

	"fingerpost/internal/test/testkit"
)

func TestARouteThatChangesSomethingRefusesWhatItWouldIgnore(t *testing.T) {
	t.Parallel()
	s := newSite(t, routerFiles, map[string]string{
		"fingerpost.yaml": routerFiles["fingerpost.yaml"] + "cache: {listen: $CACHE, metadata: hosts.json}\n",
	}).start()
	const purge = `{"trigger": {"type": "purge", "content.urls": ["http://` + videoHost + `/a"]}, "cdn-path": ["AS64496:1"]}`
	for route, body := range map[string]string{
		"PUT /v1/dcdns/east/drain": "", "DELETE /v1/dcdns/east/drain": "", "PUT /v1/drain": "", "DELETE /v1/drain": "",
		"POST /v1/reload": "", "DELETE /v1/triggers/1": "", "POST /v1/triggers": purge,
		"PUT /v1/metadata": `{"hosts": []}`, pushEast: advertisement("moved", "192.0.2.0/24"),
	} {
		for _, query := range []string{"?contry=br", "?country=br", "?dry-run=true", "?dry-run", "?a;b", "?%zz", "?role=cache&role=router", "?role="} {
			s.api(route+query, body).want(http.StatusBadRequest, "query", "nothing has changed")
		}
		if body == "" {
			s.api(route, `{"drained": false}`).want(http.StatusBadRequest, "takes no body")
		}
	}
	s.api("PUT /v1/metadata?rol=cache", `{"hosts": []}`).want(http.StatusBadRequest, `did you mean \"role\"`)
	drainInChunks := func(body string) int {
		request, err := http.NewRequest(http.MethodPut, "http://"+s.admin+"/v1/dcdns/east/drain", io.MultiReader(strings.NewReader(body)))
		testkit.Must(t, err)
		request.TransferEncoding = []string{"chunked"}
		response, err := s.client.Do(request)
		testkit.Must(t, err)
		response.Body.Close()
		return response.StatusCode
	}
	equal(t, "the status for a chunked body", drainInChunks("{}"), http.StatusBadRequest)

	s.api("GET /healthz", "").want(http.StatusOK)
	equal(t, "the CNAME", s.cname("192.0.2.0/24"), "east.dcdn.example.com.")
	equal(t, "the number of triggers", len(decode[struct{ Triggers []string }](s.api("GET /v1/triggers", "")).Triggers), 0)
	equal(t, "the status for no chunks", drainInChunks(""), http.StatusOK)
	equal(t, "the CNAME after the drain", s.cname("192.0.2.0/24"), "fallback.ucdn.example.com.")
}

// advertisementFor offers east's target for the given hosts only.
func advertisementFor(hosts ...string) string {
	return strings.Replace(advertisement("east", "192.0.2.0/24"), `"dns-target"`, `"redirecting-hosts": ["`+strings.Join(hosts, `", "`)+`"], "dns-target"`, 1)
}

// limitedRouter has the dCDN east, which may read only the hosts that are given, and west, which has a warning of its own.
func limitedRouter(t *testing.T, allowed string, hosts ...string) *site {
	s := newSite(t, routerFiles, map[string]string{
		"fingerpost.yaml": strings.Replace(routerConfig, "{listen: $ADMIN}", "{listen: $ADMIN, token: operator}", 1) +
			"    - {name: east, token: east, hosts: " + allowed + "}\n    - {name: west, advertisement: west.json}\n",
		"hosts.json": hostIndex("127.0.0.1:9", hosts...),
		"west.json":  advertisementFor("secret-of-west.ucdn.example.com"),
	}).start()
	s.token = "east"
	return s
}

func TestADCDNCannotTellWhichHostsExistOutsideItsOwn(t *testing.T) {
	t.Parallel()
	const own, hidden = "a.east.ucdn.example.com", "premiere.ucdn.example.com"
	with, without := limitedRouter(t, `"*.east.ucdn.example.com"`, own, hidden), limitedRouter(t, `"*.east.ucdn.example.com"`, own)
	for _, guess := range []string{hidden, "premier.ucdn.example.com", "b.east.ucdn.example.com", own} {
		answer := with.api(pushEast, advertisementFor(guess)).want(http.StatusOK).body
		equal(t, "the answer to "+guess, answer, without.api(pushEast, advertisementFor(guess)).body)
	}
	with.api(pushEast, advertisementFor("b.east.ucdn.example.com")).want(http.StatusOK, `did you mean \"`+own)
	published, other := with.api("GET /v1/metadata", "").want(http.StatusOK, own), without.api("GET /v1/metadata", "")
	equal(t, "the metadata", published.body+published.header.Get("ETag"), other.body+other.header.Get("ETag"))
}

func TestARefusedPushTellsADCDNNothingOfOthers(t *testing.T) {
	t.Parallel()
	// A target that is a name cannot be used at an apex without a resolver, so the build fails.
	s := limitedRouter(t, "ucdn.example.com", "secret.elsewhere.example", videoHost)
	apex := strings.Replace(hostIndex("127.0.0.1:9", "secret.elsewhere.example", "ucdn.example.com"), "fallback.ucdn.example.com", "192.0.2.1", 2)
	s.api("PUT /v1/metadata", apex, "Authorization: Bearer operator").want(http.StatusOK)
	refusal := s.api(pushEast, advertisement("east", "192.0.2.0/24")).want(http.StatusBadRequest, "its operator can see why")
	for _, private := range []string{"secret", "west", "hosts[", s.dir} {
		if strings.Contains(refusal.body, private) {
			t.Errorf("the refusal has %q: %s", private, refusal.body)
		}
	}
	s.api(pushEast, `{"capabilities": 7}`).want(http.StatusBadRequest, `"element": "capabilities"`)
	s.api("GET /v1/status", "", "Authorization: Bearer operator").want(http.StatusOK, "capabilities")
	s.Await("is the apex of its zone")
}

func TestOriginWritesChangesOnReloadAndIsChecked(t *testing.T) {
	t.Parallel()
	origin := startOrigin(t, func(w http.ResponseWriter, r *http.Request) { fmt.Fprintf(w, "key=%s;", r.Header.Get("X-Key")) })
	const config = "admin: {listen: $ADMIN}\ncache:\n  listen: $CACHE\n  metadata: hosts.json\n"
	s := newSite(t, map[string]string{
		"fingerpost.yaml": config,
		"hosts.json": strings.Replace(hostIndex(origin, "vidéo.example.com"), `"protocol"`, `"acquisition-auth": {"auth-type": "MI.HeaderAuth",
			"auth-value": {"header-name": "X-Key", "header-value": "s3cret"}}, "protocol"`, 1),
	}).start()
	put := func() reply { return s.request("PUT", "http://$CACHE/a", "x", "Host: xn--vido-dpa.example.com") }
	if refused := put(); strings.Contains(refused.body, "s3cret") {
		t.Errorf("a PUT carried the key: %s", refused.body)
	}
	s.write("fingerpost.yaml", config+"  origin-writes: Vidéo.example.com\n")
	s.api("POST /v1/reload", "").want(http.StatusOK)
	put().want(http.StatusOK, "key=s3cret;")
	s.write("fingerpost.yaml", config+"  origin-writes: [upload.example.com]\n")
	s.expectCommand("check", 0, `fingerpost.yaml:5:18: warning: "upload.example.com" is not a host in the metadata`)
}
