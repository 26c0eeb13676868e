package e2e

import (
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"fingerpost/internal/test/testkit"
)

const videoHost = "video.ucdn.example.com"

// site is one directory of files, and the process that serves them. In the files,
// $ADMIN, $DNS, $HTTP, $CACHE and $TLS stand for its addresses.
type site struct {
	*testkit.Process
	t                            testing.TB
	dir                          string
	admin, dns, http, cache, tls string
	// token is sent to the admin listener.
	token  string
	client *http.Client
}

// newSite writes the sets of files in order, so that a later one can replace part of an earlier one.
func newSite(t testing.TB, sets ...map[string]string) *site {
	t.Helper()
	s := &site{t: t, dir: t.TempDir(), client: newClient(t)}
	for _, addr := range []*string{&s.admin, &s.dns, &s.http, &s.cache, &s.tls} {
		*addr = testkit.FreeAddr(t)
	}
	for _, files := range sets {
		for name, content := range files {
			s.write(name, content)
		}
	}
	return s
}

// newClient returns a client that follows no redirect and asks for no compression.
func newClient(t testing.TB) *http.Client {
	client := &http.Client{
		Transport:     &http.Transport{DisableCompression: true, MaxIdleConnsPerHost: 64},
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
		Timeout:       90 * time.Second,
	}
	t.Cleanup(client.CloseIdleConnections)
	return client
}

func (s *site) expand(text string) string {
	return strings.NewReplacer("$ADMIN", s.admin, "$DNS", s.dns, "$HTTP", s.http, "$CACHE", s.cache, "$TLS", s.tls).Replace(text)
}

func (s *site) write(name, content string) {
	s.t.Helper()
	testkit.WriteFile(s.t, filepath.Join(s.dir, name), s.expand(content))
}

func (s *site) read(name string) string {
	content, _ := os.ReadFile(filepath.Join(s.dir, name))
	return string(content)
}

// start serves fingerpost.yaml.
func (s *site) start() *site {
	s.t.Helper()
	s.Process = testkit.Serve(s.t, s.dir)
	return s
}

// expectCommand runs fingerpost with the site's configuration, and returns its output, which must hold the texts.
func (s *site) expectCommand(arguments string, code int, texts ...string) string {
	s.t.Helper()
	command := exec.Command(testkit.Binary(s.t), strings.Fields(arguments+" -c fingerpost.yaml")...)
	command.Dir = s.dir
	out, _ := command.CombinedOutput()
	equal(s.t, "the exit code after "+string(out), command.ProcessState.ExitCode(), code)
	for _, text := range texts {
		if !strings.Contains(string(out), text) {
			s.t.Errorf("%s printed no %q:\n%s", arguments, text, out)
		}
	}
	return string(out)
}

// reply is a response that has been read to its end.
type reply struct {
	t      testing.TB
	status int
	header http.Header
	body   string
}

// send makes a request, with headers given as "Name: value".
func send(client *http.Client, method, url, body string, headers ...string) (reply, error) {
	request, err := http.NewRequest(method, url, strings.NewReader(body))
	if err != nil {
		return reply{}, err
	}
	for _, line := range headers {
		if name, value, _ := strings.Cut(line, ": "); name == "Host" {
			request.Host = value
		} else {
			request.Header.Set(name, value)
		}
	}
	response, err := client.Do(request)
	if err != nil {
		return reply{}, err
	}
	defer response.Body.Close()
	content, err := io.ReadAll(response.Body)
	return reply{status: response.StatusCode, header: response.Header, body: string(content)}, err
}

func (s *site) request(method, url, body string, headers ...string) reply {
	s.t.Helper()
	r, err := send(s.client, method, s.expand(url), body, headers...)
	testkit.Must(s.t, err)
	r.t = s.t
	return r
}

// api calls an admin route, such as "GET /v1/dcdns".
func (s *site) api(route, body string, headers ...string) reply {
	s.t.Helper()
	method, path, _ := strings.Cut(route, " ")
	if s.token != "" {
		headers = append([]string{"Authorization: Bearer " + s.token}, headers...)
	}
	return s.request(method, "http://$ADMIN"+path, body, headers...)
}

// want ends the test unless the reply has the status, and holds each of the texts.
func (r reply) want(status int, texts ...string) reply {
	r.t.Helper()
	if r.status != status {
		r.t.Fatalf("status %d, want %d: %s", r.status, status, r.body)
	}
	for _, text := range texts {
		if !strings.Contains(r.body, text) {
			r.t.Fatalf("the body lacks %q: %s", text, r.body)
		}
	}
	return r
}

func decode[T any](r reply) (value T) {
	r.t.Helper()
	testkit.Must(r.t, json.Unmarshal([]byte(r.want(http.StatusOK).body), &value))
	return value
}

// redirect returns where the redirector sends a viewer of videoHost. The site must trust 127.0.0.1.
func (s *site) redirect(viewer, path string) string {
	s.t.Helper()
	return s.request("GET", "http://$HTTP"+path, "", "Host: "+videoHost, "X-Forwarded-For: "+viewer).want(http.StatusFound).header.Get("Location")
}

// resolve asks a name server, over "udp" or "tcp", for videoHost on behalf of an IPv4 subnet, and returns the CNAME's target.
func resolve(network, server, subnet string) (string, error) {
	prefix := netip.MustParsePrefix(subnet)
	query := new(dns.Msg).SetQuestion(videoHost+".", dns.TypeA).SetEdns0(1232, false)
	query.IsEdns0().Option = []dns.EDNS0{&dns.EDNS0_SUBNET{
		Code: dns.EDNS0SUBNET, Family: 1, SourceNetmask: uint8(prefix.Bits()), Address: net.IP(prefix.Addr().AsSlice()),
	}}
	response, _, err := (&dns.Client{Net: network, Timeout: 30 * time.Second}).Exchange(query, server)
	if err != nil {
		return "", err
	}
	if len(response.Answer) == 1 {
		if cname, ok := response.Answer[0].(*dns.CNAME); ok {
			return cname.Target, nil
		}
	}
	return "", fmt.Errorf("the answer is not one CNAME: %v", response)
}

func (s *site) cname(subnet string) string {
	s.t.Helper()
	target, err := resolve("udp", s.dns, subnet)
	testkit.Must(s.t, err)
	return target
}

func equal[T comparable](t testing.TB, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Fatalf("%s is %v, want %v", what, got, want)
	}
}

// advertisement sends the viewers of a network to name.dcdn.example.com.
func advertisement(name, network string) string {
	return fmt.Sprintf(`{"capabilities": [{
  "capability-type": "FCI.RedirectTarget",
  "capability-value": {"dns-target": {"host": "%[1]s.dcdn.example.com"}, "http-target": {"host": "%[1]s.dcdn.example.com"}},
  "footprints": [{"footprint-type": "ipv4cidr", "footprint-value": [%[2]q]}]
}]}`, name, network)
}

// startOrigin serves until the test ends, and returns its address.
func startOrigin(t testing.TB, handler http.HandlerFunc) string {
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	return server.Listener.Addr().String()
}

// hostIndex lists hosts that come from one origin, and fall back to fallback.ucdn.example.com.
func hostIndex(origin string, hosts ...string) string {
	var matches []string
	for _, host := range hosts {
		matches = append(matches, fmt.Sprintf(`{"host": %q, "host-metadata": {"metadata": [
  {"generic-metadata-type": "MI.SourceMetadata", "generic-metadata-value": {"sources": [{"protocol": "http/1.1", "endpoints": [%q]}]}},
  {"generic-metadata-type": "MI.FallbackTarget", "generic-metadata-value": {"host": "fallback.ucdn.example.com"}}
]}}`, host, origin))
	}
	return `{"hosts": [` + strings.Join(matches, ",\n") + `]}`
}

// routerConfig is a router's configuration up to its list of dCDNs.
const routerConfig = `trusted-proxies: 127.0.0.1
admin: {listen: $ADMIN}
router:
  metadata: hosts.json
  dns: {listen: $DNS, zones: {origin: ucdn.example.com, file: ucdn.zone}}
  http: {listen: $HTTP}
  dcdns:
`

// routerFiles make a router that sends 192.0.2.0/24 to east.
var routerFiles = map[string]string{
	"fingerpost.yaml": routerConfig + "    - {name: east, advertisement: east.json}\n",
	"hosts.json":      hostIndex("127.0.0.1:9", videoHost),
	"east.json":       advertisement("east", "192.0.2.0/24"),
	"ucdn.zone":       "$TTL 1h\n@ SOA ns1 hostmaster 1 2h 30m 2w 5m\n@ NS ns1\nns1 A 127.0.0.1\nfallback A 127.0.0.1\n",
}
