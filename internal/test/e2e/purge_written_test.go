package e2e

import (
	"strings"
	"testing"
)

func TestAListAsPeopleWriteItPurgesEachURL(t *testing.T) {
	t.Parallel()
	s, origin := startEditions(t)
	views := []view{{"/a"}, {"/b"}, {"/c.ts"}, {"/d"}}
	s.wantEdition("a", views...)
	origin.publish('b', nil)
	s.write("urls.txt", strings.ReplaceAll("@/a\t200\n@/b # old\n@/c.ts,2026-12-24\n@/d\u200b\n", "@", "https://"+videoHost))
	s.runPurge("", "--admin $ADMIN --from urls.txt", 0, "the URL without that text was covered too\n\thttps://"+videoHost+"/c.ts,2026-12-24\n")
	s.wantEdition("b", views...)
}

func TestThePurgeCommandWarnsOfAComputedKey(t *testing.T) {
	t.Parallel()
	origin := newEditions(t)
	hosts := strings.Replace(origin.hostIndex(), `"MI.Cache", "generic-metadata-value": {"include-query-strings": ["id"]}`,
		`"MI.ComputedCacheKey", "generic-metadata-value": {"expression": "req.uri.path . req.h.host . req.clientip"}`, 1)
	s := newSite(t, map[string]string{"fingerpost.yaml": purgeConfig, "hosts.json": hosts}).start()
	s.wantEdition("a", view{"/keyed/a?t=1"})
	origin.publish('b', nil)
	s.wantEdition("a", view{"/keyed/a"})
	s.runPurge("", "--admin $ADMIN "+videoHost+"/keyed/a", 0, "warning: a computed cache key")
	s.wantEdition("b", view{"/keyed/a"})
}
