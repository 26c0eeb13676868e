package e2e

import (
	"bufio"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"
	"time"

	"fingerpost/internal/test/testkit"
)

func TestARequestThatTheListenerRefusesStillGetsCacheStatus(t *testing.T) {
	t.Parallel()
	s := newSite(t, routerFiles, map[string]string{
		"fingerpost.yaml": "cache: {listen: $CACHE, metadata: hosts.json, max-header-size: 1KiB, max-body-size: 4}\n",
	}).start()
	for _, refusal := range []reply{
		s.request("GET", "http://$CACHE/", "", "Cookie: "+strings.Repeat("c", 2000)).want(http.StatusRequestHeaderFieldsTooLarge),
		s.request("PUT", "http://$CACHE/", "12345").want(http.StatusRequestEntityTooLarge),
	} {
		equal(t, "Cache-Status", refusal.header.Get("Cache-Status"), "fingerpost; detail=bad-request")
	}
}

// rawStatus sends text as it is, and returns the status of the answer.
func rawStatus(t *testing.T, addr string, settings *tls.Config, text string) int {
	t.Helper()
	conn, err := net.Dial("tcp", addr)
	testkit.Must(t, err)
	defer conn.Close()
	if settings != nil {
		conn = tls.Client(conn, settings)
	}
	_, err = io.WriteString(conn, text)
	testkit.Must(t, err)
	response, err := http.ReadResponse(bufio.NewReader(conn), nil)
	testkit.Must(t, err)
	response.Body.Close()
	return response.StatusCode
}

func TestEveryListenerRefusesTwoFramingsAndAnOversizedHead(t *testing.T) {
	t.Parallel()
	certificate := testkit.NewCertificate(t, videoHost)
	trusting := &tls.Config{ServerName: videoHost, RootCAs: certificate.Pool}
	const pair = "{cert: cert.pem, key: key.pem}"
	files := map[string]string{"cert.pem": certificate.CertPEM, "key.pem": certificate.KeyPEM}
	files["fingerpost.yaml"] = routerConfig + "cache: {listen: $CACHE, metadata: hosts.json, tls: {listen: $TLS, certificates: " + pair + "}}\n"
	s := newSite(t, routerFiles, files).start()
	files["fingerpost.yaml"] = strings.Replace(routerConfig, "$ADMIN", "$ADMIN, tls: "+pair, 1)
	secure := newSite(t, routerFiles, files).start()

	const head = "POST /v1/reload HTTP/1.1\r\nHost: localhost\r\n"
	const chunked, chunks = "Transfer-Encoding: chunked\r\n", "\r\n0\r\n\r\n"
	for addr, settings := range map[string]*tls.Config{s.admin: nil, secure.admin: trusting, s.http: nil, s.cache: nil, s.tls: trusting} {
		equal(t, "the status for two framings", rawStatus(t, addr, settings, head+"Content-Length: 5\r\n"+chunked+chunks), http.StatusBadRequest)
		equal(t, "the status for a large head", rawStatus(t, addr, settings, head+"Cookie: "+strings.Repeat("c", 40<<10)+"\r\n\r\n"),
			http.StatusRequestHeaderFieldsTooLarge)
	}
	equal(t, "the status for chunks alone", rawStatus(t, secure.admin, trusting, head+chunked+chunks), http.StatusOK)
	equal(t, "the status for plain HTTP to HTTPS", rawStatus(t, secure.admin, nil, head+"\r\n"), http.StatusBadRequest)
}

func TestTheAdminListenerHangsUpOnASlowHead(t *testing.T) {
	t.Parallel()
	conn, err := net.Dial("tcp", newSite(t, routerFiles).start().admin)
	testkit.Must(t, err)
	defer conn.Close()
	_, err = io.WriteString(conn, "GET /healthz HTTP/1.1\r\nHost: localhost\r\n")
	testkit.Must(t, errors.Join(err, conn.SetDeadline(time.Now().Add(90*time.Second))))
	_, err = io.ReadAll(conn)
	testkit.Must(t, err)
}
