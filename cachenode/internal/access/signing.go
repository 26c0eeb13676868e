package access

import (
	"net/url"
	"slices"
	"strings"

	"fingerpost/cachenode/internal/message"
	"fingerpost/internal/model/cdni"
)

// maxCookieTokens bounds the signatures that one request can have the node check.
const maxCookieTokens = 4

// offer is a token that came with the request. Empty text records that the attribute was looked for in vain.
type offer struct {
	attribute, text string
	// spent says that this request has already put the token's ID on record.
	spent              bool
	inCookie, accepted bool
}

func (v *Visit) takeTokens(m *cdni.Metadata) {
	if m.URISigning != nil {
		v.take(m.URISigning.Attribute)
	}
	if m.Authorization != nil {
		for _, method := range m.Authorization.Methods {
			v.take(method.Attribute)
		}
	}
}

// take moves the tokens of that name out of the request, so that neither the cache key nor the origin sees them.
func (v *Visit) take(attribute string) {
	if slices.ContainsFunc(v.offers, func(o offer) bool { return o.attribute == attribute }) {
		return
	}
	r := v.arrival.Request
	rest, text := cutToken(v.unsigned, attribute)
	if r.URI == v.unsigned {
		r.URI = rest
	} else {
		r.URI, _ = cutToken(r.URI, attribute)
	}
	v.unsigned = rest
	v.offers = append(v.offers, offer{attribute: attribute, text: text})
	for _, cookie := range cutCookies(&r.Header, attribute) {
		v.offers = append(v.offers, offer{attribute: attribute, text: cookie, inCookie: true})
	}
}

// cutCookies removes the cookies of that name, and returns the values of the first few. The others keep every byte.
func cutCookies(h *message.Header, name string) (values []string) {
	if !strings.Contains(h.Get("Cookie"), name) {
		return nil
	}
	var lines []string
	for _, field := range h.Fields() {
		if !message.EqualName(field.Name, "Cookie") {
			continue
		}
		var kept []string
		for pair := range strings.SplitSeq(field.Value, ";") {
			if key, value, _ := strings.Cut(message.TrimSpace(pair), "="); key == name {
				values = append(values, strings.Trim(value, `"`))
			} else {
				kept = append(kept, pair)
			}
		}
		if line := message.TrimSpace(strings.Join(kept, ";")); line != "" {
			lines = append(lines, line)
		}
	}
	switch {
	case values == nil:
	case lines == nil:
		h.Del("Cookie")
	default:
		h.Set("Cookie", strings.Join(lines, "; "))
	}
	return values[:min(len(values), maxCookieTokens)]
}

// authorize tries each token, since a player that reloads its manifest sends an expired one
// in the URI and the renewed one in a cookie.
func (v *Visit) authorize(method *cdni.URISigning) Reason {
	if !method.Enforce {
		return 0
	}
	furthest := noToken
	for i := range v.offers {
		if o := &v.offers[i]; o.attribute == method.Attribute && o.text != "" {
			reason := v.accept(o, method)
			if reason == 0 {
				return 0
			}
			furthest = max(furthest, reason)
		}
	}
	return furthest
}

func (v *Visit) accept(o *offer, method *cdni.URISigning) Reason {
	text := o.text
	if method.Header != "" && strings.Count(strings.TrimPrefix(text, "."), ".") == 1 {
		text = method.Header + "." + strings.TrimPrefix(text, ".")
	}
	t, reason := v.gate.Keys.verify(text, method)
	now := float64(v.arrival.Now.UnixMilli()) / 1000
	switch {
	case reason != 0:
		return reason
	case t.Expires != nil && *t.Expires <= now:
		return expired
	case t.NotBefore != nil && *t.NotBefore > now:
		return notYetValid
	case t.Client != nil && !t.clients.Contains(v.arrival.Request.Client.Addr().Unmap().WithZone("")):
		return wrongClient
	}
	uri, unambiguous := normalize(v.unsigned)
	if !unambiguous || !v.isWithin(t.container, uri) {
		return wrongURI
	}
	if t.ID != nil && !o.spent {
		if !v.replays.first(use{t.key.issuer, *t.ID, v.arrival.Host.Authority, uri}) {
			return replayed
		}
		o.spent = true
	}
	v.accepted, o.accepted = t, true
	return 0
}

// isWithin tries the names under which the content may have been signed: the uCDN's, and after a redirect this node's.
func (v *Visit) isWithin(c container, uri string) bool {
	a := &v.arrival
	https := a.Request.HTTPS
	switch {
	case c.holds(root(https, a.Host.Authority), uri):
		return true
	case a.namesHost():
		return c.holds(root(https, a.Authority), uri)
	}
	// A redirect may have led from http to https. Its Host header could be anything, so it does not count.
	return https && c.holds(root(false, a.Host.Authority), uri) ||
		v.gate.Target != "" && c.holds(root(https, v.gate.Target)+a.Prefix, uri)
}

// namesHost reports whether the viewer asked for the host or its fallback by name, on whichever port.
func (a *Arrival) namesHost() bool {
	name := (&url.URL{Host: a.Authority}).Hostname()
	fallback := a.Host.Metadata.Fallback
	return strings.EqualFold(name, a.Host.Name) || fallback != nil && strings.EqualFold(name, fallback.Name)
}
