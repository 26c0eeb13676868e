package config

import (
	"fmt"
	"strings"
	"testing"
)

func TestHostsAreSpelledAsInTheMetadata(t *testing.T) {
	c, messages := load(t, router+"  dcdns: [{name: a, token: t, hosts: [Vidéo.Example., '*.Télé.example', \"a.example\u200b\", 'b.example:8080']}]\n"+
		"cache: {listen: 127.0.0.1:1, metadata: h.json, origin-writes: Vidéo.Example.}\n")
	if messages != "" {
		t.Fatal(messages)
	}
	hosts := c.Router.DCDNs[0].Hosts
	const want = "[xn--vido-dpa.example *.xn--tl-bjab.example a.example b.example:8080] [xn--vido-dpa.example]"
	if got := fmt.Sprint(hosts, c.Cache.OriginWrites); got != want {
		t.Errorf("got %s, want %s", got, want)
	}
	for authority, want := range map[string]bool{
		"a.example": true, "a.example:81": true, "b.example:8080": true, "b.example": false,
		"x.y.xn--tl-bjab.example": true, "xn--tl-bjab.example": false, "axn--tl-bjab.example": false,
	} {
		if name, _, _ := strings.Cut(authority, ":"); hosts.Covers(name, authority) != want {
			t.Errorf("%s: covered is %v", authority, !want)
		}
	}
}

func TestHostsThatAreWrittenWronglySayWhatToWrite(t *testing.T) {
	dcdn := router + "  dcdns: [{name: a, token: t, hosts: %q}]"
	const node = "cache: {listen: 127.0.0.1:1, metadata: h.json, origin-writes: %q}"
	for text, want := range map[string]string{
		fmt.Sprintf(dcdn, "a.example, *.b.example"): `c.yaml:4:38: "a.example, *.b.example" is one value, not a list; write hosts: ["a.example", "*.b.example"]`,
		fmt.Sprintf(dcdn, "a.example b.example"):    `write hosts: ["a.example", "b.example"]`,
		fmt.Sprintf(node, "a.example;b.example"):    `write origin-writes: ["a.example", "b.example"]`,
		fmt.Sprintf(node, "https://a.example/"):     "with no scheme or path",
		fmt.Sprintf(node, "*.example.com"):          "without wildcards",
	} {
		if c, got := load(t, text); c != nil || !strings.Contains(got, want) {
			t.Errorf("%s\ngot %s\nwant an error with %s", text, got, want)
		}
	}
}
