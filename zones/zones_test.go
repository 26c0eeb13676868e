package zones_test

import (
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"fingerpost/internal/testkit"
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
	zone, problems := zones.Load(name(t, "test"), filepath.Join(dir, "zone"))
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

func Example() {
	origin, _ := zones.ParseName("ucdn.example.com")
	zone, problems := zones.Load(origin, "testdata/ucdn.example.com.zone")
	if zone == nil {
		fmt.Println(problems.Err())
		return
	}
	question, _ := zones.ParseName("Logo.Images.ucdn.example.com")
	var result zones.Result
	zone.Lookup(&result, question, zones.TypeA)
	for _, set := range result.Answer {
		fmt.Println(set.Text()[0])
	}
	// Output:
	// logo.images.ucdn.example.com.	3600	IN	CNAME	www.ucdn.example.com.
	// www.ucdn.example.com.	3600	IN	A	192.0.2.80
}
