package message

import (
	"slices"
	"strings"
)

// Claim is what a forwarding field tells an origin about the request's way to it. Origins believe
// these fields because a proxy is meant to write them, so a viewer must not be able to.
type Claim uint8

// The kinds of claim.
const (
	NoClaim Claim = iota
	// ClaimsViewer names the viewer's address, as X-Forwarded-For does.
	ClaimsViewer
	// ClaimsSite names the host, port, scheme or prefix that the viewer asked for, or the abilities of
	// a proxy. Origins build links, redirects and markup from it. A name in a spelling that no proxy
	// uses, such as X_Forwarded_For, counts as this kind too, and so does one that overrides the target or method.
	ClaimsSite
)

var (
	viewerClaims = []string{
		"X-Forwarded-For", "X-Real-IP", "X-Client-IP", "X-Cluster-Client-IP", "X-Original-Forwarded-For", "X-Originating-IP",
		"X-Remote-IP", "X-Remote-Addr", "X-Envoy-External-Address", "True-Client-IP", "Client-IP", "CF-Connecting-IP",
		"Fastly-Client-IP", "Forwarded-For",
	}
	siteClaims = []string{
		"X-Host", "X-Original-Host", "X-HTTP-Host-Override", "X-Url-Scheme", "X-Scheme", "X-ARR-SSL", "X-Script-Name",
		"Front-End-Https", "CF-Visitor", "CloudFront-Forwarded-Proto", "Fastly-SSL", "Surrogate-Capability", "Proxy",
	}
	// overrides tell an origin to serve another path, method, range or form than the one that the node judged and keyed.
	overrides = []string{
		"X-Original-URL", "X-Original-URI", "X-Rewrite-URL", "X-Override-URL", "X-Envoy-Original-Path", "Unencoded-URL",
		"X-HTTP-Method-Override", "X-HTTP-Method", "X-Method-Override", "X-Original-Method", "Request-Range", "Translate",
	}
	// claimShapes lets ordinary names be passed over without a search.
	claimShapes = shapesOf(slices.Concat([]string{"Forwarded"}, viewerClaims, siteClaims, overrides))
)

// shapes has, for each first letter and last letter, a bit for each length of a name.
type shapes [32][32]uint32

func shapesOf(names []string) *shapes {
	s := new(shapes)
	for _, name := range names {
		s[name[0]%32][name[len(name)-1]%32] |= 1 << (len(name) % 32)
	}
	return s
}

func (s *shapes) has(name string) bool {
	return s[name[0]%32][name[len(name)-1]%32]>>(len(name)%32)&1 != 0
}

// ClaimOf returns what a request field claims.
func ClaimOf(f Field) Claim {
	if f.Name == "" || f.Name[0]|0x20 != 'x' && !claimShapes.has(f.Name) {
		return NoClaim
	}
	return searchClaims(f)
}

func searchClaims(f Field) Claim {
	const family = "X-Forwarded"
	inFamily := len(f.Name) >= len(family) && sameVariable(f.Name[:len(family)], family)
	switch {
	case !inFamily && !claimShapes.has(f.Name):
		return NoClaim
	case isAmong(f.Name, viewerClaims) && !strings.ContainsAny(f.Name, "_."):
		return ClaimsViewer
	case inFamily, isAmong(f.Name, siteClaims), isAmong(f.Name, overrides), isAmong(f.Name, viewerClaims):
		return ClaimsSite
	case !EqualName(f.Name, "Forwarded"):
		return NoClaim
	}
	if value := strings.ToLower(f.Value); strings.Contains(value, "host") || strings.Contains(value, "proto") {
		return ClaimsSite
	}
	return ClaimsViewer
}

func isAmong(name string, names []string) bool {
	for _, other := range names {
		if sameVariable(name, other) {
			return true
		}
	}
	return false
}

// sameVariable compares names as CGI and PHP do, for which "_" and "." are the same as "-".
func sameVariable(name, known string) bool {
	if len(name) != len(known) {
		return false
	}
	for i := range len(name) {
		c := name[i]
		if c == '_' || c == '.' {
			c = '-'
		}
		if c|0x20 != known[i]|0x20 {
			return false
		}
	}
	return true
}
