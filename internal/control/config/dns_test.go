package config

import (
	"fmt"
	"strings"
	"testing"
)

const nameServer = "router:\n  metadata: h.json\n  dns:\n    listen: 127.0.0.1:53\n    "

func TestDNSDefaultsAndShortForms(t *testing.T) {
	c, messages := load(t, nameServer+`resolver: [192.0.2.53, "::1", "[::1]:5300"]
    cookie-secret: 0A000000000000000000000000000001
    rate-limit: {responses-per-second: 20}`)
	if messages != "" {
		t.Fatal(messages)
	}
	d := c.Router.DNS
	got := fmt.Sprintln(d.Resolvers, d.UDPSize, d.IdleTimeout, d.MaxConnections, d.Cookies, d.CookieSecrets, d.CookieSecrets[0].Key[0], *d.RateLimit)
	if want := "[192.0.2.53:53 [::1]:53 [::1]:5300] 1232 10s 1024 true [[secret]] 10 {20 2}\n"; got != want {
		t.Errorf("got  %swant %s", got, want)
	}
}

func TestDNSRefusals(t *testing.T) {
	for text, want := range map[string]string{
		"ttl: 1500ms":                          "c.yaml:5:10: a TTL is a whole number of seconds",
		"resolver: dns.example":                "is not a resolver's address",
		"resolver: 127.0.0.1":                  "127.0.0.1:53 is this server",
		"udp-size: 4096":                       "the most is 1400",
		"nsid: " + strings.Repeat("x", 101):    "up to 100 bytes",
		"cookie-secret: hunter2":               "32 hexadecimal digits",
		"rate-limit: {slip: 1}":                `"responses-per-second" is missing`,
		"zones: {origin: a, file: a, keys: k}": "no use without dnssec: true",
		"cookies: false\n    cookie-secret: " + strings.Repeat("a", 32): "no use with cookies: false",
	} {
		if config, got := load(t, nameServer+text); config != nil || !strings.Contains(got, want) || strings.Contains(got, "hunter2") {
			t.Errorf("%q: got %q, want %q", text, got, want)
		}
	}
}
