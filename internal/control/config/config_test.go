package config

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"fingerpost/internal/test/testkit"
)

// load returns the configuration and its messages, with the directory left out.
func load(t *testing.T, text string) (*Config, string) {
	t.Helper()
	dir := testkit.Dir(t, map[string]string{"c.yaml": text})
	config, problems := Load(filepath.Join(dir, "c.yaml"))
	return config, strings.ReplaceAll(problems.Error(), dir+"/", "")
}

const (
	cache  = "cache: {listen: 127.0.0.1:1, metadata: h.json}\n"
	router = "router:\n  metadata: h.json\n  http: {listen: ':2'}\n"
)

func TestDefaultsAndShortForms(t *testing.T) {
	t.Setenv("TOKEN", "s3cret\n")
	t.Setenv("PORT", "53")
	c, messages := load(t, "\uFEFF"+strings.ReplaceAll(`Geo: City.mmdb
trusted-proxies: [10.1.2.3/8, "::ffff:192.0.2.1"]
router:
  metadata: http://localhost:9/hosts
  dns: {listen: [127.0.0.1:${PORT}, "[::1]:53"]}
  dcdns:
    - &east {name: east, token: ${TOKEN}, poll: 100ms, health: "http://localhost:9", hosts: $${TOKEN}}
    - {<<: *east, name: west, weight: "3"}
cache: {listen: localhost:81, metadata: /etc/h.json, disk: {path: d, size: 1.5 gib}}
`, "\n", "\r\n"))
	if messages != "" {
		t.Fatal(messages)
	}
	dir, west := filepath.Dir(c.Pos.File), c.Router.DCDNs[1]
	got := fmt.Sprintln(c.StateDir, c.Geo, c.TrustedProxies, c.Log.Level, c.Shutdown.Timeout, c.Router.Metadata, c.Router.DNS.Listen, c.Router.DNS.TTL,
		west.Name, west.Token, west.Hosts, west.Priority, west.Weight, west.Poll, west.MaxStale, c.Cache.Listen, c.Cache.Metadata, c.Cache.Memory, c.Cache.Disk.Size)
	want := dir + "/state [" + dir + "/City.mmdb] [10.0.0.0/8 192.0.2.1/32] info 30s { http://localhost:9/hosts} [127.0.0.1:53 [::1]:53] 2m0s " +
		"west [secret] [${TOKEN}] 1 3 100ms 1h0m0s [127.0.0.1:81] {/etc/h.json } 268435456 1610612736\n"
	if got != want || west.Token != "s3cret" || c.Router.DCDNs[0].Poll != 100*time.Millisecond {
		t.Errorf("got  %swant %s", got, want)
	}
}

func TestEveryFaultIsReportedInOneRun(t *testing.T) {
	_, got := load(t, "cache:\n  listen: 8080\n  memroy: 1GiB\n  disk: {path: d, size: lots}\n")
	want := `c.yaml:2:3: "metadata" is missing
    at cache
c.yaml:2:11: "8080" is not an address and port such as 127.0.0.1:8080, "[::1]:8080" or ":8080"
    at cache.listen[0]
c.yaml:3:3: unknown key "memroy" (did you mean "memory"?)
    at cache
c.yaml:4:25: "lots" is not a size such as 512MiB or 10GiB
    at cache.disk.size`
	if got != want {
		t.Errorf("got\n%s\nwant\n%s", got, want)
	}
}

func TestFaultsBetweenKeysAreReportedWithTheOthersButNotBecauseOfThem(t *testing.T) {
	for text, want := range map[string]string{
		router + "  dcdns: [{name: a, wieght: 2}, {name: a, weight: -1}]\nadmin: {listen: ':9'}": "router.dcdns[0] router.dcdns[1].name router.dcdns[1].weight admin.listen",
		router + "  dcdns: [{weight: 1}, {weight: 2}]":                                           "router.dcdns[0] router.dcdns[1]",
		cache + "admin: {listen: [nowhere, never]}":                                              "admin.listen[0] admin.listen[1]",
		"cache: {lisen: ':1', metadata: h.json}":                                                 "cache",
		"cache: 5\nrouter: 6\nadmin: 7\ncluster: 8":                                              "cache router admin cluster",
	} {
		path := filepath.Join(t.TempDir(), "c.yaml")
		testkit.WriteFile(t, path, text)
		_, problems := Load(path)
		var elements []string
		for _, problem := range problems {
			elements = append(elements, problem.Element)
		}
		if got := strings.Join(elements, " "); got != want {
			t.Errorf("%q: got faults at %q, want %q:\n%v", text, got, want, problems)
		}
	}
}

func TestRefusals(t *testing.T) {
	t.Setenv("EMPTY", "")
	for text, want := range map[string]string{
		"":                                   "c.yaml: nothing to run",
		"[1]":                                "c.yaml:1:1: expected keys and values",
		cache + cache:                        `c.yaml:2:1: "cache" is already set on line 1`,
		cache + "---\n" + cache:              "a configuration is one YAML document",
		"cache:\n\tlisten: x":                "c.yaml:2: not valid YAML: indent with spaces",
		"cache:\n  a:\u00a0x\n  b: y":        "c.yaml:2: not valid YAML: this line has a no-break space",
		"cache:\n  listen: [[::1]:80]":       "c.yaml:2: not valid YAML: put an IPv6 address in quotes",
		cache + "# caf\xe9":                  "c.yaml:2: this line is not UTF-8",
		cache + "log: {level: loud}":         `"loud" is not one of debug, info, warn, error`,
		cache + "log: {queries: q}":          "no queries to log",
		cache + "state-dir: ${NOT_SET_HERE}": "c.yaml:2:12: the environment variable NOT_SET_HERE is not set",
		"router: {metadata: h.json}":         "a router needs dns.listen, http.listen, or both",
		cache + "admin: {listen: []}":        "the list is empty",

		cache + "admin: {listen: 127.0.0.1:9, token: ${EMPTY}}":                     "the value is empty",
		cache + "admin: {listen: 0.0.0.0:1, insecure: true}":                        "127.0.0.1:1 is already taken by admin.listen",
		cache + "admin: {listen: ':9', token: t}":                                   ":9 is not loopback, so it needs admin.tls",
		cache + "admin: {listen: ':9', tls: {cert: c, key: k}}":                     ":9 is not loopback",
		cache + "admin: {listen: 127.0.0.1:9, client-names: ops}":                   "need admin.tls.client-ca",
		router + "  dcdns: {name: a, poll: 99ms}":                                   "99ms is too small: the least is 100ms",
		router + "  dcdns: [{name: a}, {name: A}]":                                  `also named "A"`,
		router + "  dcdns: {name: ../a}":                                            "a name is up to 63 letters",
		router + "  dcdns: {name: a, hosts: h}":                                     "needs a token or a client-name",
		router + "  dcdns: {name: a, health: 'http://192.0.2.1/'}":                  "plain http to 192.0.2.1",
		router + "  dcdns: {name: a, advertisement: 'https://u:p@192.0.2.1/'}":      "may not hold a password",
		"cache: {listen: ':1', metadata: h.json, proxy-protocol: true}":             "only from trusted-proxies",
		"cache: {listen: ':1', metadata: h.json, client-tls: {cert: c}}":            "cert and key go together",
		"cache: {listen: ':1', metadata: h.json, callback: 'http://127.0.0.1/put'}": "nothing to send",
	} {
		if config, got := load(t, text); config != nil || !strings.Contains(got, want) {
			t.Errorf("%q: got %q, want %q", text, got, want)
		}
	}
}

func TestInsecureAllowsWhatIsOtherwiseRefused(t *testing.T) {
	text := router + "  dcdns: {name: a, health: 'http://192.0.2.1/', insecure: true}\nadmin: {listen: ':9', token: t, insecure: yes}"
	if _, messages := load(t, text); messages != "" {
		t.Error(messages)
	}
}

func TestAReloadMayNotChangeWhatNeedsANewProcess(t *testing.T) {
	dir := t.TempDir()
	read := func(text string) *Config {
		testkit.WriteFile(t, filepath.Join(dir, "c.yaml"), text)
		config, problems := Load(filepath.Join(dir, "c.yaml"))
		testkit.Must(t, problems.Err())
		return config
	}
	running := read(cache)
	for text, want := range map[string]string{
		"\n\nlog: {level: debug}\ncache: {listen: 127.0.0.1:1, metadata: other.json}": "",
		"cache: {listen: 127.0.0.1:2, metadata: h.json, memory: 1GiB}":                "cache.listen cache.memory",
		"cache: {listen: 127.0.0.1:1, metadata: h.json, disk: {path: d, size: 1G}}":   "cache.disk",
		router + "log: {format: json}":                                                "log.format router cache",
	} {
		var elements []string
		for _, problem := range read(text).CheckReload(running) {
			elements = append(elements, problem.Element)
		}
		if got := strings.Join(elements, " "); got != want {
			t.Errorf("%q: got %q, want %q", text, got, want)
		}
	}
}

func TestAKeyWithNoEffectDrawsAWarning(t *testing.T) {
	const secure = cache + "admin: {listen: 127.0.0.1:9, tls: {cert: c, key: k, client-ca: ca}"
	for text, want := range map[string]string{
		cache + "log: {shorten-addresses: true}":            "shorten-addresses has no effect",
		cache + "log: {shorten-addresses: true, access: a}": "",
		secure + "}":                                 "client-ca has no effect",
		secure + ", client-names: ops}":              "",
		router + "  token: t":                        "token has no effect",
		router + "  dcdns: {name: a, max-stale: 1h}": "max-stale has no effect",
		router + "  dcdns: {name: a, poll: 1s}":      "poll has no effect",
		router + "  dcdns: {name: a, poll: 1s, fall: 1, telemetry: 'http://127.0.0.1/'}":           "fall has no effect",
		router + "  dcdns: {name: a, poll: 1s, rise: 1, health: 'http://127.0.0.1/'}":              "",
		router + "  client-tls: {cert: c, key: k}":                                                 "cert has no effect",
		router + "  client-tls: {ca: c}":                                                           "",
		"cache: {listen: ':1', metadata: h.json, client-tls: {cert: c, key: k}}":                   "cert has no effect",
		router + "  dcdns: {name: a, client-tls: {cert: c, key: k}, health: 'http://127.0.0.1/'}":  "cert has no effect",
		router + "  dcdns: {name: a, client-tls: {cert: c, key: k}, health: 'HTTPS://127.0.0.1/'}": "",
	} {
		if config, got := load(t, text); config == nil || !strings.Contains(got, want) || (got == "") != (want == "") {
			t.Errorf("%q: got %q, want %q", text, got, want)
		}
	}
}
