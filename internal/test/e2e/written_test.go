package e2e

import (
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"testing"
)

func TestAPushThatRemovesAdvertisedHostsIsAnsweredWithTheWarnings(t *testing.T) {
	t.Parallel()
	var hosts []string
	for i := range 150 {
		hosts = append(hosts, fmt.Sprintf("h%d.ucdn.example.com", i))
	}
	s := newSite(t, routerFiles, map[string]string{
		"hosts.json": hostIndex("127.0.0.1:9", hosts...), "east.json": advertisementFor(hosts...),
	}).start()
	// A caller who repeats the push, having missed the first answer, gets the same one.
	for range 2 {
		s.api("PUT /v1/metadata", routerFiles["hosts.json"]).want(http.StatusOK, "east.json", "h0.ucdn.example.com", "is not in the metadata")
	}
	s.Await("cause=push")
	if lines := strings.Count(s.Output(), "\n"); lines > 20 {
		t.Errorf("the log has %d lines", lines)
	}
	s.api("PUT /v1/metadata", s.read("hosts.json")).want(http.StatusOK, `"warnings": []`)
}

func TestAHostIsTheSameHoweverItIsSpelled(t *testing.T) {
	t.Parallel()
	const host = "vidéo.ucdn.example.com"
	s := newSite(t, routerFiles, map[string]string{
		"fingerpost.yaml": routerConfig + "    - {name: east, advertisement: east.json, token: east, hosts: [VIDÉO.ucdn.example.com., 'http://b.example']}\n",
		"hosts.json":      hostIndex("127.0.0.1:9", host),
	}).start()
	s.Await(`warning: "http://b.example" matches no host: give the host alone`)
	s.api("GET /v1/metadata", "", "Authorization: Bearer east").want(http.StatusOK, `"host"`)
	for _, written := range []string{host, "https://" + host + ":443/a", "http://Vidéo.ucdn.example.com./a?b=http://c/", "xn--vido-dpa.ucdn.example.com", host + "\u200b"} {
		for _, mode := range []string{"http", "dns"} {
			s.api("GET /v1/explain?client=192.0.2.7&mode="+mode+"&url="+url.QueryEscape(written), "").want(http.StatusOK, `"dcdn": "east"`)
		}
	}
	s.expectCommand("explain --client 192.0.2.7 http://"+host+"/a", 0, "http://east.dcdn.example.com/a")
	s.api("GET /v1/explain?client=192.0.2.7&url=a.example,b.example", "").want(http.StatusBadRequest, "give one host, not a list")
}
