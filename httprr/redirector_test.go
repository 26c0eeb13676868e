package httprr

import (
	"bufio"
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/prometheus/client_golang/prometheus"

	"fingerpost/internal/base/eventlog"
	"fingerpost/internal/model/capacity"
	"fingerpost/internal/model/cdni"
	"fingerpost/internal/model/route"
	"fingerpost/internal/test/httptestkit"
	"fingerpost/internal/test/testkit"
	"fingerpost/internal/transport/httpserve"
)

const hosts = `{"hosts": [
{"host": "a.service123.ucdn.example.com", "host-metadata": {"metadata": []}},
{"host": "video.example", "host-metadata": {"metadata": [
  {"generic-metadata-type": "MI.FallbackTarget", "generic-metadata-value": {"host": "fallback.example"}},
  {"generic-metadata-type": "MI.ServiceIDs", "generic-metadata-value": {"service-id": "req.h.x-plan", "service-id-is-expression": true}}],
 "paths": [{"path-pattern": {"pattern": "/player/*"}, "path-metadata": {"metadata": [
  {"generic-metadata-type": "MI.CrossoriginPolicy", "generic-metadata-value": {
    "allow-origin": {"allow-list": [{"pattern": "https://*.site.example"}], "wildcard-return": false},
    "allow-methods": ["GET"], "allow-headers": ["Range"], "max-age": 600}}]}}]}},
{"host": "bare.example", "host-metadata": {"metadata": []}}]}`

// The first capability is that of RFC 8804, section 2.3, with the http-target of section 2.5.1.
const advertisement = `{"capabilities": [
{"capability-type": "FCI.RedirectTarget", "capability-value": {
  "redirecting-hosts": ["a.service123.ucdn.example.com", "b.service123.ucdn.example.com"],
  "dns-target": {"host": "service123.ucdn.dcdn.example.com"},
  "http-target": {"host": "us-east1.dcdn.example.com", "scheme": "https", "path-prefix": "/cache/1/", "include-redirecting-host": true}}},
{"capability-type": "FCI.RedirectTarget", "capability-value": {"redirecting-hosts": ["video.example"], "http-target": {"host": "east.example"}},
 "footprints": [{"footprint-type": "ipv4cidr", "footprint-value": ["198.51.100.0/24"]}]},
{"capability-type": "FCI.RedirectTarget", "capability-value": {"http-target": {"host": "[2001:db8::1]:8081", "include-redirecting-host": true}},
 "footprints": [{"footprint-type": "ipv6cidr", "footprint-value": ["2001:db8::/32"]}]},
{"capability-type": "FCI.CapacityLimits", "capability-value": {"limits": [
  {"limit-type": "egress", "maximum-hard": 1, "current": 2, "scope": {"type": "service-id", "values": ["free"]}}]}}]}`

const inEast = "X-Forwarded-For: 198.51.100.7"

func newRedirector(t testing.TB, o Options) *Redirector {
	index, list := cdni.ParseHostIndex([]byte(hosts), cdni.Options{Role: cdni.Router})
	ad, more := cdni.ParseAdvertisement([]byte(advertisement), cdni.Options{})
	if index == nil || ad == nil {
		t.Fatal(list, more)
	}
	gates := []*capacity.Gate{capacity.NewGate("east", capacity.LimitOf(ad.Limits[0]))}
	snapshot, _ := route.Build(route.Input{Hosts: index, DCDNs: []route.DCDNInput{{Name: "east", Weight: 1, Advertisement: ad, Gates: gates}}})
	o.Router = route.NewRouter(nil)
	o.Router.Swap(snapshot)
	r := New(o)
	r.SetTrust(httpserve.Trust{netip.MustParsePrefix("127.0.0.1/32"), netip.MustParsePrefix("10.0.0.0/8")})
	return r
}

type client struct {
	t            *testing.T
	transport    *http.Transport
	scheme, addr string
	protocol     int
}

func plainClient(t *testing.T, r *Redirector) client {
	return client{t, &http.Transport{DisableKeepAlives: true}, "http", httptestkit.Serve(t, r.Handle), 1}
}

func overBothProtocols(t *testing.T, test func(*testing.T, client)) {
	r := newRedirector(t, Options{})
	t.Run("HTTP/1.1", func(t *testing.T) { test(t, plainClient(t, r)) })
	t.Run("HTTP/2", func(t *testing.T) {
		addr, config := httptestkit.ServeTLS(t, r.Handle)
		test(t, client{t, &http.Transport{TLSClientConfig: config, ForceAttemptHTTP2: true}, "https", addr, 2})
	})
}

// want sends target as it is spelt, and returns the response's fields.
func (c client) want(status int, method, host, target string, fields ...string) http.Header {
	c.t.Helper()
	request := &http.Request{Method: method, Host: host, Header: http.Header{}, URL: &url.URL{Scheme: c.scheme, Host: c.addr, Opaque: target}}
	for _, field := range fields {
		name, value, _ := strings.Cut(field, ": ")
		request.Header.Add(name, value)
	}
	response, err := c.transport.RoundTrip(request)
	testkit.Must(c.t, err)
	defer response.Body.Close()
	if response.StatusCode != status || response.ProtoMajor != c.protocol || response.Header.Get("Cache-Control") != "no-store" {
		c.t.Errorf("%s %s%.60s: %s %s %v, want %d and no-store", method, host, target, response.Proto, response.Status, response.Header, status)
	}
	return response.Header
}

func (c client) wantLocation(want, host, target string, fields ...string) {
	c.t.Helper()
	if got := c.want(http.StatusFound, http.MethodGet, host, target, fields...).Get("Location"); got != want {
		c.t.Errorf("%s%s %v goes to %s, want %s", host, target, fields, got, want)
	}
}

func TestTheLocationOfRFC8804(t *testing.T) {
	overBothProtocols(t, func(_ *testing.T, c client) {
		for _, host := range []string{"a.service123.ucdn.example.com", "A.Service123.ucdn.example.com.:8080"} {
			c.wantLocation("https://us-east1.dcdn.example.com/cache/1/a.service123.ucdn.example.com/vod/1/movie.mp4", host, "/vod/1/movie.mp4")
		}
	})
}

func TestPathAndQueryGoIntoLocationByteForByte(t *testing.T) {
	overBothProtocols(t, func(_ *testing.T, c client) {
		for _, target := range []string{
			"/a.ism;p=1/manifest(format=x).m3u8?b=2&a=1&a=", "/a//b/c%2Fd%2Be", "/", "/a?", "/a/../b/./%7e%7E", "/caf\xc3\xa9?q=%zz+|{}", "/%0d%0aX:1",
		} {
			c.wantLocation(c.scheme+"://east.example"+target, "video.example", target, inEast)
		}
		signed := "/a?token=" + strings.Repeat("s", 6<<10)
		c.wantLocation(c.scheme+"://east.example"+signed, "video.example", signed, inEast, "Cookie: c="+strings.Repeat("c", 4<<10))
	})
}

func TestRequestTargetsThatOnlyARawClientSends(t *testing.T) {
	addr := httptestkit.Serve(t, newRedirector(t, Options{}).Handle)
	for line, want := range map[string]string{
		"GET //a/b HTTP/1.1":                       "302 http://fallback.example//a/b",
		"GET /100% HTTP/1.0":                       "302 http://fallback.example/100%",
		"GET http://video.example/a//b?c HTTP/1.1": "302 http://fallback.example/a//b?c",
		"GET http://video.example?c HTTP/1.1":      "302 http://fallback.example/?c",
		"GET http://other.example/ HTTP/1.1":       "404 ",
		"OPTIONS * HTTP/1.1":                       "400 ",
		"GET .other.example/ HTTP/1.1":             "400 ",
		"GET /a\rb HTTP/1.1":                       "400 ",
	} {
		conn, err := net.Dial("tcp", addr)
		testkit.Must(t, err)
		fmt.Fprintf(conn, "%s\r\nHost: video.example\r\n\r\n", line)
		response, err := http.ReadResponse(bufio.NewReader(conn), nil)
		testkit.Must(t, err)
		if got := fmt.Sprint(response.StatusCode, " ", response.Header.Get("Location")); got != want {
			t.Errorf("%q: %s, want %s", line, got, want)
		}
		response.Body.Close()
		conn.Close()
	}
}

func TestStatuses(t *testing.T) {
	overBothProtocols(t, func(_ *testing.T, c client) {
		c.want(http.StatusFound, http.MethodHead, "video.example", "/")
		for _, method := range []string{http.MethodPost, http.MethodPut, http.MethodDelete, http.MethodOptions} {
			c.want(http.StatusTemporaryRedirect, method, "video.example", "/")
		}
		c.want(http.StatusNotFound, http.MethodGet, "other.example", "/")
		c.want(http.StatusNotFound, http.MethodGet, "fallback.example", "/")
		c.want(http.StatusServiceUnavailable, http.MethodGet, "bare.example", "/")
	})
}

func TestTheViewerBehindProxies(t *testing.T) {
	r := newRedirector(t, Options{})
	c := plainClient(t, r)
	const chain = "X-Forwarded-For: 192.0.2.1, 198.51.100.7, 10.0.0.2"
	c.wantLocation("https://east.example/", "video.example", "/", chain, "X-Forwarded-Proto: https")
	c.wantLocation("http://fallback.example/", "video.example", "/", "X-Forwarded-For: 198.51.100.7, 192.0.2.1")
	c.wantLocation("http://east.example/", "video.example", "/", "X-Forwarded-For: ::ffff:198.51.100.7")
	c.wantLocation("http://[2001:db8::1]:8081/video.example/a", "video.example", "/a", "X-Forwarded-For: 2001:db8::7")
	r.SetTrust(nil)
	c.wantLocation("http://fallback.example/", "video.example", "/", chain, "X-Forwarded-Proto: https")
}

func TestALimitOnAComputedServiceID(t *testing.T) {
	overBothProtocols(t, func(_ *testing.T, c client) {
		c.wantLocation(c.scheme+"://east.example/", "video.example", "/", inEast, "X-Plan: paid")
		c.wantLocation(c.scheme+"://fallback.example/", "video.example", "/", inEast, "X-Plan: free")
	})
}

func TestCrossOriginPlayers(t *testing.T) {
	const player, stranger, preflight = "Origin: https://www.site.example", "Origin: https://other.example", "Access-Control-Request-Method: GET"
	overBothProtocols(t, func(t *testing.T, c client) {
		want := func(header http.Header, want string) {
			t.Helper()
			maps.DeleteFunc(header, func(name string, _ []string) bool {
				return name != "Vary" && !strings.HasPrefix(name, "Access-Control-")
			})
			if got := strings.ReplaceAll(fmt.Sprint(header), "Access-Control-", ""); got != "map["+want+"]" {
				t.Errorf("got %s, want %s", got, want)
			}
		}
		want(c.want(http.StatusFound, http.MethodGet, "video.example", "/player/a", player), "Allow-Origin:[https://www.site.example] Vary:[Origin]")
		want(c.want(http.StatusFound, http.MethodGet, "video.example", "/player/a", stranger), "Vary:[Origin]")
		want(c.want(http.StatusFound, http.MethodGet, "video.example", "/a", player), "")
		want(c.want(http.StatusNoContent, http.MethodOptions, "video.example", "/player/a", player, preflight),
			"Allow-Headers:[Range] Allow-Methods:[GET] Allow-Origin:[https://www.site.example] Max-Age:[600] Vary:[Origin]")
		want(c.want(http.StatusForbidden, http.MethodOptions, "video.example", "/player/a", stranger, preflight), "Vary:[Origin]")
	})
}

func openLog(t testing.TB, path string) *eventlog.Log {
	file, err := eventlog.OpenFile(path)
	testkit.Must(t, err)
	log := new(eventlog.Log)
	log.Switch(&eventlog.Destination{WriteCloser: file})
	t.Cleanup(func() { <-log.Switch(nil) })
	return log
}

func TestMetricsAndAccessLog(t *testing.T) {
	path, registry := filepath.Join(t.TempDir(), "access.log"), prometheus.NewPedanticRegistry()
	log := openLog(t, path)
	c := plainClient(t, newRedirector(t, Options{AccessLog: log, Registerer: registry}))
	c.want(http.StatusFound, http.MethodGet, "video.example", `/"a";token=secret/b?token=secret`, inEast)
	c.want(http.StatusNotFound, http.MethodGet, "other.example", "/")
	var logged []byte
	testkit.Eventually(t, "two lines", func() bool {
		logged, _ = os.ReadFile(path)
		return bytes.Count(logged, []byte("\n")) == 2
	})
	const want = `"client":"198.51.100.7","method":"GET","scheme":"http","host":"video.example","path":"/\"a\";token=/b","status":302,` +
		`"outcome":"dcdn","reason":"preferred","dcdn":"east","target":"east.example"}`
	if first, _, _ := bytes.Cut(logged, []byte("\n")); !json.Valid(first) || !bytes.Contains(logged, []byte(want)) {
		t.Errorf("the log lacks %s:\n%s", want, logged)
	}
	const metric = "fingerpost_redirector_responses_total "
	if counts := testkit.Moved(t, registry); !maps.Equal(counts, map[string]float64{metric + "302": 1, metric + "404": 1}) {
		t.Errorf("responses by status: %v", counts)
	}
}

func TestARedirectAllocatesNothing(t *testing.T) {
	if testkit.Race {
		t.Skip("the race detector empties pools at random")
	}
	conn, err := net.Dial("tcp", httptestkit.Serve(t, newRedirector(t, Options{AccessLog: openLog(t, os.DevNull)}).Handle))
	testkit.Must(t, err)
	defer conn.Close()
	request := []byte("GET /player/a%20b?c HTTP/1.1\r\nHost: Video.example:80\r\nOrigin: https://www.site.example\r\nX-Plan: paid\r\n" + inEast + "\r\n\r\n")
	response := make([]byte, 4096)
	if allocs := testkit.Allocations(200, func() {
		_, _ = conn.Write(request)
		n, err := io.ReadAtLeast(conn, response, 1)
		if err != nil || !bytes.Contains(response[:n], []byte("Location: http://east.example/player/a%20b?c\r\n")) {
			t.Fatalf("%v: %s", err, response[:n])
		}
	}); allocs > 0 {
		t.Errorf("%v allocations per request", allocs)
	}
}
