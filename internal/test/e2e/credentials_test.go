package e2e

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"net/http"
	"strings"
	"testing"

	"fingerpost/internal/test/testkit"
)

func TestEachTokenOpensOnlyItsRoutes(t *testing.T) {
	t.Parallel()
	config := strings.Replace(routerConfig, "{listen: $ADMIN}", "{listen: $ADMIN, token: operator}", 1) + `    - {name: east, token: east, hosts: "*.east.example.com"}
    - {name: west, token: west}
cache: {listen: $CACHE, metadata: hosts.json, token: ucdn}
`
	s := newSite(t, routerFiles, map[string]string{"fingerpost.yaml": config, "hosts.json": hostIndex("127.0.0.1:9", videoHost, "a.east.example.com")}).start()
	for route, opens := range map[string]string{
		"GET /healthz":                 "operator east west ucdn wrong",
		"GET /metrics":                 "operator",
		"GET /debug/pprof/":            "operator",
		"GET /v1/status":               "operator",
		"GET /v1/dcdns":                "operator",
		"POST /v1/reload":              "operator",
		"DELETE /v1/dcdns/east/drain":  "operator",
		"DELETE /v1/drain":             "operator",
		"GET /v1/metadata":             "operator east west",
		"GET /v1/metadata?role=cache":  "operator",
		"GET /v1/advertisement":        "operator ucdn",
		"GET /v1/telemetry":            "operator ucdn",
		"PUT /v1/metadata?role=router": "operator",
		pushEast:                       "operator east",
	} {
		body := map[string]string{pushEast: routerFiles["east.json"], "PUT /v1/metadata?role=router": s.read("hosts.json")}[route]
		for _, token := range []string{"operator", "east", "west", "ucdn", "wrong"} {
			want := http.StatusForbidden
			if strings.Contains(opens, token) {
				want = http.StatusOK
			} else if token == "wrong" {
				want = http.StatusUnauthorized
			}
			if got := s.api(route, body, "Authorization: Bearer "+token); got.status != want {
				t.Errorf("%s with the token %q: status %d, want %d: %s", route, token, got.status, want, got.body)
			}
		}
	}
	s.api("GET /v1/dcdns", "").want(http.StatusUnauthorized)
	s.api("GET /v1/dcdns", "", "Authorization: Bearer operator", "Host: router.example", "Origin: https://tools.example").want(http.StatusOK)
	s.api("GET /v1/metadata", "", "Authorization: Bearer west").want(http.StatusOK, videoHost, "a.east.example.com")
	if limited := s.api("GET /v1/metadata", "", "Authorization: Bearer east").want(http.StatusOK, "a.east.example.com"); strings.Contains(limited.body, videoHost) {
		t.Errorf("east reads a host that it is not allowed: %s", limited.body)
	}
}

func TestWithNoTokenOnlyLocalSameSiteRequestsPass(t *testing.T) {
	t.Parallel()
	s := newSite(t, routerFiles, map[string]string{"fingerpost.yaml": routerConfig + "    - {name: east, token: east}\n"}).start()
	for header, want := range map[string]int{
		"Host: localhost":              http.StatusOK,
		"Host: [::1]:8053":             http.StatusOK,
		"Origin: http://" + s.admin:    http.StatusOK,
		"Sec-Fetch-Site: same-origin":  http.StatusOK,
		"Host: rebound.example":        http.StatusForbidden,
		"Host: localhost.example":      http.StatusForbidden,
		"Origin: http://other.example": http.StatusForbidden,
		"Origin: null":                 http.StatusForbidden,
		"Sec-Fetch-Site: cross-site":   http.StatusForbidden,
	} {
		equal(t, "the status with "+header, s.api("POST /v1/reload", "", header).status, want)
	}
	s.api(pushEast, routerFiles["east.json"]).want(http.StatusUnauthorized)
	s.api(pushEast, routerFiles["east.json"], "Authorization: Bearer east").want(http.StatusOK)
	s.api("GET /v1/nothing", "").want(http.StatusNotFound, `"status": 404`)
	equal(t, "Allow", s.api("GET /v1/reload", "").want(http.StatusMethodNotAllowed).header.Get("Allow"), "POST")
}

func TestRouterAndNodeKnowEachOtherByCertificate(t *testing.T) {
	t.Parallel()
	ucdn, dcdn := testkit.NewCertificate(t, "ucdn.example", "127.0.0.1"), testkit.NewCertificate(t, "dcdn.example", "127.0.0.1")
	keys := func(own, other testkit.Certificate) map[string]string {
		return map[string]string{"own.pem": own.CertPEM, "own.key": own.KeyPEM, "other.pem": other.CertPEM}
	}
	const admin = "{listen: $ADMIN, token: operator, tls: {cert: own.pem, key: own.key, client-ca: other.pem}}"
	const clientTLS = "{ca: other.pem, cert: own.pem, key: own.key}"
	router, node := newSite(t, routerFiles, keys(ucdn, dcdn)), newSite(t, keys(dcdn, ucdn))
	router.write("fingerpost.yaml", strings.Replace(routerConfig, "{listen: $ADMIN}", admin, 1)+fmt.Sprintf(
		"    - {name: east, advertisement: https://%s/v1/advertisement, client-name: dcdn.example, client-tls: %s}\n", node.admin, clientTLS))
	node.write("fingerpost.yaml", fmt.Sprintf(`admin: %s
cache:
  listen: $CACHE
  metadata: https://%s/v1/metadata
  client-name: ucdn.example
  client-tls: %s
  advertise: {http-target: {host: node.dcdn.example.com}}
`, admin, router.admin, clientTLS))
	router.start()
	node.start()
	router.awaitRedirect("192.0.2.7", "node.dcdn.example.com")

	node.client.Transport.(*http.Transport).TLSClientConfig = &tls.Config{RootCAs: dcdn.Pool}
	node.request("GET", "https://$ADMIN/v1/advertisement", "").want(http.StatusUnauthorized)
	testkit.Eventually(t, "the node has the metadata", func() bool {
		return strings.Contains(node.request("GET", "https://$ADMIN/v1/metadata", "", "Authorization: Bearer operator").body, videoHost)
	})
	router.client.Transport.(*http.Transport).TLSClientConfig = &tls.Config{RootCAs: ucdn.Pool, Certificates: []tls.Certificate{dcdn.TLS}}
	router.request("POST", "https://$ADMIN/v1/reload", "").want(http.StatusForbidden)
}

func TestCertificatesAreChosenByNameAndFollowTheirFiles(t *testing.T) {
	t.Parallel()
	other, first, renewed := testkit.NewCertificate(t, "other.example"), testkit.NewCertificate(t, videoHost), testkit.NewCertificate(t, videoHost)
	s := newSite(t, routerFiles, map[string]string{
		"other.pem": other.CertPEM, "other.key": other.KeyPEM, "video.pem": first.CertPEM, "video.key": first.KeyPEM,
		"fingerpost.yaml": strings.Replace(routerFiles["fingerpost.yaml"], "{listen: $HTTP}",
			"{tls: {listen: $TLS, certificates: [{cert: other.pem, key: other.key}, {cert: video.pem, key: video.key}]}}", 1),
	}).start()
	serves := func(name string, pool *x509.CertPool) bool {
		conn, err := tls.Dial("tcp", s.tls, &tls.Config{ServerName: name, RootCAs: pool, NextProtos: []string{"h2"}})
		return err == nil && conn.Close() == nil && conn.ConnectionState().NegotiatedProtocol == "h2"
	}
	equal(t, "each name has its certificate", serves(videoHost, first.Pool) && serves("other.example", other.Pool), true)

	s.write("video.pem", renewed.CertPEM)
	s.api("POST /v1/reload", "").want(http.StatusInternalServerError, "video.pem")
	equal(t, "the old certificate stays", serves(videoHost, first.Pool), true)
	s.write("video.key", renewed.KeyPEM)
	testkit.Eventually(t, "the renewed certificate is served", func() bool { return serves(videoHost, renewed.Pool) })

	s.client.Transport = &http.Transport{ForceAttemptHTTP2: true, TLSClientConfig: &tls.Config{ServerName: videoHost, RootCAs: renewed.Pool}}
	answer := s.request("GET", "https://$TLS/a", "", "Host: "+videoHost, "X-Forwarded-For: 192.0.2.7").want(http.StatusFound)
	equal(t, "Location", answer.header.Get("Location"), "https://east.dcdn.example.com/a")
}
