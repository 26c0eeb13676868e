package e2e

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"fingerpost/internal/test/testkit"
)

var base64url = base64.RawURLEncoding.EncodeToString

func keySet(secret string) string {
	return fmt.Sprintf(`{"keys": [{"kty": "oct", "k": %q}]}`, base64url([]byte(secret)))
}

// signedPath makes its token without the library that verifies it.
func signedPath(secret, path string) string {
	claims := fmt.Sprintf(`{"iss": "studio", "aud": "isp", "cdniuc": "regex:http://%s%s"}`, videoHost, path)
	text := base64url([]byte(`{"alg": "HS256"}`)) + "." + base64url([]byte(claims))
	mac := hmac.New(sha256.New, []byte(secret))
	mac.Write([]byte(text))
	return path + "?URISigningPackage=" + text + "." + base64url(mac.Sum(nil))
}

func TestSigningKeysAreCheckedAndFollowTheirFile(t *testing.T) {
	t.Parallel()
	origin := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { fmt.Fprint(w, r.RequestURI+" served") }))
	defer origin.Close()
	first, second := strings.Repeat("1", 32), strings.Repeat("2", 32)
	s := newSite(t, map[string]string{
		"fingerpost.yaml": `admin: {listen: $ADMIN}
cache:
  listen: $CACHE
  metadata: hosts.json
  uri-signing: {audience: isp, issuers: {name: studio, jwks: studio.jwks}}
`,
		"hosts.json": strings.Replace(hostIndex(origin.Listener.Addr().String(), videoHost), `"metadata": [`,
			`"metadata": [{"generic-metadata-type": "MI.UriSigning", "generic-metadata-value": {}},`, 1),
		"studio.jwks": keySet(first),
	}).start()
	get := func(secret string) reply {
		return s.request("GET", "http://$CACHE"+signedPath(secret, "/a"), "", "Host: "+videoHost)
	}
	get(first).want(http.StatusOK, "/a served")
	get(second).want(http.StatusForbidden)
	s.api("GET /v1/advertisement", "").want(http.StatusOK, "UriSigning")

	s.write("studio.jwks", keySet(second))
	testkit.Eventually(t, "the new key", func() bool { return get(second).status == http.StatusOK })
	get(first).want(http.StatusForbidden)

	s.write("studio.jwks", keySet("short"))
	const fault = "studio.jwks:1:11: the key is too short"
	if r := s.api("POST /v1/reload", ""); r.status == http.StatusOK || !strings.Contains(r.body, fault) {
		t.Errorf("the reload answers %d: %s", r.status, r.body)
	}
	get(second).want(http.StatusOK)
	s.expectCommand("check", 1, fault)
}
