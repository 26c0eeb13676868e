package httpcache

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"fingerpost/cachenode/internal/message"
)

// header reads lines that are parted by " | ".
func header(lines string) *message.Header {
	h := new(message.Header)
	for line := range strings.SplitSeq(lines, " | ") {
		if name, value, ok := strings.Cut(line, ": "); ok {
			h.Add(name, value)
		}
	}
	return h
}

func TestLifetimeLeftOnArrival(t *testing.T) {
	const date = "Date: Tue, 01 Jan 2030 00:00:00 GMT | "
	now := time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)
	for lines, want := range map[string]string{
		"Cache-Control: MAX-AGE=60":                                            "1m0s",
		`Cache-Control: x="max-age=9, no-store", max-age="60"`:                 "1m0s",
		"Cache-Control: max-age=60 | Cache-Control: s-maxage=5":                "5s",
		"Cache-Control: max-age=60, max-age=5":                                 "1m0s",
		"Cache-Control: max-age=-1":                                            "0s",
		"Cache-Control: max-age=99999999999999999999999":                       maxDelta.String(),
		"Cache-Control: max-age=60, no-cache":                                  "0s",
		"Cache-Control: max-age=60 | Age: 50, 0":                               "10s",
		"Cache-Control: max-age=60 | Age: -5":                                  "1m0s",
		"Cache-Control: max-age=60 | Date: Mon, 31 Dec 2029 23:59:30 GMT":      "30s",
		"Cache-Control: max-age=60 | Date: Wed, 02 Jan 2030 00:00:00 GMT":      "1m0s",
		"Cache-Control: max-age=60, no-store, must-understand":                 "1m0s",
		"Cache-Control: max-age=60, private":                                   "private",
		date + "Expires: Tue, 01 Jan 2030 00:01:00 GMT":                        "1m0s",
		date + "Expires: Tuesday, 01-Jan-30 00:01:00 GMT":                      "1m0s",
		date + "Expires: Tue Jan  1 00:01:00 2030":                             "1m0s",
		date + "Expires: Tue, 01 Jan 2030 00:01:00 UTC":                        "0s",
		date + "Expires: 0 | Last-Modified: Mon, 01 Jan 2029 00:00:00 GMT":     "0s",
		date + "Last-Modified: Mon, 01 Jan 2029 00:00:00 GMT":                  "24h0m0s",
		"Last-Modified: Mon, 01 Jan 2029 00:00:00 GMT | Set-Cookie: a=1":       "set-cookie",
		"Content-Type: text/plain":                                             "no-lifetime",
		"CDN-Cache-Control: max-age=5, max-age=60 | Cache-Control: private":    "1m0s",
		"CDN-Cache-Control: no-store | Cache-Control: max-age=60":              "no-store",
		"CDN-Cache-Control: max-age=60, no-store=?0":                           "1m0s",
		`CDN-Cache-Control: max-age="60" | Cache-Control: max-age=5`:           "5s",
		"CDN-Cache-Control: max-age=60, &&& | Cache-Control: max-age=5":        "5s",
		"CDN-Cache-Control: x | Expires: Wed, 02 Jan 2030 00:00:00 GMT":        "no-lifetime",
		"Surrogate-Control: max-age=60+600, max-age=5;other":                   "1m0s",
		"Surrogate-Control: max-age=60, max-age=5;fingerpost":                  "5s",
		"Surrogate-Control: max-age=60 | Cache-Control: private":               "private",
		"Surrogate-Control: max-age=60 | CDN-Cache-Control: max-age=5, public": "5s",
	} {
		response := message.Response{Status: 200}
		response.Header.Share(header(lines).Fields())
		verdict := Judge(Fetch{Response: &response, Sent: now, Received: now})
		got := string(verdict.Refusal)
		if got == "" {
			got = verdict.Freshness.Remaining(now).String()
		}
		if got != want {
			t.Errorf("%s: %s, want %s", lines, got, want)
		}
	}
}

func TestRangesOfTenBytes(t *testing.T) {
	for field, want := range map[string]string{
		"bytes=0-0":                           "[{0 1}] true",
		"BYTES=2-, ,-1":                       "[{2 10} {9 10}] true",
		"bytes=-99":                           "[{0 10}] true",
		"bytes=9-99999999999999999999999":     "[{9 10}] true",
		"bytes=10-,0-1":                       "[{0 2}] true",
		"bytes=-0":                            "[] true",
		"bytes=99999999999999999999999-":      "[] true",
		"bytes=0-9,0-9":                       "[] false",
		"bytes=" + strings.Repeat("20-,", 17): "[] false",
		"bytes=3-2":                           "[] false",
		"bytes=+1-2":                          "[] false",
		"bytes=-":                             "[] false",
		"bytes=":                              "[] false",
		"items=0-1":                           "[] false",
	} {
		if got := fmt.Sprint(ParseRange(nil, field, 10)); got != want {
			t.Errorf("%s: %s, want %s", field, got, want)
		}
	}
}

func TestContentRange(t *testing.T) {
	for field, want := range map[string]string{
		"bytes 2-4/10": "{2 5} 10 true", "bytes 2-10/10": "{0 0} 0 false", "bytes 4-2/10": "{0 0} 0 false",
		"bytes 2-4/*": "{0 0} 0 false", "bytes */10": "{0 0} 0 false", "": "{0 0} 0 false",
	} {
		if got := fmt.Sprint(ParseContentRange(field)); got != want {
			t.Errorf("%q: %s, want %s", field, got, want)
		}
	}
}

func TestWhichRequestsShareAVariant(t *testing.T) {
	for _, c := range []struct {
		vary, a, b string
		same       bool
	}{
		{"Accept-Encoding", "Accept-Encoding: gzip, br", "accept-encoding: BR,gzip", true},
		{"Accept-Language", "Accept-Language: en, de", "Accept-Language: de, en", false},
		{"X-A", "X-A: 1, 2", "X-A: 1 | X-A: 2", true},
		{"X-A", "X-A: ", "X-B: 1", false},
		{"X-A", "X-A: 1", "X-A: 1,", false},
		{"X-A", "X-A: 1", "X-A: , 1", false},
		{"Accept-Language", "Accept-Language: de", "Accept-Language: d e", false},
		{"Accept-Language", "Accept-Language: de", "Accept-Language: de,", false},
		{"Accept-Language", "Accept-Language: de, en;q=0.5", "Accept-Language: de,EN ; q=0.5", true},
		{"X-A, X-B", "X-A: 1", "X-B: 1", false},
		{"Cookie", "Cookie: a=1, 2", "Cookie: a=1,2", false},
	} {
		names := VaryNames(header("Vary: " + c.vary))
		if a, b := AppendVariant(nil, names, header(c.a)), AppendVariant(nil, names, header(c.b)); (string(a) == string(b)) != c.same {
			t.Errorf("%+v: %q and %q", c, a, b)
		}
	}
}

func TestWhichResponsesAreOneVersion(t *testing.T) {
	const earlier, later = "Last-Modified: Mon, 01 Jan 2029 00:00:00 GMT", "Last-Modified: Tue, 01 Jan 2030 00:00:00 GMT"
	for _, c := range []struct {
		a, b string
		same bool
	}{
		{`ETag: "1" | ` + earlier, `ETag: "1" | ` + later, true},
		{earlier, earlier, true},
		{earlier, later, false},
		{`ETag: "1"`, `ETag: "2"`, false},
		{`ETag: W/"1"`, `ETag: W/"1"`, false},
		{`ETag: "1"`, `ETag: "1" | Content-Encoding: gzip`, false},
		{"", "", false},
	} {
		if SameVersion(header(c.a), header(c.b)) != c.same {
			t.Errorf("%+v", c)
		}
	}
}
