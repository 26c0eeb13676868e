//go:build linux && real

package main

import (
	"cmp"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"testing"

	"fingerpost/internal/test/manual"
	"fingerpost/internal/test/testkit"
)

// These tests run the commands of the docs in their shortest form. They judge answers, and never a speed.

// oneRound comes last on a command line, where it overrides the same flags.
const oneRound = " -rounds 1 -round 50ms"

func needPeers(t *testing.T) {
	for _, program := range []string{"taskset", "gdnsd", "knotd", "nginx", "varnishd", "nats-server"} {
		testkit.Need(t, program)
	}
}

func wantTexts(t *testing.T, output string, texts ...string) {
	t.Helper()
	for _, text := range texts {
		if !strings.Contains(output, text) {
			t.Errorf("%q is missing from:\n%s", text, output)
		}
	}
}

func TestRealMakeBenchPrintsEveryRow(t *testing.T) {
	needPeers(t)
	for _, command := range manual.Texts(t) {
		clone := testkit.Clone(t)
		report := testkit.Shell(t, clone, command+" BENCH='"+oneRound+"'")
		wantTexts(t, report, "| gdnsd |", "| Knot |", "| nginx |", "| Varnish |", "| Total lag |")
		for _, row := range speedRows {
			wantTexts(t, report, "| "+row.work+" |")
		}
		for _, row := range growthRows {
			wantTexts(t, report, "| "+row.input+" |")
		}
		// The simulation's table and plot are always the same, but for processors that fuse multiplications with additions.
		if _, simulated, _ := strings.Cut(report, "| Total lag |"); runtime.GOARCH == "amd64" {
			wantTexts(t, manual.Pages(t)["docs/capacity.md"], simulated)
			testkit.Run(t, clone, "git", "diff", "--exit-code", "--stat")
		}
	}
}

func TestRealBenchTakesTheFlagsInTheDocs(t *testing.T) {
	needPeers(t)
	profiles, binary := t.TempDir(), testkit.Binary(t)
	for _, command := range manual.Texts(t) {
		_, table, headsTable := strings.Cut(manual.Pages(t)["docs/performance.md"], "| Flag of `"+command+"`")
		if !headsTable {
			wantTexts(t, testkit.Shell(t, testkit.Root(), command+" -binary "+binary+oneRound), "| Work | Against |")
			continue
		}
		for _, flag := range regexp.MustCompile("`(-\\w+ .*?)`").FindAllStringSubmatch(table, -1) {
			command += " " + strings.NewReplacer("FILE", binary, "DIR", profiles).Replace(flag[1])
		}
		wantTexts(t, testkit.Shell(t, testkit.Root(), command+oneRound), "| "+filepath.Base(binary)+" |")
		if written, _ := os.ReadDir(profiles); len(written) == 0 {
			t.Errorf("%s wrote no profile", command)
		}
	}
}

func TestRealSimulationHasTheRowsInTheDocs(t *testing.T) {
	t.Parallel()
	firstCells := regexp.MustCompile(`(?m)^\| .*? \|`)
	_, section, _ := strings.Cut(manual.Pages(t)["docs/capacity.md"], "### Simulation")
	for _, command := range manual.Texts(t) {
		tables := testkit.Shell(t, testkit.Clone(t), command+" -seeds 1")
		if got, want := firstCells.FindAllString(tables, -1), firstCells.FindAllString(section, -1); !slices.Equal(got, want) {
			t.Errorf("%s printed the rows %q, and the docs have %q", command, got, want)
		}
	}
}

func TestRealGoBenchmarksInTheDocsRun(t *testing.T) {
	runs := func(dir, command string) {
		output := testkit.Shell(t, filepath.Join(testkit.Root(), dir), command+" -benchtime 1x")
		wantTexts(t, output, " ns/op")
	}
	for _, command := range manual.Texts(t) {
		if !strings.Contains(command, "NAME") {
			runs(".", command)
			continue
		}
		cells := regexp.MustCompile("\\| `(\\S+)`(?: in `(\\S+)`|, likewise) \\|").FindAllStringSubmatch(manual.Pages(t)["docs/performance.md"], -1)
		if len(cells) == 0 {
			t.Errorf("no table names benchmarks for %s", command)
		}
		dir := ""
		for _, cell := range cells {
			dir = cmp.Or(cell[2], dir)
			runs(dir, strings.Replace(command, "NAME", cell[1], 1))
		}
	}
}

func TestRealMakePGOWritesAProfile(t *testing.T) {
	needPeers(t)
	const profile = "cmd/fingerpost/default.pgo"
	for _, command := range manual.Texts(t) {
		clone := testkit.Clone(t)
		testkit.Shell(t, clone, command)
		wantTexts(t, testkit.Run(t, clone, "git", "status", "--short"), "M "+profile)
		// This is how the compiler reads it.
		wantTexts(t, testkit.Run(t, clone, "go", "tool", "preprofile", "-i", profile), "fingerpost/dnsrr", "fingerpost/httprr", "fingerpost/cachenode")
	}
}

// One run stands for all that are shown: it has all their flags, and then the least duration.
func TestRealMakeSoakIsClean(t *testing.T) {
	t.Parallel()
	var target, flags string
	for _, command := range manual.Texts(t) {
		var more string
		target, more, _ = strings.Cut(command, " SOAK=")
		flags += strings.Trim(more, "'") + " "
	}
	wantTexts(t, testkit.Shell(t, testkit.Clone(t), target+" SOAK='"+flags+"-duration 1m'"), "The soak is clean.")
}
