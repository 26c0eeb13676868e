package httpcache

import (
	"testing"
	"time"

	"fingerpost/cachenode/internal/message"
)

func TestShorteningALifetimeNeverLengthensOne(t *testing.T) {
	now := time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)
	for _, c := range []struct{ control, expires, want string }{
		{"public, max-age=900", "", "public, max-age=30"},
		{"max-age=5, s-maxage=900", "", "max-age=5, s-maxage=30"},
		{"MAX-AGE=900, s-maxage=5", "", "max-age=30, s-maxage=5"},
		{"s-maxage=900", "", "max-age=0, s-maxage=30"},
		{"public", "Tue, 01 Jan 2030 01:00:00 GMT", "max-age=30, public"},
		{"public", "Tue, 01 Jan 2030 00:00:10 GMT", "public"},
		{"max-age=30", "", "max-age=30"},
		{"no-store", "", "no-store"},
	} {
		var h message.Header
		h.Add("Cache-Control", c.control)
		if c.expires != "" {
			h.Add("Expires", c.expires)
		}
		ShortenForClients(&h, 30*time.Second, now)
		if got := h.Get("Cache-Control"); got != c.want || got != c.control && h.Has("Expires") {
			t.Errorf("%q with Expires %q became %v, want %q", c.control, c.expires, h.Fields(), c.want)
		}
	}
}
