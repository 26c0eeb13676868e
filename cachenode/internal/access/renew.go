package access

import (
	"cmp"
	"crypto"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"math"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"github.com/go-jose/go-jose/v4"

	"fingerpost/cachenode/internal/message"
)

// The values of cdnistt.
const (
	noRenewal = iota
	byCookie
	byQuery
)

// processSecret outlives a reload, and so do the tokens renewed under it.
var processSecret = []byte(rand.Text())

// chooseRenewers gives each key a signer: its own private half, else another of its issuer's,
// else a secret that only this process knows.
func (k *Keys) chooseRenewers() error {
	configured := k.verifiers
	for _, verifier := range configured {
		own := slices.DeleteFunc(slices.Clone(configured), func(c *key) bool { return c.issuer != verifier.issuer || c.IsPublic() })
		var signing *key
		if len(own) > 0 {
			signing = own[max(0, slices.IndexFunc(own, func(c *key) bool { return c.KeyID == verifier.KeyID }))]
		} else {
			signing = verifier.derive()
			k.verifiers = append(k.verifiers, signing)
		}
		algorithm := jose.SignatureAlgorithm(cmp.Or(signing.Algorithm, signing.algorithms()[0]))
		signer, err := jose.NewSigner(jose.SigningKey{Algorithm: algorithm, Key: signing.JSONWebKey}, nil)
		if err != nil {
			return fmt.Errorf("the key %q cannot sign: %w", signing.KeyID, err)
		}
		verifier.renewer = signer
		if len(own) == 0 {
			signing.renewer = signer
		}
	}
	return nil
}

// derive ties a secret to a public key, so that withdrawing the key ends the renewals that began with it.
func (k *key) derive() *key {
	thumbprint, _ := k.Thumbprint(crypto.SHA256) // It fails only for the types that add has refused.
	mac := hmac.New(sha256.New, processSecret)
	mac.Write(append(thumbprint, k.issuer...))
	secret := jose.JSONWebKey{Key: mac.Sum(nil), KeyID: "renewal", Algorithm: string(jose.HS256)}
	return &key{JSONWebKey: secret, public: secret, issuer: k.issuer}
}

// Renew adds the next token to a response, if the request's token asks for that (RFC 9246 section 3).
func (v *Visit) Renew(resp *message.Response) {
	t := v.accepted
	if t == nil || t.Transport == nil || resp.Status >= http.StatusBadRequest {
		return
	}
	path, deepEnough := v.cookiePath(t.Depth)
	location := resp.Header.Get("Location")
	redirects := resp.Status >= http.StatusMultipleChoices && location != ""
	if !deepEnough || *t.Transport == noRenewal || *t.Transport == byQuery && !redirects {
		return
	}
	seconds := int64(math.Ceil(min(*t.Lifetime, math.MaxInt32)))
	next, err := t.successor(v.arrival.Now.Unix(), seconds)
	if err != nil {
		return // The viewer keeps the token that it has.
	}
	if *t.Transport == byQuery {
		resp.Header.Set("Location", withToken(location, t.method.Attribute, next))
		return
	}
	cookie := fmt.Sprintf("%s=%s; Path=%s; Max-Age=%d; HttpOnly", t.method.Attribute, next, path, seconds)
	if v.arrival.Request.HTTPS {
		// Without these, a browser does not keep the cookie for a player on another site, or does not send it back.
		cookie += "; Secure; SameSite=None; Partitioned"
	}
	resp.Header.Add("Set-Cookie", cookie)
}

// cookiePath returns the first segments of the path as the viewer's browser sees it.
func (v *Visit) cookiePath(depth int) (path string, deepEnough bool) {
	path, _, _ = strings.Cut(v.unsigned, "?")
	segments := strings.Split(path, "/")
	if len(segments) <= depth {
		return "", false
	}
	path = v.arrival.Prefix + strings.Join(segments[:depth+1], "/")
	// A semicolon would end the attribute, and let the viewer's text add others.
	if end := strings.IndexFunc(path, func(r rune) bool { return r == ';' || r <= ' ' || r > '~' }); end >= 0 {
		path = path[:strings.LastIndexByte(path[:end], '/')+1]
	}
	return cmp.Or(path, "/"), true
}

func (t *token) successor(now, seconds int64) (string, error) {
	var all map[string]json.RawMessage
	if err := json.Unmarshal(t.payload, &all); err != nil {
		return "", err
	}
	all["exp"] = strconv.AppendInt(nil, now+seconds, 10)
	if all["iat"] != nil {
		all["iat"] = strconv.AppendInt(nil, now, 10)
	}
	payload, err := json.Marshal(all)
	if err != nil {
		return "", err
	}
	signed, err := t.key.renewer.Sign(payload)
	if err != nil {
		return "", err
	}
	return signed.CompactSerialize()
}

// FallbackURI returns the path and query with which to send the viewer to another host. A browser keeps
// this host's cookies from that one, so a token that came in a cookie goes along in the query.
func (v *Visit) FallbackURI() string {
	uri := v.uri
	for _, o := range v.offers {
		if o.inCookie && o.accepted {
			uri = withToken(uri, o.attribute, o.text)
		}
	}
	return uri
}

func withToken(location, attribute, token string) string {
	target, _, _ := strings.Cut(location, "#")
	fragment := location[len(target):]
	target, _ = cutToken(target, attribute)
	separator := "?"
	if strings.Contains(target, "?") {
		separator = "&"
	}
	return target + separator + attribute + "=" + token + fragment
}
