//go:build real

package e2e

import (
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"fingerpost/internal/test/testkit"
)

func TestRealBrowserKeepsTheRenewalCookieForAPlayerOnAnotherSite(t *testing.T) {
	secret, certificate := strings.Repeat("1", 32), testkit.NewCertificate(t, videoHost)
	token := base64url([]byte(`{"alg": "HS256"}`)) + "." + base64url([]byte(`{"cdniuc": "regex:https://.*", "cdnistt": 1, "cdniets": 600}`))
	mac := hmac.New(sha256.New, []byte(secret))
	mac.Write([]byte(token))
	token += "." + base64url(mac.Sum(nil))

	origin := startOrigin(t, func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, "<!doctype html><title>Player</title>") })
	s := newSite(t, map[string]string{
		"fingerpost.yaml": `admin: {listen: $ADMIN}
cache:
  metadata: hosts.json
  tls: {listen: $TLS, certificates: {cert: cert.pem, key: key.pem}}
  uri-signing: {issuers: {name: studio, jwks: studio.jwks}}
`,
		"hosts.json": withObjects(origin, `{"generic-metadata-type": "MI.UriSigning", "generic-metadata-value": {}}`,
			`{"generic-metadata-type": "MI.CrossOriginPolicy", "generic-metadata-value": {
  "allow-origin": {"allow-list": [{"pattern": "http://127.0.0.1:*"}], "wildcard-return": false}, "allow-credentials": true}}`),
		"studio.jwks": keySet(secret), "cert.pem": certificate.CertPEM, "key.pem": certificate.KeyPEM,
	}).start()

	ctx, expire := context.WithTimeout(context.Background(), 10*time.Minute)
	defer expire()
	ctx, quit := chromedp.NewExecAllocator(ctx, append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.ExecPath(testkit.Need(t, "chromium")), chromedp.NoSandbox, chromedp.IgnoreCertErrors,
		chromedp.Flag("test-third-party-cookie-phaseout", true),
		chromedp.Flag("host-resolver-rules", "MAP "+videoHost+" "+s.tls+", MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"))...)
	defer quit()
	ctx, closeTab := chromedp.NewContext(ctx)
	defer closeTab()
	b := &browser{t, ctx}
	b.do(chromedp.Navigate("http://" + origin))
	status := func(uri string) int {
		return inPage[int](b, fmt.Sprintf(`fetch("https://%s%s", {credentials: "include"}).then(r => r.status)`, videoHost, uri))
	}
	equal(t, "the status before the session", status("/0.ts"), http.StatusForbidden)
	equal(t, "the status of the signed link", status("/list.m3u8?URISigningPackage="+token), http.StatusOK)
	equal(t, "the status of a segment", status("/1.ts"), http.StatusOK)
}
