//go:build real

package e2e

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"fingerpost/internal/test/manual"
	"fingerpost/internal/test/testkit"
)

// A page's console blocks run in order, in one directory.
func TestRealCommandsInTheDocsPrintWhatIsShown(t *testing.T) {
	for _, program := range []string{"bash", "dig", "curl", "dnssec-keygen", "openssl"} {
		testkit.Need(t, program)
	}
	putOnPath(t, testkit.Binary(t))
	pages := map[string][]manual.Example{}
	for _, e := range manual.Examples(t) {
		pages[e.Page] = append(pages[e.Page], e)
	}
	for page, blocks := range pages {
		t.Run(page, func(t *testing.T) {
			relocate := freePorts(t)
			dir := directoryFor(t, blocks, relocate)
			for _, b := range blocks {
				if b.Kind == "console" {
					runConsole(t, dir, relocate(b.Text))
				}
			}
		})
	}
}

func putOnPath(t *testing.T, program string) {
	t.Setenv("PATH", filepath.Dir(program)+string(os.PathListSeparator)+os.Getenv("PATH"))
}

// directoryFor returns where a page's reader stands: among the page's own files, in a built checkout
// for the README, and otherwise in its examples while they are served.
func directoryFor(t *testing.T, blocks []manual.Example, relocate func(string) string) string {
	files := map[string]string{}
	for _, b := range blocks {
		if b.Title != "" {
			files[b.Title] = relocate(b.Text)
			if !slices.ContainsFunc(blocks, func(other manual.Example) bool { return strings.Contains(other.Text, b.Title) }) {
				t.Errorf("nothing uses %s", b.Title)
			}
		}
	}
	if len(files) > 0 {
		return testkit.Dir(t, files)
	}
	for name, text := range exampleFiles(t) {
		files["examples/"+name] = relocate(text)
	}
	checkout := testkit.Dir(t, files)
	if blocks[0].Page == "README.md" {
		testkit.Must(t, os.Symlink(testkit.Binary(t), filepath.Join(checkout, "fingerpost")))
		return checkout
	}
	return testkit.Serve(t, filepath.Join(checkout, "examples")).Dir
}

// freePorts returns a function that moves the examples' ports to free ones, and their origin's to a running one.
func freePorts(t *testing.T) func(string) string {
	usual, moved := regexp.MustCompile(`(:|-p )(5353|8000|805[34]|808[01])\b`), map[string]string{}
	_, moved["8000"], _ = net.SplitHostPort(segmentOrigin(t))
	return func(text string) string {
		return usual.ReplaceAllStringFunc(text, func(match string) string {
			before, port := match[:len(match)-4], match[len(match)-4:]
			if moved[port] == "" {
				_, moved[port], _ = net.SplitHostPort(testkit.FreeAddr(t))
			}
			return before + moved[port]
		})
	}
}

// runConsole runs each "$ command". The lines under it must appear in its output; with none, it must succeed.
func runConsole(t *testing.T, dir, text string) {
	squeeze := func(s string) string { return strings.Join(strings.Fields(s), " ") }
	for _, step := range strings.Split("\n"+strings.ReplaceAll(text, "\\\n", ""), "\n$ ")[1:] {
		lines := strings.Split(strings.TrimSpace(step), "\n")
		line, shown := lines[0], lines[1:]
		if background, ok := strings.CutSuffix(line, " &"); ok {
			testkit.Start(t, dir, "bash", "-c", "exec "+background).Await("msg=serving")
			continue
		}
		command := exec.Command("bash", "-o", "pipefail", "-c", line)
		command.Dir = dir
		output, err := command.CombinedOutput()
		absent := slices.IndexFunc(shown, func(want string) bool { return !strings.Contains(squeeze(string(output)), squeeze(want)) })
		if absent >= 0 {
			t.Errorf("%s\ndid not print %q:\n%s", line, shown[absent], output)
		} else if len(shown) == 0 && (err != nil || strings.Contains(string(output), `"detail":`)) {
			t.Errorf("%s\nfailed: %v\n%s", line, err, output)
		}
	}
}

// The servers listen on every interface, at their usual ports: hence the namespace.
func TestRealNATSRunsAsTheDocsSay(t *testing.T) {
	putOnPath(t, testkit.Need(t, "nats-server"))
	if !isolated(t) {
		return
	}
	shown := manual.Texts(t)
	equal(t, "the number of examples", len(shown), 3)
	startAlone, startSite, siteConfig := shown[0], shown[1], shown[2]
	var members []string
	for _, e := range manual.All(t) {
		if e.Page == "docs/cluster.md" && e.Kind == "yaml" {
			members = append(members, e.Text)
		}
	}
	certificate := testkit.NewCertificate(t, "*.example.com")
	joins := func(t *testing.T, member string) {
		overExamples(t, member, certificate).start().change(drainWest, "")
	}

	t.Run("one machine", func(t *testing.T) {
		t.Setenv("TMPDIR", t.TempDir())
		testkit.Start(t, "", "sh", "-c", "exec "+startAlone).Await("Server is ready")
		joins(t, members[0])
	})
	t.Run("three sites", func(t *testing.T) {
		sites := map[string]string{"ams": "127.0.0.1", "iad": "127.0.0.2", "sin": "127.0.0.3"}
		var hosts strings.Builder
		for name, addr := range sites {
			fmt.Fprintf(&hosts, "%s %s.example.com\n", addr, name)
		}
		testkit.Run(t, testkit.Dir(t, map[string]string{"hosts": hosts.String()}), "mount", "--bind", "hosts", "/etc/hosts")
		t.Setenv("NATS_PASSWORD", anySecret)
		for name, addr := range sites {
			local := strings.NewReplacer("server_name: ams", "server_name: "+name, "0.0.0.0", addr, "/etc/nats/", "", "/var/lib/", "")
			dir := testkit.Dir(t, map[string]string{
				"nats.conf": local.Replace(siteConfig), "cert.pem": certificate.CertPEM, "ca.pem": certificate.CertPEM, "key.pem": certificate.KeyPEM,
			})
			testkit.Start(t, dir, "sh", "-c", "exec "+startSite).Await("Server is ready")
		}
		joins(t, members[1])
	})
}
