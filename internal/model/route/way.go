package route

import (
	"slices"

	"fingerpost/internal/model/cdni"
)

// A way is how a client asks. Each has its own candidates.
type way uint8

const (
	byDNS way = iota
	byHTTP
	byHTTPS
	ways
)

// hasTarget reports whether t has somewhere to send those who ask this way.
func (w way) hasTarget(t *cdni.RedirectTarget) bool {
	if w == byDNS {
		return t.DNS != nil
	}
	return t.HTTP != nil
}

// heeds reports whether t may speak for its dCDN: it has a target for this way, or it is a hole.
func (w way) heeds(t *cdni.RedirectTarget) bool {
	return w.hasTarget(t) || t.DNS == nil && t.HTTP == nil
}

// downgrades reports whether t would take a viewer from https to http.
func (w way) downgrades(t *cdni.RedirectTarget) bool { return w == byHTTPS && t.HTTP.Scheme == "http" }

// needs adds, to what a host's metadata needs, what it takes to deliver through t.
func (w way) needs(ofHost []cdni.Need, t *cdni.RedirectTarget) []cdni.Need {
	own := []cdni.Need{cdni.NeedHTTPRedirection, cdni.NeedHTTP}
	switch {
	case w == byDNS:
		own = []cdni.Need{cdni.NeedDNSRedirection}
	case w.secure(t):
		own[1] = cdni.NeedHTTPS
	}
	return slices.Concat(own, ofHost)
}

// secure reports whether a redirect to t is to an https URL.
func (w way) secure(t *cdni.RedirectTarget) bool {
	return w == byHTTPS || w == byHTTP && t.HTTP.Scheme == "https"
}
