package fetch

import (
	"strings"

	"fingerpost/cachenode/internal/message"
)

// route is the way by which a response came. A record keeps it as text, in Endpoint.
type route struct {
	endpoint string
	// path and mirror are those of an origin.Response, and are empty unless redirects were followed.
	path, mirror string
}

func parseRoute(text string) (r route) {
	r.endpoint, text, _ = strings.Cut(text, "\n")
	r.path, r.mirror, _ = strings.Cut(text, "\n")
	return r
}

// keptFor returns what a record needs of the route. Only an object that can have slices needs to know who gave it.
func (r route) keptFor(length int64) string {
	if length >= 0 && length <= SliceSize {
		r.endpoint, r.mirror = "", ""
	}
	if r.path == "" {
		return r.endpoint
	}
	return r.endpoint + "\n" + r.path + "\n" + r.mirror
}

// confirmsSameFile reports whether a 304 is about the stale response. Validators hold for one URL only, and
// a redirect may have led elsewhere this time. Hosts and queries may differ, as mirrors and signatures do.
func (f *fill) confirmsSameFile() bool {
	stale := f.miss.Stale.Entry
	if f.route.path != parseRoute(stale.Endpoint).path {
		return false
	}
	return f.route.path == "" || repeatsValidator(&f.response.Header, headerOf(stale.SourceHead().Fields))
}

func repeatsValidator(confirmation, stored *message.Header) bool {
	if tag := stored.Get("ETag"); tag != "" {
		return strings.TrimPrefix(tag, "W/") == strings.TrimPrefix(confirmation.Get("ETag"), "W/")
	}
	return confirmation.Get("Last-Modified") == stored.Get("Last-Modified")
}
