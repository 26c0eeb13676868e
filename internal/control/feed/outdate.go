package feed

import (
	"maps"
	"slices"
	"time"
)

// longAgo is when a copy that has been outdated counts as last checked. No lifetime reaches from there to now.
var longAgo = time.Unix(1, 0)

// URLs lists where the parts of v that came over HTTP are from.
func (v *Version) URLs() []string {
	urls := slices.Collect(maps.Keys(v.links))
	if v.Origin == Pull {
		urls = append(urls, v.source)
	}
	return urls
}

// Outdate returns v with its copies of urls expired beyond any stale-if-error. With erase set
// they lose their validators too, so that only a whole new copy can take their place.
func (f *Feed) Outdate(v *Version, urls []string, erase bool) *Candidate {
	outdate := func(r resource) resource {
		r.Checked = longAgo
		if erase {
			r.ETag, r.LastModified = "", ""
		}
		return r
	}
	next := *v
	next.links = maps.Clone(v.links)
	for _, url := range urls {
		if link, held := v.links[url]; held {
			next.links[url] = outdate(link)
		}
		if v.Origin == Pull && url == v.source {
			next.root = outdate(v.root)
		}
	}
	return &Candidate{Version: &next, feed: f, text: next.root.Body}
}

// Outdated reports whether some part of v has not been pulled since Outdate.
func (v *Version) Outdated() bool {
	return v.earliest(func(r resource) time.Time { return r.Checked }).Equal(longAgo)
}
