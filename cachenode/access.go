package cachenode

import (
	"fingerpost/cachenode/internal/access"
	"fingerpost/internal/base/diag"
)

// SigningKeys are the keys with which a node verifies signed URIs (RFC 9246).
type SigningKeys = access.Keys

// Issuer names a signer of URIs and the file that holds its JSON Web Key Set.
type Issuer = access.Issuer

// LoadSigningKeys reads each issuer's keys. A token that names an audience must name one of audience.
func LoadSigningKeys(audience []string, issuers []Issuer) (*SigningKeys, diag.List) {
	return access.LoadKeys(audience, issuers)
}
