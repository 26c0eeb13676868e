package access

import (
	"bytes"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"encoding/json"
	"net/netip"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/go-jose/go-jose/v4"

	"fingerpost/cachenode/internal/message"
	"fingerpost/internal/test/testkit"
)

var (
	studioKey     = newKey("studio-1")
	rivalKey      = jose.JSONWebKey{Key: bytes.Repeat([]byte{1}, 32), Algorithm: "HS256"}
	encryptionKey = jose.JSONWebKey{Key: bytes.Repeat([]byte{2}, 16), Use: "enc"}
)

func newKey(id string) jose.JSONWebKey {
	private, _ := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	return jose.JSONWebKey{Key: private, KeyID: id, Algorithm: "ES256"}
}

func keyFile(t testing.TB, content string) string {
	return filepath.Join(testkit.Dir(t, map[string]string{"keys.json": content}), "keys.json")
}

func keysFor(t testing.TB, sets map[string][]jose.JSONWebKey) *Keys {
	var issuers []Issuer
	for name, set := range sets {
		content, err := json.Marshal(jose.JSONWebKeySet{Keys: set})
		testkit.Must(t, err)
		issuers = append(issuers, Issuer{name, keyFile(t, "\uFEFF"+string(content))})
	}
	keys, problems := LoadKeys([]string{"dcdn"}, issuers)
	testkit.Must(t, problems.Err())
	return keys
}

func TestEachKindOfKeyVerifiesAndRenews(t *testing.T) {
	rsaKey, _ := rsa.GenerateKey(rand.Reader, 2048)
	_, edKey, _ := ed25519.GenerateKey(rand.Reader)
	p521, _ := ecdsa.GenerateKey(elliptic.P521(), rand.Reader)
	for _, key := range []jose.JSONWebKey{
		{Key: rsaKey, Algorithm: "PS256"}, {Key: edKey, Algorithm: "EdDSA"}, {Key: p521, Algorithm: "ES512"}, {Key: make([]byte, 64), Algorithm: "HS512"},
	} {
		n := newNode(t, signing)
		n.gate.Keys = keysFor(t, map[string][]jose.JSONWebKey{"": {{Key: key.Key}}})
		cookie := renewal(t, n, "/paid/a?"+parameter+sign(t, key, renewing+"1"), 200).Get("Set-Cookie")
		n.expect(t, withCookie("/paid/b", cookie), 0)
	}
}

func TestFaultsInAKeySetArePlacedAndShowNoKey(t *testing.T) {
	for content, want := range map[string]string{
		`{"keys": []}`: "keys.json:1:1: no key here verifies",
		`[]`:           "keys.json:1:1: no key here verifies",
		"{\"keys\": [\n{\"kty\": \"oct\", \"k\": \"s3cretAA\"}]}":                      "keys.json:2:1: the key is too short",
		`{"keys": [{"kty": "EC", "crv": "P-256", "d": "s3cret"}]}`:                     "keys.json:1:11: this is no valid JSON Web Key",
		`{"kty": "oct", "alg": "ES256", "k": "s3cret` + strings.Repeat("A", 38) + `"}`: `"alg" does not suit this key, which can do HS256`,
		`{"keys": [s3cret]}`: "keys.json:1:11: invalid JSON",
	} {
		keys, problems := LoadKeys(nil, []Issuer{{File: keyFile(t, content)}})
		if got := problems.Error(); keys != nil || !strings.Contains(got, want) || strings.Contains(got, "s3cret") {
			t.Errorf("%s gives %s, want %s", content, got, want)
		}
	}
}

const renewing = anyPaid + `, "exp": 1800000010, "cdniets": 30, "cdnistt": `

func renewal(t *testing.T, n *node, uri string, status int, fields ...message.Field) *message.Header {
	t.Helper()
	response := &message.Response{Status: status}
	response.Header.Share(fields)
	n.expect(t, request(uri), 0).Renew(response)
	return &response.Header
}

func withCookie(uri, setCookie string) *message.Request {
	r := request(uri)
	pair, _, _ := strings.Cut(setCookie, ";")
	r.Header.Add("Cookie", pair)
	return r
}

func TestARenewedTokenCarriesTheViewerOn(t *testing.T) {
	n := signedNode(t, signing)
	n.prefix = "/cache/tv.example"
	first := "/paid/show/a?" + parameter + sign(t, studioKey, renewing+`1, "cdnistd": 2, "iss": "studio"`)
	cookie := renewal(t, n, first, 200).Get("Set-Cookie")
	if !strings.HasSuffix(cookie, "; Path=/cache/tv.example/paid/show; Max-Age=30; HttpOnly") {
		t.Errorf("the cookie is %s", cookie)
	}
	n.now += 29
	n.expect(t, request(first), expired)
	n.expect(t, withCookie(first, cookie), 0)
	n.expect(t, withCookie("/paid/1", cookie), wrongURI)

	n.gate.Keys = signedNode(t).gate.Keys
	n.expect(t, withCookie("/paid/show/b", cookie), 0)
	n.now++
	n.expect(t, withCookie("/paid/show/b", cookie), expired)
	n.gate.Keys = keysFor(t, map[string][]jose.JSONWebKey{"studio": {new(newKey("studio-2")).Public()}})
	n.expect(t, withCookie("/paid/show/b", cookie), badSignature)
}

func TestATokenRenewedWithAPrivateKeyVerifiesWithItsPublicHalf(t *testing.T) {
	n, fleetKey := newNode(t, signing), newKey("fleet")
	n.gate.Keys = keysFor(t, map[string][]jose.JSONWebKey{"studio": {studioKey.Public(), fleetKey}})
	cookie := renewal(t, n, "/paid/a?"+parameter+sign(t, studioKey, renewing+"1"), 206).Get("Set-Cookie")
	n.gate.Keys = keysFor(t, map[string][]jose.JSONWebKey{"studio": {fleetKey.Public()}})
	n.expect(t, withCookie("/paid/b", cookie), 0)
}

func TestWhenAndHowATokenIsRenewed(t *testing.T) {
	n := signedNode(t, signing)
	uri := func(claims string) string { return "/paid/a?" + parameter + sign(t, studioKey, renewing+claims) }
	for claims, status := range map[string]int{"0": 200, "1": 404, `1, "cdnistd": 3`: 200, "2": 200} {
		if fields := renewal(t, n, uri(claims), status).Fields(); len(fields) > 0 {
			t.Errorf("cdnistt %s with status %d gives %v", claims, status, fields)
		}
	}
	location := renewal(t, n, uri("2"), 302, message.Field{Name: "Location", Value: "/paid/b?x=1#t"}).Get("Location")
	target, fragment, _ := strings.Cut(location, "#")
	if n.now += 20; !strings.HasPrefix(target, "/paid/b?x=1&"+parameter) || fragment != "t" {
		t.Errorf("Location is %s", location)
	}
	n.expect(t, request(target), 0)

	wide := sign(t, studioKey, `"cdniuc": "regex:.*", "cdniets": 30, "cdnistt": 1, "cdnistd": 2`)
	if cookie := renewal(t, n, "/paid/a;Domain=example/b?"+parameter+wide, 200).Get("Set-Cookie"); !strings.Contains(cookie, "; Path=/paid/; Max-Age") {
		t.Errorf("the viewer's path has reached the attributes of %s", cookie)
	}
}

// The tokens of the RFC's appendix were made by another implementation.
func TestTheTokensOfRFC9246(t *testing.T) {
	text, err := os.ReadFile(testkit.Shared(t, "../specs/rfc9246-cdni-uri-signing.xml"))
	testkit.Must(t, err)
	joined := strings.Join(strings.Fields(string(text)), "")
	set := regexp.MustCompile(`\{"keys":.*?\]\}`).FindString(joined)
	tokens := regexp.MustCompile(`eyJhbGciOiJFUzI1Ni[\w.-]+`).FindAllString(joined, -1)
	keys, problems := LoadKeys([]string{"dCDN LLC"}, []Issuer{{"uCDN Inc", keyFile(t, set)}})
	testkit.Must(t, problems.Err())
	n := signedNode(t)
	n.gate.Keys, n.now = keys, 1646867368
	n.index.Hosts[0].Metadata = newNode(t, signing).index.Hosts[0].Match("/paid/")
	n.index.Hosts[0].Name = "cdni.example"
	for i, path := range []string{"/foo/bar", "/foo/bar/123.png", "/foo/bar/123.ts", "/foo/bar/124.ts"} {
		r := request(path + "?" + parameter + tokens[i])
		r.Host, r.Client = "cdni.example", netip.MustParseAddrPort("[2001:db8::7]:1")
		n.expect(t, r, 0)
	}
}
