// Package cors answers for an MI.CrossOriginPolicy, on the redirector and on the cache node alike.
// It allocates nothing: every value that it sets is part of the policy or of the request.
package cors

import (
	"net/http"
	"strings"

	"fingerpost/internal/base/ascii"
	"fingerpost/internal/model/cdni"
)

// Vary is the one field given to a set function that adds to what the response has. The others replace.
const Vary = "Vary"

const fieldPrefix = "Access-Control-"

// IsPreflight reports whether a request with this method, Origin and Access-Control-Request-Method is a preflight.
func IsPreflight(method, origin, requestMethod string) bool {
	return method == http.MethodOptions && origin != "" && requestMethod != ""
}

// Owns reports whether a response field is one that a policy takes over from the origin server.
func Owns(name string) bool {
	return len(name) > len(fieldPrefix) && strings.EqualFold(name[:len(fieldPrefix)], fieldPrefix)
}

// Response sets the fields of an ordinary response or a redirect, for a request with this Origin ("" if none).
// p may be nil.
func Response(p *cdni.CrossOriginPolicy, origin string, set func(name, value string)) {
	if p != nil && allow(p, origin, set) {
		setIfAny(set, "Access-Control-Expose-Headers", p.ExposeHeaders)
	}
}

// Preflight sets the fields of the answer to a preflight, and returns its status. The answer has no body.
// The browser, not the server, compares the method and headers that it wants with those allowed.
func Preflight(p *cdni.CrossOriginPolicy, origin string, set func(name, value string)) (status int) {
	if !allow(p, origin, set) {
		return http.StatusForbidden
	}
	setIfAny(set, "Access-Control-Allow-Methods", p.AllowMethods)
	setIfAny(set, "Access-Control-Allow-Headers", p.AllowHeaders)
	setIfAny(set, "Access-Control-Expose-Headers", p.ExposeHeaders)
	setIfAny(set, "Access-Control-Max-Age", p.MaxAge)
	return http.StatusNoContent
}

func allow(p *cdni.CrossOriginPolicy, origin string, set func(name, value string)) bool {
	// Only an answer that is the same for every request, with Origin or without, may go without Vary.
	if !p.AllowAny || !p.WildcardReturn || !p.AllowNull {
		set(Vary, "Origin")
		if !listed(p, origin) {
			return false
		}
	}
	if p.WildcardReturn {
		origin = "*"
	}
	set("Access-Control-Allow-Origin", origin)
	if p.AllowCredentials {
		set("Access-Control-Allow-Credentials", "true")
	}
	return true
}

func listed(p *cdni.CrossOriginPolicy, origin string) bool {
	if origin == "null" {
		return p.AllowNull
	}
	if !wellFormed(origin) {
		return false
	}
	for _, allowed := range p.AllowList {
		if allowed.Match(origin) {
			return true
		}
	}
	return false
}

// maxOrigin has room for a scheme, the longest host name and a port. It bounds the work of each pattern in a list.
const maxOrigin = 320

// wellFormed accepts only scheme://host[:port], so that a star cannot match across a path, a user name or a list.
func wellFormed(origin string) bool {
	scheme, authority, ok := strings.Cut(origin, "://")
	return ok && len(origin) <= maxOrigin && madeOf(scheme, "+-.") && madeOf(authority, "-._:[]")
}

func madeOf(s, punctuation string) bool {
	for i := range len(s) {
		if c := s[i]; !ascii.IsAlphanumeric(c) && strings.IndexByte(punctuation, c) < 0 {
			return false
		}
	}
	return s != ""
}

func setIfAny(set func(name, value string), name, value string) {
	if value != "" {
		set(name, value)
	}
}
