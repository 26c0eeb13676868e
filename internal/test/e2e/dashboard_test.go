package e2e

import (
	"net/http"
	"strings"
	"testing"
)

func TestTheDashboardsFilesNeedNoToken(t *testing.T) {
	t.Parallel()
	config := strings.Replace(routerFiles["fingerpost.yaml"], "$ADMIN", "$ADMIN, token: the-admin-token", 1)
	s := newSite(t, routerFiles, map[string]string{"fingerpost.yaml": config}).start()
	s.api("GET /", "", "Host: admin.example.com", "Sec-Fetch-Site: cross-site").want(http.StatusOK, "<title>Fingerpost")
	s.api("GET /assets/main.js", "").want(http.StatusOK)
	s.api("GET /assets/absent.js", "").want(http.StatusNotFound)
	s.api("POST /v1/mel", `{"expression": "1"}`).want(http.StatusUnauthorized)
}

func TestTheDashboardsRoutes(t *testing.T) {
	t.Parallel()
	s := newSite(t, routerFiles).start()
	s.api("GET /", "").want(http.StatusOK)
	s.api("GET /", "", "Host: rebound.example.com").want(http.StatusForbidden)

	s.api("POST /v1/mel", `{"expression": "req.method . req.uri . req.h.a . req.clientip . resp.status . resp.h.b", "method": "PUT",
		"url": "/p", "headers": ["A: -"], "client": "::1", "status": 404, "response-headers": ["B: !"]}`).
		want(http.StatusOK, `"type": "string"`, `"value": "PUT/p-::1404!"`)
	for body, complaint := range map[string]string{
		`{"expression": "1 +\n nope"}`:        `"line": 2`,
		`{"expression": "integer(req.uri)"}`:  "not a number",
		`{"expression": "1", "client": "me"}`: "IP address",
		`{"expression": "1", "status": 7}`:    "from 100 to 599",
		`{"expression": "1", "uri": "/"}`:     "unknown field",
		`1 + 1`:                               "send an object",
	} {
		s.api("POST /v1/mel", body).want(http.StatusBadRequest, complaint)
	}
	s.api("POST /v1/mel", `{"expression": "`+strings.Repeat("1", 300<<10)+`"}`).want(http.StatusRequestEntityTooLarge)
}
