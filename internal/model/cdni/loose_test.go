package cdni

import (
	"strings"
	"testing"
)

func TestABareTargetIsRecognisedAndJudged(t *testing.T) {
	for _, c := range []struct{ document, kind, fault string }{
		{`{"host": "a.dcdn.example"}`, "DnsTarget", ""},
		{`{"host": "2001:db8::1"}`, "DnsTarget", ""},
		{`{"host": "a.dcdn.example:8080"}`, "HttpTarget", ""},
		{`{"host": "a.dcdn.example", "scheme": "https", "path-prefix": "/cache/1/", "include-redirecting-host": true}`, "HttpTarget", ""},
		{`{"redirecting-hosts": ["a.example"], "dns-target": {"host": "a.dcdn.example"}}`, "FCI.RedirectTarget", ""},
		{`{"host": "http://a.dcdn.example"}`, "DnsTarget", "no scheme"},
		{`{"host": "a.dcdn.example", "path-prefix": "cache"}`, "HttpTarget", "must start and end with a slash"},
		{`{"host": "a.example", "host-metdata": {}}`, "", `did you mean "host-metadata"`},
	} {
		kind, problems := CheckDocument([]byte(c.document), Options{File: "target.json"})
		if kind != c.kind || (len(problems) > 0) != (c.fault != "") || !strings.Contains(problems.Error(), c.fault) {
			t.Errorf("%s is taken for %q, with %q; want %q, with %q", c.document, kind, problems.Error(), c.kind, c.fault)
		}
	}
}
