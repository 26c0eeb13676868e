package e2e

import (
	"cmp"
	"crypto/ecdsa"
	"encoding/json"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/go-jose/go-jose/v4"
	"github.com/miekg/dns"
	"go.yaml.in/yaml/v3"

	"fingerpost/internal/test/manual"
	"fingerpost/internal/test/testkit"
)

// exampleFiles returns the files in examples, by name.
func exampleFiles(t *testing.T) map[string]string {
	paths, err := filepath.Glob(filepath.Join(testkit.Root(), "examples", "*.*"))
	testkit.Must(t, err)
	files := map[string]string{}
	for _, path := range paths {
		files[filepath.Base(path)] = testkit.ReadFile(t, path)
	}
	return files
}

func TestLinksInTheDocsLeadSomewhere(t *testing.T) {
	link, notInAnchor := regexp.MustCompile(`\]\(([^):#]*)(?:#([^)]*))?\)`), regexp.MustCompile("[^a-z0-9 _-]")
	fence, all := regexp.MustCompile("(?s)```.*?```"), manual.Pages(t)
	for name, page := range all {
		if name != "README.md" && !strings.Contains(all["README.md"], "("+name+")") {
			t.Errorf("the README does not list %s", name)
		}
		for _, m := range link.FindAllStringSubmatch(fence.ReplaceAllString(page, ""), -1) {
			target := filepath.Join(filepath.Dir(name), cmp.Or(m[1], filepath.Base(name)))
			_, err := os.Stat(filepath.Join(testkit.Root(), target))
			anchored := m[2] == ""
			for line := range strings.Lines(all[target]) {
				heading := notInAnchor.ReplaceAllString(strings.ToLower(strings.TrimLeft(line, "# ")), "")
				anchored = anchored || line[0] == '#' && strings.ReplaceAll(heading, " ", "-") == m[2]
			}
			if err != nil || !anchored {
				t.Errorf("%s links to %s#%s, which is not there", name, target, m[2])
			}
		}
	}
}

func TestCommandsThatTheDocsNameAreAlsoShownAtWork(t *testing.T) {
	all := manual.All(t)
	for _, name := range manual.Texts(t) {
		typed := regexp.MustCompile(`(?m)^\$ .*` + name + `\b`)
		if !slices.ContainsFunc(all, func(e manual.Example) bool { return e.Kind == "console" && typed.MatchString(e.Text) }) {
			t.Errorf("no console block runs %s", name)
		}
	}
}

func TestTheTutorialsParentZoneDelegates(t *testing.T) {
	t.Parallel()
	for _, records := range manual.Texts(t) {
		s := newSite(t, routerFiles, map[string]string{
			"fingerpost.yaml": strings.Replace(routerFiles["fingerpost.yaml"], "origin: ucdn.", "origin: ", 1),
			"ucdn.zone":       routerFiles["ucdn.zone"] + records,
			"hosts.json":      hostIndex("127.0.0.1:9"),
		}).start()
		referral := s.lookUp(videoHost+".", dns.TypeA)
		equal(t, "the number of name servers", len(referral.Ns), 2)
		equal(t, "the number of their addresses", len(referral.Extra)-1, 2) // the other is the OPT record
	}
}

func TestTheTelemetryInTheDocsIsRead(t *testing.T) {
	t.Parallel()
	for _, document := range manual.Texts(t) {
		east := newStub(t, "east")
		east.say("/v1/telemetry", document)
		s := routerOfStubs(t, east, newStub(t, "west")).start()
		testkit.Eventually(t, "the router has the figure", func() bool {
			limits := s.dcdns()[0].Limits
			return len(limits) > 0 && limits[0].Usage != nil && strings.Contains(document, fmt.Sprintf(`"egress": %.0f,`, *limits[0].Usage))
		})
	}
}

// These are checked and not served, since they name other people's hosts and privileged ports.
func TestConfigurationsInTheDocsAreValid(t *testing.T) {
	t.Parallel()
	for _, fragment := range manual.Texts(t) {
		overExamples(t, fragment, testkit.NewCertificate(t, videoHost)).expectCommand("check", 0)
	}
}

// anySecret is the value of every variable in the docs.
const anySecret = "abababababababababababababababab"

// overExamples lays a fragment of configuration over that of the examples.
func overExamples(t *testing.T, fragment string, certificate testkit.Certificate) *site {
	files := exampleFiles(t)
	var config, top map[string]any
	testkit.Must(t, yaml.Unmarshal([]byte(files["fingerpost.yaml"]), &config))
	testkit.Must(t, yaml.Unmarshal([]byte(regexp.MustCompile(`\$\{\w+\}`).ReplaceAllString(fragment, anySecret)), &top))
	supplyFiles(t, "", top, files, certificate)
	merged, err := yaml.Marshal(overlay(config, top))
	testkit.Must(t, err)
	files["fingerpost.yaml"] = strings.ReplaceAll(string(merged), "127.0.0.1:8053", "$ADMIN")
	return newSite(t, files)
}

func overlay(base, top map[string]any) map[string]any {
	for key, value := range top {
		below, _ := base[key].(map[string]any)
		if above, ok := value.(map[string]any); ok && below != nil {
			value = overlay(maps.Clone(below), above)
		}
		base[key] = value
	}
	return base
}

// supplyFiles makes a stand-in for each file that a fragment names, and moves its paths into the test's directory.
func supplyFiles(t *testing.T, key string, value any, files map[string]string, certificate testkit.Certificate) any {
	switch value := value.(type) {
	case map[string]any:
		for key, inner := range value {
			value[key] = supplyFiles(t, key, inner, files, certificate)
		}
	case []any:
		for i, inner := range value {
			value[i] = supplyFiles(t, key, inner, files, certificate)
		}
	case string:
		name := filepath.Base(value)
		if _, present := files[name]; present || strings.Contains(value, "://") {
			return value
		}
		private := certificate.TLS.PrivateKey.(*ecdsa.PrivateKey)
		switch key {
		case "cert", "ca", "client-ca", "origin-ca":
			files[name] = certificate.CertPEM
		case "key":
			files[name] = certificate.KeyPEM
		case "jwks":
			set, err := json.Marshal(jose.JSONWebKeySet{Keys: []jose.JSONWebKey{{Key: private.Public(), KeyID: "1"}}})
			testkit.Must(t, err)
			files[name] = string(set)
		case "keys":
			zone, _, _ := strings.Cut(name[1:], "+")
			public := &dns.DNSKEY{Hdr: dns.RR_Header{Name: zone, Rrtype: dns.TypeDNSKEY, Class: dns.ClassINET}, Flags: 257, Protocol: 3, Algorithm: dns.ECDSAP256SHA256}
			secret, err := public.Generate(256)
			testkit.Must(t, err)
			stem := strings.TrimSuffix(strings.TrimSuffix(name, ".key"), ".private")
			files[stem+".key"], files[stem+".private"] = public.String(), public.PrivateKeyString(secret)
		case "file":
			files[name] = files["ucdn.example.com.zone"]
		case "advertisement":
			files[name] = files["west.json"]
		case "geo":
			return "geofeed.csv"
		case "state-dir", "path", "access", "queries", "pid-file":
		default:
			return value
		}
		return name
	}
	return value
}
