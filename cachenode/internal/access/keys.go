package access

import (
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/rsa"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/go-jose/go-jose/v4"

	"fingerpost/internal/base/diag"
	"fingerpost/internal/base/jsontree"
	"fingerpost/internal/base/textfile"
)

var (
	signatureAlgorithms = []jose.SignatureAlgorithm{
		jose.ES256, jose.ES384, jose.ES512, jose.EdDSA, jose.HS256, jose.HS384, jose.HS512,
		jose.RS256, jose.RS384, jose.RS512, jose.PS256, jose.PS384, jose.PS512,
	}
	keyAlgorithms = []jose.KeyAlgorithm{
		jose.DIRECT, jose.A128KW, jose.A192KW, jose.A256KW, jose.A128GCMKW, jose.A192GCMKW, jose.A256GCMKW,
		jose.RSA_OAEP, jose.RSA_OAEP_256, jose.ECDH_ES, jose.ECDH_ES_A128KW, jose.ECDH_ES_A192KW, jose.ECDH_ES_A256KW,
	}
	contentAlgorithms = []jose.ContentEncryption{
		jose.A128GCM, jose.A192GCM, jose.A256GCM, jose.A128CBC_HS256, jose.A192CBC_HS384, jose.A256CBC_HS512,
	}
)

const (
	maxKeySetSize = 1 << 20
	minRSABits    = 2048
)

// Issuer is a signer of URIs. The keys of one with no name verify only tokens that name no issuer.
type Issuer struct {
	Name string
	// File is a JSON Web Key Set.
	File string
}

// Keys are the keys of all issuers. A nil Keys verifies nothing.
type Keys struct {
	audience              []string
	verifiers, decrypters []*key
	verified              [4096]atomic.Pointer[token]
}

type key struct {
	jose.JSONWebKey
	issuer string
	// public is what verifies: the public half of a pair, or a shared secret.
	public jose.JSONWebKey
	// renewer signs the successors of the tokens that this key verifies.
	renewer jose.Signer
}

// LoadKeys reads each issuer's key set. A token that names an audience must name one of audience.
func LoadKeys(audience []string, issuers []Issuer) (*Keys, diag.List) {
	k := &Keys{audience: audience}
	var problems diag.List
	for _, issuer := range issuers {
		problems.AddError(diag.Position{File: issuer.File}, "", k.read(issuer, &problems))
	}
	if problems.HasErrors() {
		return nil, problems
	}
	problems.AddError(diag.Position{}, "", k.chooseRenewers())
	return k, problems
}

func (k *Keys) read(issuer Issuer, problems *diag.List) error {
	text, err := textfile.Read(issuer.File, maxKeySetSize)
	if err != nil {
		return err
	}
	set, err := jsontree.Parse(issuer.File, string(text))
	if err != nil {
		return err
	}
	before, faults := len(k.verifiers), 0
	for _, element := range keysOf(set) {
		if err := k.add(issuer.Name, element.Raw()); errors.Is(err, jose.ErrUnsupportedKeyType) {
			problems.Warnf(element.Position(), element.Path(), `a key with an unknown "kty" or "crv" is skipped`)
		} else if err != nil {
			problems.Errorf(element.Position(), element.Path(), "%v", err)
			faults++
		}
	}
	if len(k.verifiers) == before && faults == 0 {
		problems.Errorf(set.Position(), "", `no key here verifies signatures: expected a JSON Web Key Set, {"keys": [...]}`)
	}
	return nil
}

// keysOf returns the keys of a set. A lone key, which is what most generators write, is a set of one.
func keysOf(set jsontree.Value) []jsontree.Value {
	if set.Kind() != jsontree.Object {
		return nil
	}
	for member := range set.Children() {
		switch member.Name().Text() {
		case "keys":
			return slices.Collect(member.Children())
		case "kty":
			return []jsontree.Value{set}
		}
	}
	return nil
}

func (k *Keys) add(issuer, text string) error {
	added := &key{issuer: issuer}
	if err := added.UnmarshalJSON([]byte(text)); errors.Is(err, jose.ErrUnsupportedKeyType) {
		return err
	} else if err != nil {
		// The library's message may quote the key.
		return errors.New("this is no valid JSON Web Key: a member is missing, is not base64url, or has the wrong length")
	}
	if added.Use != "sig" && !added.IsPublic() {
		k.decrypters = append(k.decrypters, added)
	}
	if added.Use == "enc" || slices.Contains(keyAlgorithms, jose.KeyAlgorithm(added.Algorithm)) ||
		slices.Contains(contentAlgorithms, jose.ContentEncryption(added.Algorithm)) {
		return nil
	}
	added.public = added.Public()
	if _, shared := added.Key.([]byte); shared {
		added.public = added.JSONWebKey
	}
	switch usable := added.algorithms(); {
	case usable == nil:
		return fmt.Errorf("the key is too short: a shared secret needs 32 bytes, and an RSA key %d bits", minRSABits)
	case added.Algorithm != "" && !slices.Contains(usable, added.Algorithm):
		return fmt.Errorf(`"alg" does not suit this key, which can do %s`, strings.Join(usable, ", "))
	}
	k.verifiers = append(k.verifiers, added)
	return nil
}

// algorithms returns the signature algorithms that the key's type and length allow.
func (k *key) algorithms() []string {
	switch public := k.public.Key.(type) {
	case *ecdsa.PublicKey:
		return []string{fmt.Sprint("ES", min(public.Params().BitSize, 512))}
	case ed25519.PublicKey:
		return []string{"EdDSA"}
	case *rsa.PublicKey:
		if public.N.BitLen() >= minRSABits {
			return []string{"RS256", "RS384", "RS512", "PS256", "PS384", "PS512"}
		}
	case []byte:
		if len(public) >= 32 {
			return []string{"HS256", "HS384", "HS512"}[:min(len(public), 64)/16-1]
		}
	}
	return nil
}

// speaksFor reports whether the key may have signed a token with that iss claim, where those issuers are accepted.
func (k *key) speaksFor(claimed *string, accepted []string) bool {
	return (claimed == nil || *claimed == k.issuer) && (len(accepted) == 0 || slices.Contains(accepted, k.issuer))
}

func (k *key) fits(h jose.Header) bool {
	return (h.KeyID == "" || k.KeyID == "" || h.KeyID == k.KeyID) && (k.Algorithm == "" || k.Algorithm == h.Algorithm)
}

func (k *Keys) hasAny(accepted []string) bool {
	return k != nil && slices.ContainsFunc(k.verifiers, func(c *key) bool { return c.speaksFor(nil, accepted) })
}
