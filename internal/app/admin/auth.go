package admin

import (
	"crypto/sha256"
	"crypto/subtle"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"fingerpost/internal/base/hostname"
	"fingerpost/internal/control/config"
	"fingerpost/internal/transport/peer"
)

// caller is all that a request has proved about its sender.
type caller struct {
	operator bool
	// local is a caller that passes for an operator only because no admin credential is configured.
	local bool
	uCDN  bool
	dCDNs []*config.DCDN
}

func (s *Server) identify(r *http.Request) caller {
	c, token := s.State.Config(), bearerToken(r)
	// A browser makes local requests, and shows client certificates, for any page that asks it to.
	sameSite := !isCrossSite(r)
	proves := func(secret config.Secret, names ...string) bool {
		return sameSecret(token, secret) || sameSite && slices.ContainsFunc(names, func(name string) bool { return hasCertificateFor(r, name) })
	}
	who := caller{
		operator: proves(c.Admin.Token, c.Admin.ClientNames...),
		local:    sameSite && !c.Admin.Guarded() && peer.IsLoopback((&url.URL{Host: r.Host}).Hostname()),
		uCDN:     c.Cache != nil && proves(c.Cache.Token, c.Cache.ClientName),
	}
	if c.Router != nil {
		for i := range c.Router.DCDNs {
			if d := &c.Router.DCDNs[i]; proves(d.Token, d.ClientName) {
				who.dCDNs = append(who.dCDNs, d)
			}
		}
	}
	return who
}

// isPartner reports whether the caller has shown a dCDN's credential, and no operator's.
func (who caller) isPartner() bool { return !who.operator && len(who.dCDNs) > 0 }

func bearerToken(r *http.Request) [sha256.Size]byte {
	scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	if !strings.EqualFold(scheme, "Bearer") {
		token = ""
	}
	return sha256.Sum256([]byte(strings.TrimSpace(token)))
}

// sameSecret compares digests, so that not even a secret's length shows in the time taken.
func sameSecret(token [sha256.Size]byte, secret config.Secret) bool {
	want := sha256.Sum256([]byte(secret))
	return subtle.ConstantTimeCompare(token[:], want[:]) == 1 && secret != ""
}

func hasCertificateFor(r *http.Request, name string) bool {
	if name == "" || r.TLS == nil || len(r.TLS.VerifiedChains) == 0 {
		return false
	}
	leaf := r.TLS.VerifiedChains[0][0]
	return slices.ContainsFunc(append([]string{leaf.Subject.CommonName}, leaf.DNSNames...), func(held string) bool {
		return strings.EqualFold(held, name) || strings.EqualFold(held, hostname.Canonical(name))
	})
}

// audience decides who may use a route. It is nil for one that is open to all.
type audience func(who caller, r *http.Request) bool

var anyone audience

func operators(who caller, _ *http.Request) bool { return who.operator || who.local }

func dCDNs(who caller, r *http.Request) bool { return operators(who, r) || len(who.dCDNs) > 0 }

func theUCDN(who caller, r *http.Request) bool { return operators(who, r) || who.uCDN }

// theNamedDCDN guards a dCDN's own routes. Where it has a credential, being local is not enough.
func (s *Server) theNamedDCDN(who caller, r *http.Request) bool {
	named := func(d *config.DCDN) bool { return d.Name == r.PathValue("name") }
	guarded := slices.ContainsFunc(s.State.Config().Router.DCDNs, func(d config.DCDN) bool {
		return named(&d) && (d.Token != "" || d.ClientName != "")
	})
	return who.operator || who.local && !guarded || slices.ContainsFunc(who.dCDNs, named)
}

// route adds a route. Unless its method is GET, it takes no query and no body.
func (s *Server) route(pattern string, allowed audience, handler http.HandlerFunc) {
	s.routeTaking(takes{}, pattern, allowed, handler)
}

func (s *Server) routeTaking(input takes, pattern string, allowed audience, handler http.HandlerFunc) {
	onlyReads := strings.HasPrefix(pattern, http.MethodGet)
	s.mux.HandleFunc(pattern, func(w http.ResponseWriter, r *http.Request) {
		if (allowed == nil || s.admit(w, r, allowed)) && (onlyReads || input.admits(w, r)) {
			handler(w, r)
		}
	})
}

const notLoopback = "with no admin.token, Host must be a loopback name or address"

// admit answers the request itself if it may not go on.
func (s *Server) admit(w http.ResponseWriter, r *http.Request, allowed audience) bool {
	who := s.identify(r)
	switch {
	case allowed(who, r):
		return true
	case isCrossSite(r):
		problem(w, http.StatusForbidden, "a cross-site request needs a token")
	case who.uCDN || len(who.dCDNs) > 0:
		problem(w, http.StatusForbidden, "these credentials do not open this route")
	case !who.local && !s.State.Config().Admin.Guarded():
		problem(w, http.StatusForbidden, notLoopback)
	default:
		w.Header().Set("WWW-Authenticate", `Bearer realm="fingerpost"`)
		problem(w, http.StatusUnauthorized, "this route needs Authorization: Bearer TOKEN")
	}
	return false
}

func isCrossSite(r *http.Request) bool {
	if site := r.Header.Get("Sec-Fetch-Site"); site != "" {
		return site != "same-origin" && site != "none"
	}
	origin, err := url.Parse(r.Header.Get("Origin"))
	return r.Header.Get("Origin") != "" && (err != nil || origin.Host != r.Host)
}
