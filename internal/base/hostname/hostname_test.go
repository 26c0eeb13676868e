package hostname

import (
	"strings"
	"testing"
)

func TestSpellingsOfOneHostAreEqual(t *testing.T) {
	for want, spellings := range map[string][]string{
		"video.example.com":            {"Video.Example.COM", "video.example.com.", "video.example.com\u200b", "\ufeffvi\u00addeo.example.com", "video。example。com"},
		"xn--vido-dpa.example.com":     {"vidéo.example.com", "VIDÉO.example.com.", "vide\u0301o.example.com", "XN--VIDO-DPA.example.com"},
		"xn--vido-dpa.example.com:443": {"vidéo.example.com:443", "vidéo.example.com.:0443"},
		"_a.example.com":               {"_A.example.com"},
		"192.0.2.1":                    {"[::ffff:192.0.2.1]"},
		"[2001:db8::1]":                {"2001:DB8:0::1", "[2001:db8:0::1]"},
		"[2001:db8::1]:80":             {"[2001:DB8::1]:80"},
	} {
		for _, spelling := range append(spellings, want) {
			if got, err := Parse(spelling); err != nil || got.Authority != want {
				t.Errorf("%+q: got %q, %v; want %q", spelling, got.Authority, err, want)
			}
		}
	}
}

func TestWhatIsNoHostIsRefusedWithItsCause(t *testing.T) {
	for text, want := range map[string]string{
		"a.example, b.example":    "give one host, not a list",
		"https://a.example":       "no scheme or path",
		"a.example b.example":     "letters, digits, hyphens and dots",
		"a.example\u00a0":         "invisible character U+00A0",
		"a.example\t":             "invisible character U+0009",
		"\u202ea.example":         "invisible character U+202E",
		"*.example":               "without wildcards",
		"a.example:0":             "from 1 to 65535",
		"a.example:http":          "from 1 to 65535",
		"a..example":              "1 to 63 characters",
		"":                        "1 to 63 characters",
		"192.0.2.256":             "neither a name nor an IPv4 address",
		"[fe80::1%eth0]":          "not an IPv6 address",
		"user@a.example":          "letters, digits, hyphens and dots",
		"vid\xe9o.example":        "letters, digits, hyphens and dots",
		strings.Repeat("é.", 999): "at most 253",
	} {
		if got, err := Parse(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%+.40q: got %q, %v; want an error with %q", text, got.Authority, err, want)
		}
	}
}

func TestEncodeLabelsTouchesOnlyInternationalLabels(t *testing.T) {
	for text, want := range map[string]string{
		"*.VIDÉO.Example.": "*.xn--vido-dpa.Example.", "a.café:8443": "a.xn--caf-dma:8443",
		"0/25.2.0.192.in-addr.arpa": "0/25.2.0.192.in-addr.arpa", ".": ".", "*é.example": "*é.example",
	} {
		if got := EncodeLabels(text); got != want {
			t.Errorf("%q: got %q, want %q", text, got, want)
		}
	}
}
