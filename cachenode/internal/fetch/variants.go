package fetch

import (
	"net/http"
	"slices"
	"strings"

	"fingerpost/cachenode/internal/compress"
	"fingerpost/cachenode/internal/httpcache"
	"fingerpost/cachenode/internal/message"
	"fingerpost/cachenode/internal/stages"
	"fingerpost/internal/model/cdni"
)

const (
	codingField  = "accept-encoding"
	schemeField  = "x-forwarded-proto"
	addressField = "x-forwarded-for"

	// These two stand among the names of fields, and select a variant by what the cache key leaves out of the target.
	wholeTarget   = ":target"
	oddParameters = ":parameters"
)

// AppendVariant appends what selects a viewer's variant among those that differ in the named fields.
// A field counts as the origin would get it: with what the node adds, and with what origin-request makes of it.
func (f *Fetcher) AppendVariant(dst []byte, names string, r *message.Request, m *cdni.Metadata, viewer Viewer) []byte {
	return f.appendVariant(dst, names, r, m, viewer, compress.Simplify)
}

// AppendSpelledVariant is AppendVariant with Accept-Encoding as the viewer spelled it. Objects on disk may have such keys.
func (f *Fetcher) AppendSpelledVariant(dst []byte, names string, r *message.Request, m *cdni.Metadata, viewer Viewer) []byte {
	return f.appendVariant(dst, names, r, m, viewer, nil)
}

func (f *Fetcher) appendVariant(dst []byte, names string, r *message.Request, m *cdni.Metadata, viewer Viewer, simplify func(string) string) []byte {
	var outgoing *message.Request
	for name := range strings.SplitSeq(names, ",") {
		switch {
		case name == codingField && simplify != nil && r.Header.Has(name):
			dst = append(append(append(dst, "\n="...), simplify(r.Header.Get(name))...), ',')
		case name == schemeField && !r.Header.Has(name):
			dst = append(append(append(dst, "\n>"...), r.Scheme()...), ',')
		case name == schemeField:
			dst = append(append(append(dst, "\n>"...), r.Header.Get(name)...), ',')
		case name == wholeTarget:
			dst = append(append(dst, "\n>"...), r.URI...)
		case name == oddParameters:
			dst = m.Cache.AppendOddParameters(append(dst, "\n>"...), r.Query())
		case name == addressField:
			dst = r.Client.Addr().AppendTo(append(httpcache.AppendVariant(dst, name, &r.Header), "\n>"...))
		default:
			dst = httpcache.AppendVariant(dst, name, &r.Header)
		}
		if stages.MayChangeForOrigin(m, name) {
			if outgoing == nil {
				_, outgoing = f.Preview(viewer.Frozen())
			}
			dst = httpcache.AppendVariant(append(dst, "\n>"...), name, &outgoing.Header)
		}
	}
	return dst
}

// Suits reports whether a Shared response is the variant that a viewer would have got.
func (f *Fetcher) Suits(o *Outcome, r *message.Request, m *cdni.Metadata, viewer Viewer) bool {
	return o.varyNames == "" || string(f.AppendVariant(nil, o.varyNames, r, m, viewer)) == o.variant
}

// varyNames returns the fields that select the response: those of its Vary, which a rule may have
// changed, and those that origins leave out or cannot know of. Once a key has varied by one of those it goes on
// doing so. Otherwise the answer for https would replace the redirect for http, and then serve both.
func (f *fill) varyNames() string {
	r := f.record
	h := headerOf(r.Fields)
	variedBy := func(name string) bool { return slices.Contains(strings.Split(f.miss.VaryNames, ","), name) }
	if coding := h.Get("Content-Encoding"); coding != "" && !message.EqualName(coding, "identity") || f.miss.VaryNames != "" && variedBy(codingField) {
		h.AddToken("Vary", codingField)
	}
	if mayDependOnScheme(r.Status, h) || f.miss.VaryNames != "" && variedBy(schemeField) {
		h.AddToken("Vary", schemeField)
	}
	if f.hasOddParameters() || f.miss.VaryNames != "" && variedBy(oddParameters) {
		h.AddToken("Vary", oddParameters)
	}
	// Origins copy the query into a redirect, with the parameters that the key leaves out.
	if f.frozen.Message.Query() != "" && r.Key != r.URL && strings.Contains(h.Get("Location"), "?") {
		h.AddToken("Vary", wholeTarget)
	}
	return httpcache.VaryNames(h)
}

// mayDependOnScheme reports whether a response is of a kind that origins make differently for
// http and https: a redirect, a refusal, or a document that lists URLs.
func mayDependOnScheme(status int, h *message.Header) bool {
	if status >= http.StatusMultipleChoices && status < http.StatusInternalServerError {
		return status != http.StatusNotFound && status != http.StatusGone
	}
	mediaType, _, _ := strings.Cut(h.Get("Content-Type"), ";")
	_, subtype, _ := strings.Cut(strings.TrimSpace(mediaType), "/")
	switch strings.ToLower(subtype) {
	case "html", "xhtml+xml", "vnd.apple.mpegurl", "x-mpegurl", "mpegurl", "dash+xml", "vnd.mpeg.dash.mpd", "vnd.ms-sstr+xml":
		return true
	}
	return false
}
