package compile

import "fingerpost/internal/model/cdni"

// Protocol is how a client asks the router. Each has its own candidates.
type Protocol uint8

// The protocols.
const (
	DNS Protocol = iota
	HTTP
	HTTPS
	Protocols
)

// HasTarget reports whether t has somewhere to send those who ask over p.
func (p Protocol) HasTarget(t *cdni.RedirectTarget) bool {
	if p == DNS {
		return t.DNS != nil
	}
	return t.HTTP != nil
}

// Withdraws reports whether t deletes its dCDN's earlier targets for p.
func (p Protocol) Withdraws(t *cdni.RedirectTarget) bool {
	if p == DNS {
		return t.WithdrawsDNS()
	}
	return t.WithdrawsHTTP()
}

// Concerns reports whether t says anything about p.
func (p Protocol) Concerns(t *cdni.RedirectTarget) bool { return p.HasTarget(t) || p.Withdraws(t) }

// Downgrades reports whether t, which has a target for p, would take a viewer from https to http.
func (p Protocol) Downgrades(t *cdni.RedirectTarget) bool {
	return p == HTTPS && t.HTTP.Scheme == "http"
}

// Secure reports whether a redirect to t, which has a target for p, is to an https URL.
func (p Protocol) Secure(t *cdni.RedirectTarget) bool {
	return p == HTTPS || p == HTTP && t.HTTP.Scheme == "https"
}

// Needs is what a dCDN must support to take a client over p, whatever the host.
func (p Protocol) Needs(secure bool) []cdni.Need {
	switch {
	case p == DNS:
		return []cdni.Need{cdni.NeedDNSRedirection}
	case secure:
		return []cdni.Need{cdni.NeedHTTPRedirection, cdni.NeedHTTPS}
	}
	return []cdni.Need{cdni.NeedHTTPRedirection, cdni.NeedHTTP}
}
