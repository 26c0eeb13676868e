package e2e

import (
	"cmp"
	"crypto/ecdsa"
	"encoding/json"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/go-jose/go-jose/v4"
	"github.com/miekg/dns"
	"go.yaml.in/yaml/v3"

	"fingerpost/internal/testkit"
)

// block is fenced text in a page. One with a title is a file that the page's commands use.
type block struct{ language, title, text string }

var fence = regexp.MustCompile("(?ms)^```(\\w*)(?: title=\"(.*?)\")?\n(.*?)^```$")

// pages returns the text of the README and of every page in docs, by path from the root.
func pages(t *testing.T) map[string]string {
	paths, err := filepath.Glob(filepath.Join(testkit.Root(), "docs", "*.md"))
	testkit.Must(t, err)
	texts := map[string]string{}
	for _, path := range append(paths, filepath.Join(testkit.Root(), "README.md")) {
		text, err := os.ReadFile(path)
		testkit.Must(t, err)
		name, _ := filepath.Rel(testkit.Root(), path)
		texts[name] = string(text)
	}
	return texts
}

func blocksOf(page string) (blocks []block) {
	for _, m := range fence.FindAllStringSubmatch(page, -1) {
		blocks = append(blocks, block{m[1], m[2], m[3]})
	}
	return blocks
}

// exampleFiles returns the files in examples, by name.
func exampleFiles(t *testing.T) map[string]string {
	paths, err := filepath.Glob(filepath.Join(testkit.Root(), "examples", "*.*"))
	testkit.Must(t, err)
	files := map[string]string{}
	for _, path := range paths {
		text, err := os.ReadFile(path)
		testkit.Must(t, err)
		files[filepath.Base(path)] = string(text)
	}
	return files
}

func TestLinksInTheDocsLeadSomewhere(t *testing.T) {
	link, notInAnchor := regexp.MustCompile(`\]\(([^):#]*)(?:#([^)]*))?\)`), regexp.MustCompile("[^a-z0-9 _-]")
	all := pages(t)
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

// Each YAML block is laid over the example configuration, and must pass check.
func TestConfigurationsInTheDocsAreValid(t *testing.T) {
	t.Parallel()
	variable := regexp.MustCompile(`\$\{\w+\}`)
	for name, page := range pages(t) {
		for _, b := range blocksOf(page) {
			if b.language != "yaml" || b.title != "" {
				continue
			}
			files := exampleFiles(t)
			var config, fragment map[string]any
			testkit.Must(t, yaml.Unmarshal([]byte(files["fingerpost.yaml"]), &config))
			testkit.Must(t, yaml.Unmarshal([]byte(variable.ReplaceAllString(b.text, strings.Repeat("ab", 16))), &fragment))
			supplyFiles(t, "", fragment, files, testkit.NewCertificate(t, videoHost))
			merged, err := yaml.Marshal(overlay(config, fragment))
			testkit.Must(t, err)
			files["fingerpost.yaml"] = string(merged)
			check := exec.Command(testkit.Binary(t), "check", "-c", "fingerpost.yaml")
			check.Dir = testkit.Dir(t, files)
			if output, err := check.CombinedOutput(); err != nil {
				t.Errorf("%s:\n%s\n%s", name, b.text, output)
			}
		}
	}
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
