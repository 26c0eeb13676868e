package cdni

import (
	"encoding/json"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"go.yaml.in/yaml/v3"

	"fingerpost/footprint"
	"fingerpost/geo"
	"fingerpost/internal/base/diag"
	"fingerpost/internal/test/testkit"
)

func targetFor(footprints string) []byte {
	return []byte(`{"capabilities": [{"capability-type": "FCI.RedirectTarget", "capability-value": {}, "footprints": [` + footprints + `]}]}`)
}

func TestFootprintsOfOneTypeWidenAndOthersNarrow(t *testing.T) {
	const (
		nz      = `{"footprint-type": "countrycode", "footprint-value": ["nz"]}`
		au      = `{"footprint-type": "countrycode", "footprint-value": ["au"]}`
		asn     = `{"footprint-type": "asn", "footprint-value": ["as64500"]}`
		unknown = `{"footprint-type": "moon", "footprint-value": ["far"]}`
	)
	for footprints, want := range map[string]bool{
		"": true, nz: true, au + "," + nz: true, nz + "," + asn: false, unknown: false, nz + "," + unknown: false,
		`{"footprint-type": "footprintunion", "footprint-value": [` + unknown + "," + asn + "," + nz + `]}`: true,
	} {
		a, problems := ParseAdvertisement(targetFor(footprints), Options{})
		testkit.Must(t, problems.Err())
		match := a.Targets[0].Footprint.Match(netip.MustParseAddr("192.0.2.1"), geo.Location{Country: "nz", ASN: 64501})
		if (match != footprint.NoMatch) != want {
			t.Errorf("%s gives %v", footprints, match)
		}
	}
}

func parseAdvertise(t *testing.T, text string, facts NodeFacts) (*Advertisement, diag.List) {
	var node yaml.Node
	testkit.Must(t, yaml.Unmarshal([]byte(text), &node))
	return ParseAdvertise(&node, "fingerpost.yaml", facts)
}

func TestANodeAdvertisesWhatItCanDo(t *testing.T) {
	a, problems := parseAdvertise(t, `
http-target: {host: "127.0.0.1:8081", path-prefix: /cache/1/, include-redirecting-host: true}
footprints: {footprint-type: countrycode, footprint-value: no}
limits: [{limit-type: egress, maximum-hard: 1_000}]
ocn-type-list: EDGE`, NodeFacts{HTTP: true})
	testkit.Must(t, problems.Err())
	document, err := json.Marshal(a)
	testkit.Must(t, err)
	if a, problems = ParseAdvertisement(document, Options{}); len(problems) > 0 {
		t.Fatal(problems)
	}
	if a.Limits[0].Soft != 1000 || !a.Targets[0].HTTP.IncludeRedirectingHost || !strings.Contains(string(document), `["no"]`) {
		t.Errorf("read back from %s", document)
	}
	for _, c := range []struct {
		need Need
		met  bool
	}{
		{NeedHTTP, true}, {NeedHTTPS, false}, {NeedHTTPRedirection, true}, {NeedDNSRedirection, false},
		{Need{OcnType, []string{"edge"}}, true}, {Need{DeliveryAuth, deliveryAuthTypes}, false}, {Need{MetadataType, []string{"MI.Cache"}}, true},
	} {
		if slices.ContainsFunc(a.Supports, func(s Support) bool { return s.Meets(c.need) }) != c.met {
			t.Errorf("%v: want %v", c.need, c.met)
		}
	}
	demands := mustIndex(t, hostMatchJSON("a.example", []string{
		genericJSON("MI.OcnSelection", `{"ocn-type": "EDGE", "ocn-selection": "attempt-or-failed"}`),
		genericJSON("MI.RequestRouting", `{"request-routing-modes": ["DNS"]}`),
	})).CheckSupport(a)
	if len(demands) != 1 || !demands.HasErrors() || !strings.Contains(demands[0].Message, "FCI.RequestRouting DNS") {
		t.Errorf("unmet demands: %v", demands)
	}
}

func TestFaultsInAdvertiseArePlacedInTheYAML(t *testing.T) {
	_, problems := parseAdvertise(t, "dns-target: {host: a.example}\nlimits:\n  - {limit-type: egress, maximum-hrd: 1}\n", NodeFacts{})
	want := `fingerpost.yaml:3:26: unknown property "maximum-hrd" of a limit (did you mean "maximum-hard"?)
    at cache.advertise.limits[0].maximum-hrd`
	if got := problems.Error(); got != want {
		t.Errorf("got %s", got)
	}
}

func prefixes(n int, format string) []byte {
	var values []byte
	for i := range n {
		values = fmt.Appendf(values, format, 1+i>>15, i>>7&255, i&127*2)
	}
	return targetFor(`{"footprint-type": "ipv4cidr", "footprint-value": [` + string(values[1:]) + `]}`)
}

func TestAFloodOfFaultsIsCutShort(t *testing.T) {
	for _, format := range []string{`,"%d.%d.%d.0/99"`, `,"%d.%d.%d.1/24"`} {
		if _, problems := ParseAdvertisement(prefixes(5000, format), Options{}); len(problems) != diag.MaxListed+1 {
			t.Errorf("%s gives %d messages", format, len(problems))
		}
	}
}

func TestPrefixesAreReadWithoutAnAllocationEach(t *testing.T) {
	document := prefixes(20_000, `,"%d.%d.%d.0/24"`)
	if n := testkit.Allocations(1, func() { _, _ = ParseAdvertisement(document, Options{}) }); n > 200 {
		t.Errorf("%v allocations", n)
	}
}

func BenchmarkParseMillionPrefixes(b *testing.B) {
	document := prefixes(1_000_000, `,"%d.%d.%d.0/24"`)
	b.ReportAllocs()
	for b.Loop() {
		_, problems := ParseAdvertisement(document, Options{})
		testkit.Must(b, problems.Err())
	}
}
