//go:build real

package e2e

import (
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"fingerpost/internal/testkit"
)

// A page's console blocks run in order, in one directory. That holds the page's titled
// blocks or, if it has none, the examples, which are then served from the start.
func TestRealCommandsInTheDocsPrintWhatIsShown(t *testing.T) {
	for _, program := range []string{"bash", "dig", "curl", "jq", "dnssec-keygen", "openssl"} {
		testkit.Need(t, program)
	}
	t.Setenv("PATH", filepath.Dir(testkit.Binary(t))+string(os.PathListSeparator)+os.Getenv("PATH"))
	for name, page := range pages(t) {
		if !strings.Contains(page, "```console") {
			continue
		}
		t.Run(name, func(t *testing.T) {
			relocate, files := freePorts(t), map[string]string{}
			blocks := blocksOf(relocate(page))
			for _, b := range blocks {
				if b.title != "" {
					files[b.title] = b.text
				}
			}
			dir := testkit.Dir(t, files)
			if files["fingerpost.yaml"] == "" {
				for name, text := range exampleFiles(t) {
					testkit.WriteFile(t, filepath.Join(dir, name), relocate(text))
				}
				serveAnything(t, relocate("127.0.0.1:8000"))
				testkit.Serve(t, dir)
			}
			for _, b := range blocks {
				if b.language == "console" {
					runConsole(t, dir, b.text)
				}
			}
		})
	}
}

// freePorts returns a function that moves the examples' ports to free ones.
func freePorts(t *testing.T) func(string) string {
	usual, moved := regexp.MustCompile(`(:|-p )(5353|8000|805[34]|808[01])\b`), map[string]string{}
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

func serveAnything(t *testing.T, addr string) {
	listener, err := net.Listen("tcp", addr)
	testkit.Must(t, err)
	server := &http.Server{Handler: http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Cache-Control", "max-age=3600")
		_, _ = io.WriteString(w, "content\n")
	})}
	go func() { _ = server.Serve(listener) }()
	t.Cleanup(func() { server.Close() })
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

// Other tests, and CI itself, run the targets. This one holds the docs to their names.
func TestRealMakeHasEveryTargetInTheDocs(t *testing.T) {
	for name, page := range pages(t) {
		for _, m := range regexp.MustCompile("(?m)(?:^|`|sudo )make ([a-z-]+)(?:`|$|  )").FindAllStringSubmatch(page, -1) {
			if output, err := exec.Command(testkit.Need(t, "make"), "-C", testkit.Root(), "--dry-run", m[1]).CombinedOutput(); err != nil {
				t.Errorf("%s names make %s: %s", name, m[1], output)
			}
		}
	}
}
