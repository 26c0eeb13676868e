package cdni

import (
	"encoding/json"

	"fingerpost/internal/base/jsontree"
)

// Publish returns the HostIndex as JSON for dCDNs: each host as it was written, unknown objects included,
// with links to files filled in and other links made absolute. If allow is not nil, it picks the hosts.
// The result holds the origins' secrets.
func (x *HostIndex) Publish(allow func(*Host) bool) []byte {
	out, separator := []byte(`{"hosts":[`), "\n"
	for _, h := range x.Hosts {
		if allow == nil || allow(h) {
			out = append(append(out, separator...), h.published...)
			separator = ",\n"
		}
	}
	return append(out, "\n]}\n"...)
}

func (p *parser) appendPublished(dst []byte, v jsontree.Value) []byte {
	kind := v.Kind()
	if kind < jsontree.Array {
		return append(dst, v.Raw()...)
	}
	if l := p.links[v]; l != nil {
		return p.appendLink(dst, l)
	}
	raw, first := v.Raw(), true
	dst = append(dst, raw[0])
	for child := range v.Children() {
		if !first {
			dst = append(dst, ',')
		}
		if first = false; kind == jsontree.Object {
			dst = append(append(dst, child.Name().Raw()...), ':')
		}
		dst = p.appendPublished(dst, child)
	}
	return append(dst, raw[len(raw)-1])
}

func (p *parser) appendLink(dst []byte, l *link) []byte {
	switch {
	case !l.inline.present():
		encoded, _ := json.Marshal(struct {
			Type string `json:"type,omitempty"`
			Href string `json:"href"`
		}{l.kind, l.url})
		return append(dst, encoded...)
	case l.wrap:
		kind, _ := json.Marshal(l.kind)
		dst = append(append(dst, `{"`+genericType+`":`...), kind...)
		return append(p.appendPublished(append(dst, `,"`+genericValue+`":`...), l.inline.Value), '}')
	}
	return p.appendPublished(dst, l.inline.Value)
}
