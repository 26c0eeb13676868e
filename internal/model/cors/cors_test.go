package cors

import (
	"fmt"
	"strings"
	"testing"

	"fingerpost/internal/model/cdni"
	"fingerpost/internal/test/testkit"
)

func policy(t *testing.T, pattern string, wildcard bool, more string) *cdni.CrossOriginPolicy {
	index, problems := cdni.ParseHostIndex(fmt.Appendf(nil, `{"hosts": [{"host": "a.example", "host-metadata": {"metadata": [{
		"generic-metadata-type": "MI.CrossOriginPolicy",
		"generic-metadata-value": {"allow-origin": {"allow-list": [{"pattern": %q}], "wildcard-return": %v}%s}}]}}]}`, pattern, wildcard, more), cdni.Options{})
	testkit.Must(t, problems.Err())
	return index.Hosts[0].Metadata.CrossOrigin
}

type fields []string

func (f *fields) set(name, value string) {
	*f = append(*f, strings.TrimPrefix(name, fieldPrefix)+"="+value)
}

func TestResponse(t *testing.T) {
	const credentials = `, "allow-credentials": true`
	for _, c := range []struct {
		pattern            string
		wildcard           bool
		more, origin, want string
	}{
		{"*", true, "", "", "[Allow-Origin=*]"},
		{"*", false, "", "", "[Vary=Origin]"},
		{"*", false, "", "null", "[Vary=Origin Allow-Origin=null]"},
		{"*", false, credentials, "null", "[Vary=Origin]"},
		{"null", false, credentials, "null", "[Vary=Origin Allow-Origin=null Allow-Credentials=true]"},
		{"n*", false, "", "null", "[Vary=Origin]"},
		{"*://*.page.example", true, "", "https://a.page.example", "[Vary=Origin Allow-Origin=*]"},
		{"*://*.page.example", false, `, "expose-headers": ["A", "B"]`, "http://A.page.example", "[Vary=Origin Allow-Origin=http://A.page.example Expose-Headers=A, B]"},
		{"*://*.page.example", false, "", "https://a.page.example.other.example", "[Vary=Origin]"},
		{"*://*.page.example", false, "", "https://other.example/.page.example", "[Vary=Origin]"},
		{"*://*.page.example", false, "", "https://other.example, https://a.page.example", "[Vary=Origin]"},
	} {
		var got fields
		if Response(policy(t, c.pattern, c.wildcard, c.more), c.origin, got.set); fmt.Sprint(got) != c.want {
			t.Errorf("%+v gives %v", c, got)
		}
	}
}

func TestPreflight(t *testing.T) {
	p := policy(t, "https://page.example", false, `, "allow-methods": ["GET", "PUT"], "allow-headers": ["Range"], "max-age": 0`)
	for origin, want := range map[string]string{
		"https://page.example":  "204 [Vary=Origin Allow-Origin=https://page.example Allow-Methods=GET, PUT Allow-Headers=Range Max-Age=0]",
		"https://other.example": "403 [Vary=Origin]",
	} {
		var got fields
		if status := Preflight(p, origin, got.set); fmt.Sprint(status, got) != want {
			t.Errorf("%s gives %d %v", origin, status, got)
		}
	}
	if !IsPreflight("OPTIONS", "null", "GET") || IsPreflight("OPTIONS", "null", "") || IsPreflight("GET", "null", "GET") {
		t.Error("only OPTIONS with both fields is a preflight")
	}
	if !Owns("access-control-allow-origin") || Owns("Accept") {
		t.Error("a policy owns the Access-Control fields, and no others")
	}
}

func TestAnOriginLongerThanAnyHostIsNotMatched(t *testing.T) {
	for length, want := range map[int]bool{253: true, 30_000: false} {
		if got := wellFormed("https://" + strings.Repeat("a", length) + ":65535"); got != want {
			t.Errorf("a host of %d bytes is well formed: %v", length, got)
		}
	}
}
