package zones_test

import (
	"errors"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"fingerpost/internal/test/testkit"
	"fingerpost/zones"
)

// head is the first four lines of a zone.
const head = "$TTL 300\n@ SOA ns hostmaster 1 1h 10m 1w 60\n@ NS ns\nns A 192.0.2.53\n"

func name(t testing.TB, text string) zones.Name {
	t.Helper()
	n, err := zones.ParseName(text)
	testkit.Must(t, err)
	return n
}

// load reads the file "zone" among files as the zone "test", and gives its problems without the directory.
func load(t testing.TB, files map[string]string) (*zones.Zone, string) {
	t.Helper()
	dir := testkit.Dir(t, files)
	zone, err := zones.Load("test", filepath.Join(dir, "zone"))
	problems, _ := errors.AsType[zones.Problems](err)
	if err == nil {
		problems = zone.Warnings()
	}
	return zone, strings.ReplaceAll(problems.Error(), dir+"/", "")
}

func mustLoad(t testing.TB, text string) *zones.Zone {
	t.Helper()
	zone, problems := load(t, map[string]string{"zone": text})
	if zone == nil {
		t.Fatal(problems)
	}
	return zone
}

func lines(sets []zones.RRset) (all []string) {
	for _, set := range sets {
		for _, line := range set.Text() {
			all = append(all, strings.Join(strings.Fields(line), " "))
		}
	}
	return all
}

func records(zone *zones.Zone) []string {
	return slices.Sorted(slices.Values(lines(slices.Collect(zone.All()))))
}
