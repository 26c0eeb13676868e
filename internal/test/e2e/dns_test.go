package e2e

import (
	"encoding/hex"
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"fingerpost/internal/test/manual"
	"fingerpost/internal/test/testkit"
)

const zoneName = "ucdn.example.com."

// nameServerSite is routerFiles with more settings for router.dns and for its zone.
func nameServerSite(t *testing.T, settings, zoneSettings string) *site {
	return newSite(t, routerFiles, map[string]string{"fingerpost.yaml": strings.Replace(routerFiles["fingerpost.yaml"],
		"file: ucdn.zone}", "file: ucdn.zone, "+zoneSettings+"}, "+settings, 1)})
}

func (s *site) lookUp(name string, qtype uint16, options ...dns.EDNS0) *dns.Msg {
	s.t.Helper()
	query := new(dns.Msg).SetQuestion(name, qtype).SetEdns0(1232, true)
	query.IsEdns0().Option = options
	response, _, err := (&dns.Client{Timeout: 30 * time.Second}).Exchange(query, s.dns)
	testkit.Must(s.t, err)
	return response
}

func TestTheDSCommandNamesTheKeyThatSigns(t *testing.T) {
	t.Parallel()
	nameServerSite(t, "", "").expectCommand("ds", 1, "no zone in fingerpost.yaml has dnssec: true")
	s := nameServerSite(t, "", "dnssec: true")
	s.expectCommand("check", 0)
	s.expectCommand("ds", 1, "has no key yet")
	key := s.start().lookUp(zoneName, dns.TypeDNSKEY).Answer[0].(*dns.DNSKEY)
	want := key.ToDS(dns.SHA256).String() + "\n"
	for _, shown := range manual.Texts(t) {
		equal(t, "the DS record", testkit.Run(t, s.dir, testkit.Binary(t), strings.Fields(shown)[1:]...), want)
	}
	equal(t, "the DS record", s.expectCommand("ds UCDN.example.com.", 0), want)
	s.expectCommand("ds ucdn.example.org", 1, "is not a zone with dnssec: true")

	second := nameServerSite(t, "", fmt.Sprintf("dnssec: true, keys: %s/state/dnssec/zone-ucdn.example.com/K%s+013+%05d.key", s.dir, zoneName, key.KeyTag()))
	answer := second.start().lookUp(videoHost+".", dns.TypeA).Answer
	testkit.Must(t, answer[1].(*dns.RRSIG).Verify(key, answer[:1]))
}

func TestNameServerSettingsTakeEffect(t *testing.T) {
	t.Parallel()
	const secret = "cookie-secret: 000102030405060708090a0b0c0d0e0f"
	s := nameServerSite(t, "ttl: 30, nsid: ams1, udp-size: 1400, "+secret, "").start()
	response := s.lookUp(videoHost+".", dns.TypeA, &dns.EDNS0_COOKIE{Cookie: "0123456789abcdef"}, &dns.EDNS0_NSID{})
	opt := response.IsEdns0()
	equal(t, "TTL, size and NSID", fmt.Sprint(response.Answer[0].Header().Ttl, opt.UDPSize(), opt.Option[1]), "30 1400 "+hex.EncodeToString([]byte("ams1")))

	limited := nameServerSite(t, "nsid: none, rate-limit: {responses-per-second: 1, slip: 1}, "+secret, "").start()
	testkit.Eventually(t, "a response is limited", func() bool { return limited.lookUp(videoHost+".", dns.TypeA).Truncated })
	for range 5 {
		response := limited.lookUp(videoHost+".", dns.TypeA, opt.Option[0], &dns.EDNS0_NSID{})
		equal(t, "answers and options for the other server's cookie", fmt.Sprint(len(response.Answer), len(response.IsEdns0().Option)), "1 1")
	}
	limited.api("GET /metrics", "").want(http.StatusOK, `fingerpost_dns_response_features_total{feature="valid-cookie"} 5`)
}

func TestAnApexIsFlattenedThroughTheResolver(t *testing.T) {
	t.Parallel()
	apex := hostIndex("127.0.0.1:9", "ucdn.example.com")
	without := nameServerSite(t, "", "")
	without.write("hosts.json", apex)
	without.expectCommand("check", 1, "hosts.json:1:", "set router.dns.resolver")

	s := nameServerSite(t, "resolver: '"+newSite(t, routerFiles).start().dns+"'", "")
	s.write("hosts.json", apex)
	equal(t, "the fallback's address", fmt.Sprint(s.start().lookUp(zoneName, dns.TypeA).Answer), "[ucdn.example.com.\t120\tIN\tA\t127.0.0.1]")
	s.expectCommand("explain --dns --client 192.0.2.7 ucdn.example.com", 0, "the addresses of east.dcdn.example.com")
}

func TestExplainShowsTheDNSResponse(t *testing.T) {
	t.Parallel()
	const record = "video.ucdn.example.com. 120 IN CNAME east.dcdn.example.com."
	s := newSite(t, routerFiles, map[string]string{"hosts.json": hostIndex("127.0.0.1:9", videoHost, "video.elsewhere.example")})
	s.expectCommand("explain --dns --client 192.0.2.7 "+videoHost, 0, "NOERROR", record)
	s.expectCommand("explain --dns --json --client 192.0.2.7 "+videoHost, 0, `"answer": "east.dcdn.example.com"`, `"rcode": "NOERROR"`, record)
	s.expectCommand("explain --dns --client 192.0.2.7 video.elsewhere.example", 0, "REFUSED")
}

func TestABrokenIncludeKeepsTheOldZoneUntilItIsMended(t *testing.T) {
	t.Parallel()
	s := newSite(t, routerFiles, map[string]string{"ucdn.zone": routerFiles["ucdn.zone"] + "$INCLUDE more.zone\n", "more.zone": "www A 192.0.2.1"}).start()
	address := func() string { return s.lookUp("www."+zoneName, dns.TypeA).Answer[0].(*dns.A).A.String() }
	s.write("more.zone", "www A 192.0.2.2\nwww CNAME ns1")
	s.Await("more.zone:2:1: a CNAME cannot stand beside other data")
	equal(t, "the address", address(), "192.0.2.1")
	s.write("more.zone", "www A 192.0.2.3")
	testkit.Eventually(t, "the mended zone is served", func() bool { return address() == "192.0.2.3" })
}

func TestNoHostIsDeniedBeforeTheMetadataArrives(t *testing.T) {
	t.Parallel()
	s := newSite(t, routerFiles, map[string]string{
		"fingerpost.yaml": strings.Replace(routerFiles["fingerpost.yaml"], "hosts.json", "http://"+testkit.FreeAddr(t)+"/hosts", 1),
		"east.json":       strings.Replace(routerFiles["east.json"], `"dns-target"`, `"redirecting-hosts": ["`+videoHost+`"], "dns-target"`, 1),
	})
	equal(t, "the output of check", s.expectCommand("check", 0), "fingerpost.yaml: the configuration is valid\n")
	s.expectCommand("explain --client 192.0.2.7 http://"+videoHost, 1, "no metadata has arrived")
	s.start().request("GET", "http://$HTTP/", "", "Host: "+videoHost).want(http.StatusServiceUnavailable)
	equal(t, "the host's rcode", s.lookUp(videoHost+".", dns.TypeA).Rcode, dns.RcodeServerFailure)
	equal(t, "the number of static answers", len(s.lookUp("ns1."+zoneName, dns.TypeA).Answer), 1)

	s.api("PUT /v1/metadata", `{"hosts": []}`).want(http.StatusOK)
	s.request("GET", "http://$HTTP/", "", "Host: "+videoHost).want(http.StatusNotFound)
	equal(t, "the host's rcode", s.lookUp(videoHost+".", dns.TypeA).Rcode, dns.RcodeNameError)
}
