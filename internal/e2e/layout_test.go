package e2e

import (
	"slices"
	"strings"
	"testing"

	"fingerpost/internal/testkit"
)

// layers is the table in docs/architecture.md. A package belongs to the longest entry that it starts with.
var layers = [][]string{
	{"internal"},
	{"mel"}, {"geo"}, {"zones"}, {"footprint"},
	{"internal/cdni", "internal/cors"},
	{"internal/capacity"},
	{"internal/route"},
	{"dnsrr"}, {"httprr"}, {"cachenode"},
	{"internal/config", "internal/feed", "internal/monitor", "internal/cluster", "internal/triggers"},
	{"internal/live"},
	{"internal/admin", "internal/dashboard"},
	{"internal/daemon"},
	{"internal/demo"},
	{"cmd", "bench", "packaging", "internal/e2e"},
}

func layerOf(t *testing.T, path string) int {
	layer, longest := -1, 0
	for i, entries := range layers {
		for _, entry := range entries {
			if strings.HasPrefix(path+"/", "fingerpost/"+entry+"/") && len(entry) > longest {
				layer, longest = i, len(entry)
			}
		}
	}
	if layer < 0 {
		t.Errorf("%s has no place in the layout", path)
	}
	return layer
}

func TestImportsPointOnlyUpTheLayout(t *testing.T) {
	imports := testkit.Run(t, testkit.Root(), "go", "list", "-f", `{{.ImportPath}} {{join .Imports " "}}`, "./...")
	for line := range strings.Lines(imports) {
		fields := strings.Fields(line)
		from, top := fields[0], strings.Split(fields[0], "/")[1]
		for _, to := range fields[1:] {
			switch {
			case strings.HasPrefix(to, "fingerpost/") && layerOf(t, to) > layerOf(t, from):
				t.Errorf("%s imports %s, which is below it", from, to)
			case to == "github.com/miekg/dns" && !slices.Contains([]string{"zones", "dnsrr", "bench"}, top):
				t.Errorf("%s imports miekg/dns, which stays inside zones and dnsrr", from)
			}
		}
	}
}
