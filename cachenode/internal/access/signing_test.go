package access

import (
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"net/netip"
	"strings"
	"testing"

	"github.com/go-jose/go-jose/v4"

	"fingerpost/internal/test/testkit"
)

var signing = signingWith("{}")

func signingWith(value string) string {
	return object("MI.DeliveryAuthorization", `{"delivery-auth-methods": [{"auth-type": "MI.UriSigning", "auth-value": `+value+`}]}`)
}

const (
	parameter = "URISigningPackage="
	anyPaid   = `"cdniuc": "regex:http://tv\\.example/paid/[a-z/]*(\\?.*)?"`
)

func sign(t testing.TB, key jose.JSONWebKey, claims string) string {
	signer, err := jose.NewSigner(jose.SigningKey{Algorithm: jose.SignatureAlgorithm(key.Algorithm), Key: key}, nil)
	testkit.Must(t, err)
	signed, err := signer.Sign([]byte("{" + claims + "}"))
	testkit.Must(t, err)
	text, err := signed.CompactSerialize()
	testkit.Must(t, err)
	return text
}

func encrypt(t *testing.T, text string) string {
	encrypter, err := jose.NewEncrypter(jose.A128GCM, jose.Recipient{Algorithm: jose.DIRECT, Key: encryptionKey.Key}, nil)
	testkit.Must(t, err)
	encrypted, err := encrypter.Encrypt([]byte(text))
	testkit.Must(t, err)
	compact, err := encrypted.CompactSerialize()
	testkit.Must(t, err)
	return compact
}

func hashOf(uri string) string {
	sum := sha256.Sum256([]byte(uri))
	return `"cdniuc": "hash:sha-256;` + base64.RawURLEncoding.EncodeToString(sum[:]) + `"`
}

func signedNode(t testing.TB, objects ...string) *node {
	n := newNode(t, objects...)
	n.gate.Keys = keysFor(t, map[string][]jose.JSONWebKey{"studio": {studioKey.Public(), encryptionKey}, "rival": {rivalKey}})
	return n
}

func TestClaims(t *testing.T) {
	n := signedNode(t, signing)
	for claims, want := range map[string]Reason{
		`"iss": "studio", "iat": 1, "cdniv": 1, "extension": []`: 0,
		`"iss": "rival"`: badSignature, `"iss": "nobody"`: badIssuer,
		`"exp": 1800000001`: 0, `"exp": 1800000000.5`: 0, `"exp": 1800000000`: expired, `"exp": 0`: expired,
		`"exp": "1800000001"`: malformedToken, `"exp": 1, "exp": 1800000001`: malformedToken, `"exp": 1, "EXP": 1800000001`: expired,
		`"nbf": 1800000000`: 0, `"nbf": 1800000001`: notYetValid,
		`"aud": "dcdn"`: 0, `"aud": ["other", "dcdn"]`: 0, `"aud": "other"`: badAudience, `"aud": []`: badAudience,
		`"cdniv": 2`: badVersion, `"cdnicrit": "x", "x": 1`: criticalClaim, `"cdnicrit": ""`: criticalClaim,
		`"cdnistt": 0, "cdniets": 1`: 0, `"cdnistt": 1`: badRenewal, `"cdniets": 1`: badRenewal,
		`"cdnistt": 3, "cdniets": 1`: badRenewal, `"cdnistd": -1`: badRenewal,
		`"sub": "` + encrypt(t, "viewer 7") + `"`: 0, `"sub": "viewer 7"`: badSubject,
		`"cdniip": "` + encrypt(t, "192.0.2.1") + `"`:      0,
		`"cdniip": "` + encrypt(t, "[192.0.2.9/24]") + `"`: 0,
		`"cdniip": "` + encrypt(t, "192.0.2.2/32") + `"`:   wrongClient,
		`"cdniip": "` + encrypt(t, "2001:db8::/32") + `"`:  wrongClient,
		`"cdniip": "192.0.2.1"`:                            wrongClient,
	} {
		t.Run(fmt.Sprintf("%.40s", claims), func(t *testing.T) {
			uri := "/paid/a?" + parameter + sign(t, studioKey, anyPaid+", "+claims)
			n.expect(t, request(uri), want)
			n.expect(t, request(uri), want)
		})
	}
}

func TestARememberedTokenIsStillJudgedForEachRequest(t *testing.T) {
	n := signedNode(t, signing)
	query := "?" + parameter + sign(t, studioKey, anyPaid+`, "exp": 1800000001, "cdniip": "`+encrypt(t, "192.0.2.1")+`"`)
	if code := n.expect(t, request("/paid/a"+query), 0).SigningCode(); code != "200" {
		t.Errorf("code %s", code)
	}
	n.expect(t, request("/paid/1"+query), wrongURI)
	elsewhere := request("/paid/a" + query)
	elsewhere.Client = netip.MustParseAddrPort("192.0.2.2:1")
	n.expect(t, elsewhere, wrongClient)
	n.now++
	if code := n.expect(t, request("/paid/a"+query), expired).SigningCode(); code != "404" {
		t.Errorf("code %s", code)
	}
}

func TestForgedTokensAreRefused(t *testing.T) {
	n, encode := signedNode(t, signing), func(s string) string { return base64.RawURLEncoding.EncodeToString([]byte(s)) }
	good := strings.Split(sign(t, studioKey, hashOf("http://tv.example/other")), ".")
	public, err := studioKey.Public().MarshalJSON()
	testkit.Must(t, err)
	for text, want := range map[string]Reason{
		"": noToken, "a.b.c": malformedToken,
		encode(`{"alg":"none"}`) + "." + encode("{"+anyPaid+"}") + ".":     malformedToken,
		good[0] + "." + encode("{"+anyPaid+"}") + "." + good[2]:            badSignature,
		sign(t, jose.JSONWebKey{Key: public, Algorithm: "HS256"}, anyPaid): badSignature,
		sign(t, newKey("studio-1"), anyPaid):                               badSignature,
	} {
		n.expect(t, request("/paid/a?"+parameter+text), want)
	}
	newNode(t, signing).expect(t, request("/paid/a?"+parameter+sign(t, studioKey, anyPaid)), badIssuer)
}

func TestOnlyListedIssuersCount(t *testing.T) {
	n := signedNode(t, signingWith(`{"issuers": ["studio"]}`))
	n.expect(t, request("/paid/a?"+parameter+sign(t, studioKey, anyPaid)), 0)
	n.expect(t, request("/paid/a?"+parameter+sign(t, rivalKey, anyPaid+`, "iss": "rival"`)), badIssuer)
	n.expect(t, request("/paid/a?"+parameter+sign(t, rivalKey, anyPaid)), badSignature)
}

func TestTheTokenLeavesTheRequest(t *testing.T) {
	n := signedNode(t, signing)
	for sent, want := range map[string]string{
		"/paid/a?@": "/paid/a", "/paid/a?@&x=1": "/paid/a?x=1", "/paid/a?x=1&@&y=2": "/paid/a?x=1&y=2", "/paid/a?x=1&@": "/paid/a?x=1",
		"/paid/a;@": "/paid/a", "/paid;@/a": "/paid/a", "/paid/a;@?x=1": "/paid/a?x=1", "/paid/a;@;v=1": "/paid/a;v=1",
		"/paid/a?x" + parameter + "1&@": "/paid/a?x" + parameter + "1",
	} {
		sent = strings.Replace(sent, "@", parameter+sign(t, studioKey, hashOf("http://tv.example"+want)), 1)
		r := request(sent)
		if v := n.expect(t, r, 0); r.URI != want || v.URI() != sent {
			t.Errorf("%s became %s", sent, r.URI)
		}
	}
	r := request("/paid/a")
	r.Header.Add("Cookie", "a=1; "+parameter+"stale")
	r.Header.Add("Cookie", parameter+sign(t, studioKey, anyPaid)+"; b=2")
	if n.expect(t, r, 0); r.Header.Get("Cookie") != "a=1; b=2" {
		t.Errorf("the cookies left are %s", r.Header.Get("Cookie"))
	}
}

func TestContainers(t *testing.T) {
	n := signedNode(t, signing)
	const free = `"cdniuc": "regex:http://tv\\.example/paid/free/.*"`
	for _, c := range []struct {
		claim, path string
		want        Reason
	}{
		{"", "/paid/a", wrongURI},
		{`"cdniuc": "hash:md5;"`, "/paid/a", wrongURI},
		{`"cdniuc": "regex:("`, "/paid/a", wrongURI},
		{`"cdniuc": "regex:/paid/a"`, "/paid/a", wrongURI},
		{`"cdniuc": "regex:.*/paid/a"`, "/paid/ab", wrongURI},
		{`"cdniuc": "regex:[^:]*\\://[^/]*/paid/(a|ab)"`, "/paid/ab", 0},
		{hashOf("http://tv.example/paid/a"), "/paid/b", wrongURI},
		{hashOf("http://other.example/paid/a"), "/paid/a", wrongURI},
		{hashOf("https://tv.example/paid/a"), "/paid/a", wrongURI},
		{hashOf("http://tv.example/paid/a%2Fb~/"), "/paid/x/.././%61%2fb%7E/.", 0},
		{free, "/paid/free/a%2Fb/..x", 0},
		{free, "/paid/free/../b", wrongURI},
		{free, "/paid/free/%2e%2e/b", wrongURI},
		{free, "/paid/free/..%2fb", wrongURI},
		{free, "/paid/free//../b", wrongURI},
		{free, "/paid/free/..;/b", wrongURI},
		{free, `/paid/free/..\b`, wrongURI},
		{free, "/paid/free/.;x/../b", wrongURI},
	} {
		n.expect(t, request(c.path+"?"+parameter+sign(t, studioKey, c.claim)), c.want)
	}
}

func TestARedirectedViewerMayHoldATokenForEitherCDN(t *testing.T) {
	n := signedNode(t, signing)
	n.prefix, n.gate.Target = "/cache/tv.example", "node.example:443"
	for uri, want := range map[string]Reason{
		"https://tv.example/paid/a": 0, "http://tv.example/paid/a": 0,
		"https://node.example/cache/tv.example/paid/a": 0, "https://node.example/paid/a": wrongURI,
		"https://any.example/paid/a": wrongURI, "https://any.example/cache/tv.example/paid/a": wrongURI,
	} {
		r := request("/paid/a?" + parameter + sign(t, studioKey, hashOf(uri)))
		r.HTTPS, r.Host = true, "any.example"
		n.expect(t, r, want)
	}
}

func TestAnIDIsGoodOnceForEachObject(t *testing.T) {
	n, query := signedNode(t, signing), "?"+parameter+sign(t, studioKey, anyPaid+`, "jti": "1"`)
	v := n.expect(t, request("/paid/a"+query), 0)
	if !v.Allows(n.index.Hosts[0].Match("/paid/a")) {
		t.Error("a stage that judges the same request again finds a replay")
	}
	n.expect(t, request("/paid/b"+query), 0)
	n.expect(t, request("/paid/%61"+query), replayed)
}

func TestReplaysAreBounded(t *testing.T) {
	r := Replays{recent: map[uint64]struct{}{}}
	r.first(use{id: "old"})
	for i := range uint64(remembered - 1) {
		r.recent[i] = struct{}{}
	}
	if !r.first(use{id: "new"}) || r.first(use{id: "old"}) || len(r.recent) != 1 {
		t.Errorf("after a turn-over there are %d recent and %d older uses", len(r.recent), len(r.older))
	}
}

func TestTheMetadataNamesTheParameterAndTheHeader(t *testing.T) {
	header, rest, _ := strings.Cut(sign(t, studioKey, anyPaid), ".")
	n := signedNode(t, signingWith(`{"package-attribute": "t", "jwt-header": "`+header+`"}`))
	n.expect(t, request("/paid/a?t="+rest), 0)
	n.expect(t, request("/paid/a?t="+header+"."+rest), 0)
	n.expect(t, request("/paid/a?"+parameter+rest), noToken)

	r := request("/paid/a?" + parameter + "unchecked")
	if signedNode(t, object("MI.UriSigning", `{"enforce": false}`)).expect(t, r, 0); r.URI != "/paid/a" {
		t.Errorf("an unenforced token stays in %s", r.URI)
	}
}

func BenchmarkSignedRequest(b *testing.B) {
	n, v, r := signedNode(b, signing), new(Visit), request("")
	uri := "/paid/a?" + parameter + sign(b, studioKey, anyPaid)
	b.ReportAllocs()
	for b.Loop() {
		r.URI = uri
		if _, ok := n.begin(v, r); !ok {
			b.Fatal(v.Denial)
		}
	}
}
