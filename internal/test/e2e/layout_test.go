package e2e

import (
	"slices"
	"strings"
	"testing"

	"fingerpost/internal/test/testkit"
)

// floors is the table in docs/architecture.md, from the ground up. An entry that ends in a slash
// is a folder of packages; any other is a package with all that lies under it.
var floors = [][]string{
	{"internal/base/"},
	{"footprint", "geo", "mel", "zones"},
	{"internal/model/"},
	{"internal/transport/"},
	{"dnsrr", "httprr", "cachenode"},
	{"internal/control/"},
	{"internal/app/"},
	{"cmd/fingerpost"},
	{"internal/test/", "bench", "packaging"},
}

// bans are the imports that point down and are refused all the same.
var bans = []struct{ from, to, why string }{
	{"internal/transport/", "internal/model/", "transport knows nothing of CDNI"},
}

func isUnder(path, entry string) bool {
	return path == entry || strings.HasPrefix(path, strings.TrimSuffix(entry, "/")+"/")
}

// floorOf returns -1 for a package that is on no floor.
func floorOf(path string) int {
	return slices.IndexFunc(floors, func(entries []string) bool {
		return slices.ContainsFunc(entries, func(entry string) bool { return isUnder(path, entry) })
	})
}

// layoutFaults returns what is wrong with a package's place and with its imports.
func layoutFaults(path string, imports []string) (faults []string) {
	from := strings.TrimPrefix(path, "fingerpost/")
	if floorOf(from) < 0 {
		return []string{from + " is on no floor"}
	}
	mayUseDNS := isUnder(from, "zones") || isUnder(from, "dnsrr") || isUnder(from, "bench")
	for _, imported := range imports {
		to, ours := strings.CutPrefix(imported, "fingerpost/")
		if ours && floorOf(to) > floorOf(from) {
			faults = append(faults, from+" imports "+to+", which is on a higher floor")
		}
		if to == "github.com/miekg/dns" && !mayUseDNS {
			faults = append(faults, from+" imports miekg/dns, which stays inside zones and dnsrr")
		}
		for _, ban := range bans {
			if isUnder(from, ban.from) && isUnder(to, ban.to) {
				faults = append(faults, from+" imports "+to+", but "+ban.why)
			}
		}
	}
	return faults
}

func TestEveryPackageIsOnAFloorAndImportsNoHigherOne(t *testing.T) {
	packages := testkit.Run(t, testkit.Root(), "go", "list", "-f", `{{.ImportPath}} {{join .Imports " "}}`, "./...")
	for line := range strings.Lines(packages) {
		fields := strings.Fields(line)
		for _, fault := range layoutFaults(fields[0], fields[1:]) {
			t.Error(fault)
		}
	}
}

func TestTheLayoutRefusesStraysAndImportsThatGoUp(t *testing.T) {
	for _, c := range []struct{ from, to, want string }{
		{"internal/stray", "strings", "is on no floor"},
		{"geography", "strings", "is on no floor"},
		{"internal/base/diag", "fingerpost/mel", "on a higher floor"},
		{"cachenode/internal/store", "fingerpost/internal/control/config", "on a higher floor"},
		{"internal/app/demo", "fingerpost/internal/test/testkit", "on a higher floor"},
		{"internal/transport/peer", "fingerpost/internal/model/cdni", "knows nothing of CDNI"},
		{"httprr", "github.com/miekg/dns", "stays inside"},
	} {
		if faults := layoutFaults("fingerpost/"+c.from, []string{c.to}); len(faults) != 1 || !strings.Contains(faults[0], c.want) {
			t.Errorf("%s importing %s: got %q, want one fault with %q", c.from, c.to, faults, c.want)
		}
	}
}

func TestTheConfigurationImportsNoServerEvenIndirectly(t *testing.T) {
	needed := strings.Fields(testkit.Run(t, testkit.Root(), "go", "list", "-deps", "./internal/control/config"))
	if !slices.Contains(needed, "fingerpost/internal/base/diag") {
		t.Fatalf("the list of imports is not whole: %v", needed)
	}
	for _, imported := range needed {
		to, ours := strings.CutPrefix(imported, "fingerpost/")
		if ours && (floorOf(to) == floorOf("cachenode") || to == "internal/transport/httpserve") {
			t.Errorf("config imports %s", to)
		}
	}
}
