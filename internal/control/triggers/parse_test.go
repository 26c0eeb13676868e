package triggers

import (
	"encoding/json"
	"reflect"
	"strings"
	"testing"

	"fingerpost/internal/test/testkit"
)

func commandFor(trigger string) string {
	return `{"trigger": ` + trigger + `, "cdn-path": ["AS64496:1"]}`
}

func specOf(t testing.TB, trigger string) *Spec {
	t.Helper()
	c, err := ParseCommand("body", []byte(commandFor(trigger)))
	testkit.Must(t, err)
	return c.Trigger
}

const everySelector = `{
  "type": "invalidate", "Type": "purge", "x-ticket": {"n": 7},
  "metadata.urls": ["https://meta.example/a"],
  "metadata.patterns": [{"pattern": "https://meta.example/b/*"}],
  "content.urls": ["https://video.example/é"],
  "content.patterns": [{"pattern": "*.ts", "case-sensitive": true, "match-query-string": false}],
  "content.ccid": ["season-1"]
}`

func TestASpecificationIsReadAndKeepsUnknownMembers(t *testing.T) {
	want := Selection{
		MetadataURLs: []string{"https://meta.example/a"}, MetadataPatterns: []Pattern{{Pattern: "https://meta.example/b/*"}},
		ContentURLs: []string{"https://video.example/é"}, ContentPatterns: []Pattern{{Pattern: "*.ts", CaseSensitive: true}},
		CCIDs: []string{"season-1"},
	}
	text, err := json.Marshal(specOf(t, everySelector))
	testkit.Must(t, err)
	var again Spec
	testkit.Must(t, json.Unmarshal(text, &again))
	if again.Type != Invalidate || !reflect.DeepEqual(again.Selection, want) || !strings.Contains(string(text), `"x-ticket":{"n":7}`) {
		t.Errorf("got %+v from %s", again, text)
	}
}

func TestACommandAsWindowsSavesItReadsTheSame(t *testing.T) {
	for _, text := range testkit.AsSaved(commandFor(everySelector)) {
		c, err := ParseCommand("body", []byte(text))
		testkit.Must(t, err)
		if !reflect.DeepEqual(c.Trigger, specOf(t, everySelector)) {
			t.Errorf("got %+v", c.Trigger)
		}
	}
}

func TestBadCommandsAreRefusedWithPlaceAndCause(t *testing.T) {
	purge := func(members string) string { return commandFor(`{"type": "purge", ` + members + `}`) }
	for _, c := range []struct{ text, want string }{
		{``, "body:1:1: the document is empty"},
		{`[]`, "body:1:1: expected an object, found a list"},
		{`{"cdn-path": ["AS1:0"]}`, `exactly one of "trigger" and "cancel"`},
		{`{"triger": {}, "cdn-path": ["AS1:0"]}`, `"triger" is ignored (did you mean "trigger"?)`},
		{`{"trigger": {}, "cancel": ["x"], "cdn-path": ["AS1:0"]}`, `exactly one of`},
		{`{"cancel": [], "cdn-path": ["AS1:0"]}`, "body:1:12: name at least one"},
		{`{"cancel": ["x"]}`, `"cdn-path" is missing`},
		{`{"cancel": ["x"], "cdn-path": []}`, "name at least the sender"},
		{`{"cancel": ["x"], "cdn-path": ["me"]}`, `"me" is not a CDN provider id`},
		{commandFor(`{"content.ccid": ["a"]}`), `"type" is missing`},
		{commandFor(`{"type": "preposition", "content.patterns": [{"pattern": "*"}]}`), "takes URLs, not patterns"},
		{commandFor(`{"type": "preposition", "metadata.patterns": [{"pattern": "*"}]}`), "takes URLs, not patterns"},
		{purge(`"content.urls": []`), "selects nothing"},
		{purge(`"content.url": ["http://a/"]`), `did you mean "content.urls"`},
		{purge(`"content.urls": "http://a/"`), "expected a list, found a string"},
		{purge(`"content.urls": [null]`), "expected a string, found null"},
		{purge("\"content.urls\": [\"http://a/\",\n \"/b\"]"), `body:2:2: "/b" is not a URL`},
		{purge(`"content.urls": ["ftp://a/"]`), "trigger.content.urls[0]"},
		{purge(`"content.urls": ["http://user@a/"]`), "is not a URL"},
		{purge(`"content.urls": ["http://a/` + strings.Repeat("a", maxTargetSize) + `"]`), "a URL may have"},
		{purge(`"content.urls": ["http://a/"], "content.urls": ["http://b/"]`), "is given twice"},
		{purge(`"content.ccid": [""]`), "the string is empty"},
		{purge(`"content.ccid": [` + strings.Repeat(`"a",`, maxCCIDs) + `"a"]`), "a list may hold 1000"},
		{purge(`"content.patterns": ["*"]`), "expected an object, found a string"},
		{purge(`"content.patterns": [{}]`), `"pattern" is missing`},
		{purge(`"content.patterns": [{"pattern": "*$"}]`), `"$" must be followed`},
		{purge(`"content.patterns": [{"pattern": "/live/*"}]`), "can match no URL"},
		{purge(`"content.patterns": [{"pattern": "ftp://*"}]`), "can match no URL"},
		{purge(`"content.patterns": [{"pattern": "*", "case-sensitive": "yes"}]`), "expected a Boolean"},
	} {
		if _, err := ParseCommand("body", []byte(c.text)); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%.100s\ngot  %v\nwant %s", c.text, err, c.want)
		}
	}
}

func TestURLsAreSpeltAsViewersSendThem(t *testing.T) {
	for text, want := range map[string]string{
		"HTTPS://Video.Example/A.ts?B=1#t=3": "video.example/A.ts?B=1",
		" http://video.example/a ":           "video.example/a",
		"http://video.example":               "video.example/",
		"http://video.example:80?a":          "video.example/?a",
		"https://[2001:DB8::1]:8443/100%":    "[2001:db8::1]:8443/100%",
		"https://video.example:443/é b%2f":   "video.example/%C3%A9%20b%2f",
	} {
		if got, err := parseURL(text); err != nil || got.plain() != want {
			t.Errorf("%s: got %q, %v; want %q", text, got.plain(), err, want)
		}
	}
}

func TestPatternsIgnoreTheScheme(t *testing.T) {
	u, _ := parseURL("https://video.example/Live/a.ts?t=1")
	for p, want := range map[Pattern]bool{
		{Pattern: "http://video.example/live/*"}:                          true,
		{Pattern: "https://video.example:443/live/?.ts"}:                  true,
		{Pattern: "*://video.example/*"}:                                  true,
		{Pattern: "*//video.example/*"}:                                   true,
		{Pattern: "http?://*.example/*"}:                                  true,
		{Pattern: "HTTP*/a.ts"}:                                           true,
		{Pattern: "video.example/*"}:                                      true,
		{Pattern: "*"}:                                                    true,
		{Pattern: " *.ts "}:                                               true,
		{Pattern: "*.ts"}:                                                 true,
		{Pattern: "*.ts", MatchQuery: true}:                               false,
		{Pattern: "*.ts$?t=*", MatchQuery: true}:                          true,
		{Pattern: "https://VIDEO.example/Live/*", CaseSensitive: true}:    true,
		{Pattern: "https://video.example/live/*", CaseSensitive: true}:    false,
		{Pattern: "*Live*", CaseSensitive: true}:                          true,
		{Pattern: "https://video.example"}:                                false,
		{Pattern: "https://video.example.org/*"}:                          false,
		{Pattern: "https://video.example/go/https://video.example/Live*"}: false,
	} {
		testkit.Must(t, CheckPattern(p.Pattern))
		if p.matcher()(u) != want {
			t.Errorf("%+v: want %v", p, want)
		}
	}
}

func FuzzParseCommand(f *testing.F) {
	f.Add([]byte(commandFor(everySelector)))
	f.Fuzz(func(t *testing.T, text []byte) {
		c, err := ParseCommand("body", text)
		if err != nil || c.Trigger == nil {
			return
		}
		for _, p := range append(c.Trigger.ContentPatterns, c.Trigger.MetadataPatterns...) {
			p.matcher()(target{"video.example", "/"})
		}
		stored, err := json.Marshal(c.Trigger)
		testkit.Must(t, err)
		var again Spec
		if err := json.Unmarshal(stored, &again); err != nil || !reflect.DeepEqual(again.Selection, c.Trigger.Selection) {
			t.Errorf("%s is read back as %+v, %v", stored, again, err)
		}
	})
}
