package access

import (
	"crypto/subtle"
	"hash/maphash"
	"net/netip"
	"slices"
	"strings"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/json"
	"github.com/go-jose/go-jose/v4/jwt"

	"fingerpost/internal/model/cdni"
)

// claims are those of RFC 9246 2.1. A nil one is absent.
type claims struct {
	Issuer    *string         `json:"iss"`
	Subject   *string         `json:"sub"`
	Audience  *jwt.Audience   `json:"aud"`
	Expires   *float64        `json:"exp"`
	NotBefore *float64        `json:"nbf"`
	ID        *string         `json:"jti"`
	Version   *float64        `json:"cdniv"`
	Critical  json.RawMessage `json:"cdnicrit"`
	Client    *string         `json:"cdniip"`
	Container string          `json:"cdniuc"`
	Lifetime  *float64        `json:"cdniets"`
	Transport *int            `json:"cdnistt"`
	Depth     int             `json:"cdnistd"`
}

// token is a JWT with a good signature, and with claims that are good for some request. It is immutable.
type token struct {
	claims
	text    string
	method  *cdni.URISigning
	payload []byte
	key     *key

	container container
	clients   netip.Prefix
}

// verify checks all that does not depend on the request. A player sends one token for many
// segments, so the result is remembered.
func (k *Keys) verify(text string, method *cdni.URISigning) (*token, Reason) {
	if k == nil {
		return nil, badIssuer
	}
	slot := &k.verified[maphash.String(seed, text)%uint64(len(k.verified))]
	if t := slot.Load(); t != nil && t.method == method && subtle.ConstantTimeCompare([]byte(t.text), []byte(text)) == 1 {
		return t, 0
	}
	t := &token{text: strings.Clone(text), method: method}
	if reason := k.checkSignature(t); reason != 0 {
		return nil, reason
	}
	if reason := k.checkClaims(t); reason != 0 {
		return nil, reason
	}
	slot.Store(t)
	return t, 0
}

func (k *Keys) checkSignature(t *token) Reason {
	signed, err := jose.ParseSignedCompact(t.text, signatureAlgorithms)
	if err != nil {
		return malformedToken
	}
	// Unlike the standard decoder, this one minds the case of names and refuses one given twice.
	t.payload = signed.UnsafePayloadWithoutVerification()
	if json.Unmarshal(t.payload, &t.claims) != nil {
		return malformedToken
	}
	header, reason := signed.Signatures[0].Header, badIssuer
	for _, candidate := range k.verifiers {
		if !candidate.speaksFor(t.Issuer, t.method.Issuers) {
			continue
		}
		reason = badSignature
		if candidate.fits(header) {
			if _, err := signed.Verify(candidate.public); err == nil {
				t.key = candidate
				return 0
			}
		}
	}
	return reason
}

func (k *Keys) checkClaims(t *token) Reason {
	switch {
	case t.Version != nil && *t.Version != 1:
		return badVersion
	case t.Critical != nil: // It may list only extensions, and none is known.
		return criticalClaim
	case (t.Transport == nil) != (t.Lifetime == nil), t.Depth < 0,
		t.Transport != nil && (*t.Transport < noRenewal || *t.Transport > byQuery || *t.Lifetime < 0):
		return badRenewal
	case t.Subject != nil && !isEncrypted(*t.Subject):
		return badSubject
	case t.Audience != nil && !slices.ContainsFunc(k.audience, t.Audience.Contains):
		return badAudience
	}
	if t.Client != nil {
		t.clients = parseClients(k.decrypt(*t.Client, t.key.issuer))
	}
	t.container = parseContainer(t.Container)
	return 0
}

func isEncrypted(claim string) bool {
	_, err := jose.ParseEncryptedCompact(claim, keyAlgorithms, contentAlgorithms)
	return err == nil
}

// decrypt returns the text of a JWE, or "" if none of the issuer's keys opens it.
func (k *Keys) decrypt(claim, issuer string) string {
	encrypted, err := jose.ParseEncryptedCompact(claim, keyAlgorithms, contentAlgorithms)
	if err != nil {
		return ""
	}
	for _, candidate := range k.decrypters {
		if candidate.issuer == issuer {
			if text, err := encrypted.Decrypt(candidate.Key); err == nil {
				return string(text)
			}
		}
	}
	return ""
}

// parseClients reads an address or a prefix, in the brackets of the RFC's example or not.
// For anything else it returns the zero prefix, which contains nobody.
func parseClients(text string) netip.Prefix {
	text = strings.Trim(text, "[] \r\n")
	if addr, err := netip.ParseAddr(text); err == nil {
		addr = addr.Unmap()
		return netip.PrefixFrom(addr, addr.BitLen())
	}
	prefix, _ := netip.ParsePrefix(text)
	return prefix
}
