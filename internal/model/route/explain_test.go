package route

import (
	"errors"
	"slices"
	"strings"
	"testing"
)

func TestADCDNMustBeAbleAndExplainNamesWhatItLacks(t *testing.T) {
	source := func(kind, extra, balance string) string {
		return generic(kind, `"sources": [{"protocol": "https/1.1", "endpoints": ["origin.example"]`+extra+`}]`+balance)
	}
	plainSource := source("SourceMetadata", "", "")
	stages := generic("ProcessingStages", `"client-request": [{"match": {"expression": "req.method == 'GET'"}, "stage-metadata": {}}]`)
	for _, c := range []struct {
		metadata, kind, enough, tooLittle, missing string
	}{
		{plainSource, "DeliveryProtocol", `"delivery-protocols": ["http/1.1"]`, `"delivery-protocols": ["https/1.1"]`, "http/1.1"},
		{plainSource, "AcquisitionProtocol", `"acquisition-protocols": ["https/1.1"]`, `"acquisition-protocols": ["http/1.1"]`, "https/1.1"},
		{plainSource, "RedirectionMode", `"redirection-modes": ["HTTP-I"]`, `"redirection-modes": ["DNS-I"]`, "HTTP-I or HTTP-R"},
		{generic("CachePolicy", `"internal": 5`), "Metadata", `"metadata": ["mi.cachepolicy"]`, `"metadata": []`, "MI.CachePolicy"},
		{generic("Unheard", ""), "Metadata", `"metadata": ["MI.Unheard"]`, `"metadata": ["MI.Cache"]`, "MI.Unheard"},
		{
			source("SourceMetadata", `, "acquisition-auth": {"auth-type": "MI.HeaderAuth", "auth-value": {"header-name": "k", "header-value": "v"}}`, ""),
			"AuthTypes", `"authe-types": ["HeaderAuth"]`, `"authe-types": ["AWSv4Auth"]`, "HeaderAuth",
		},
		{stages, "ProcessingStages", `"features": ["ExpressionMatch"]`, `"features": ["RequestTransform"]`, "ExpressionMatch"},
		{
			source("SourceMetadataExtended", "", `, "load-balance": {"balance-algorithm": "ip-hash"}`),
			"SourceMetadataExtended", `"load-balance": ["ip-hash"]`, `"load-balance": ["random"]`, "ip-hash",
		},
		{
			generic("RequestRouting", `"request-routing-modes": ["MANIFEST_REWRITE"]`),
			"RequestRouting", `"request-routing-modes": ["MANIFEST_REWRITE"]`, `"request-routing-modes": ["DNS"]`, "MANIFEST_REWRITE",
		},
		{
			generic("PrivateFeatureList", `"features": [{"feature-oid": "Acme", "feature-type": "Turbo", "feature-value": {}}]`),
			"PrivateFeatures", `"features": [{"feature-oid": "Acme", "feature-type": "Turbo"}]`, `"features": []`, "Acme/Turbo",
		},
		{
			generic("OcnSelection", `"ocn-type": "HOME", "ocn-selection": "attempt-or-failed"`),
			"OcnSelection", `"ocn-type-list": ["HOME"]`, `"ocn-type-list": ["EDGE"]`, "HOME",
		},
	} {
		t.Run(c.kind, func(t *testing.T) {
			dcdns := []dcdn{covers("a").with(capability(c.kind, c.tooLittle), capability(c.kind, c.enough, "192.0.2.0/24")), covers("silent").at(2)}
			s := setup{hosts: []string{hostMatch(video, c.metadata)}, dcdns: dcdns}.build(t)
			if e := explain(t, s, "192.0.2.1", video, false); e.DCDN != "a" {
				t.Errorf("where it is able:\n%s", e)
			}
			e, want := explain(t, s, "198.51.100.7", video, false), "FCI."+c.kind+" "+c.missing
			if v := e.DCDNs[1]; e.DCDN != "silent" || v.Reason != Unable || !slices.Equal(v.Missing, []string{want}) {
				t.Errorf("want it to lack %s:\n%s", want, e)
			}
		})
	}
}

func TestOptionalMetadataNeedsNoSupport(t *testing.T) {
	optional := `{"generic-metadata-type": "MI.CachePolicy", "generic-metadata-value": {"internal": 5}, "mandatory-to-enforce": false}`
	s := setup{hosts: []string{hostMatch(video, optional)}, dcdns: []dcdn{covers("a").with(capability("Metadata", `"metadata": []`))}}.build(t)
	wantTarget(t, s, video, "192.0.2.1", "a")
}

func TestExplainSaysWhyEachDCDNWonOrLost(t *testing.T) {
	s := setup{geo: newYork(t), dcdns: []dcdn{
		advertises("mute"), covers("away", "se"), covers("holed").with(hole("us-ny")), covers("later").at(2), covers("wide", "us"),
		advertises("dns", capability("RedirectTarget", `"dns-target": {"host": "dns"}`)),
		advertises("picky", capability("RedirectTarget", `"redirecting-hosts": ["other.example"], `+bothTargets("picky"))),
		{"barred", 1, 1, []string{target("barred")}, []string{"other.example"}},
		covers("winner", "us-ny"), covers("full", "as64496").with(egress(200, "")), covers("down", "198.51.100.0/24"),
	}}.build(t)
	s.DCDN("down").State.SetHealthy(false)
	const want = `client    198.51.100.7 (us, us-ny, as64496)
host      video.example, over HTTP
decision  winner, since the first choice is down
answer    302 https://winner/a//b%2F?c

dCDN    priority  match            verdict
down    1         198.51.100.0/24  down: it fails its health checks
full    1         as64496          full: a capacity limit leaves this client out
                                     egress limit: usage 200, soft 100, hard 200, share 0%: left out
winner  1         us-ny            next-in-line: the first that can take the client
wide    1         us               standby: winner has a more specific footprint (us-ny)
later   2         everywhere       standby: winner has priority 1
mute    1         -                no-advertisement: it has no advertisement in force
away    1         -                outside-footprint: the client is outside its footprints
holed   1         us-ny            hole: its most specific FCI.RedirectTarget here is empty
dns     1         -                other-mode: it has no http-target for video.example
picky   1         -                other-hosts: it has no FCI.RedirectTarget for video.example
barred  1         -                not-allowed: its "hosts" in the configuration leave out video.example
`
	if got := explain(t, s, "198.51.100.7", "HTTPS://Video.example:443/a//b%2F?c#d", false).String(); got != want {
		t.Errorf("got\n%s\nwant\n%s", got, want)
	}
	if got := explain(t, s, "198.51.100.7", video+".", true).String(); !strings.Contains(got, "answer    CNAME winner, scope 24 (198.51.100.0/24)\n") {
		t.Errorf("over DNS:\n%s", got)
	}
}

func TestExplainRefusesWhatItCannotAnswer(t *testing.T) {
	s := routerOf(t)
	for url, want := range map[string]string{
		"vidoe.example/a":      `host is not routed: "vidoe.example" is not in the metadata (did you mean "video.example"?)`,
		fallback:               `host is not routed: "fallback.example" is an MI.FallbackTarget`,
		"ftp://video.example/": `"ftp://video.example/" is not an http or https URL`,
		"/a":                   `"/a" names no host`,
	} {
		_, err := s.Explain(Question{Client: viewer, URL: url})
		if err == nil || err.Error() != want || errors.Is(err, ErrUnknownHost) != strings.HasPrefix(want, "host") {
			t.Errorf("%s: %v, want %s", url, err, want)
		}
	}
}
