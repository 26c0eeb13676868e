package cdni

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"

	"fingerpost/footprint"
	"fingerpost/geo"
	"fingerpost/internal/base/diag"
	"fingerpost/internal/test/testkit"
)

func TestPlaceCodesAreReadAlikeInAdvertisementsAndACLs(t *testing.T) {
	london := geo.Location{Country: "gb", Subdivisions: [2]string{"gb-eng"}}
	for _, c := range []struct {
		kind, code, warning string
		matches             bool
	}{
		{"countrycode", "gb", "", true},
		{"countrycode", "xk", "", false},
		{"countrycode", "UK", `"UK" is read as "gb"`, true},
		{"countrycode", "en", `ISO 3166 does not assign "en"`, false},
		{"subdivisioncode", "uk-eng", `"uk-eng" is read as "gb-eng"`, true},
		{"subdivisioncode", "gb-lon", `ISO 3166 does not assign "gb-lon"`, false},
	} {
		check := func(where string, problems diag.List, clients func() footprint.Footprint) {
			testkit.Must(t, problems.Err())
			if (len(problems) == 0) != (c.warning == "") || !strings.Contains(fmt.Sprint(problems), c.warning) {
				t.Errorf("%s in %s draws %v, want %q", c.code, where, problems, c.warning)
			}
			if match := clients().Match(netip.MustParseAddr("192.0.2.1"), london); (match != footprint.NoMatch) != c.matches {
				t.Errorf("%s in %s gives %v for London", c.code, where, match)
			}
		}
		object := fmt.Sprintf(`{"footprint-type": %q, "footprint-value": [%q]}`, c.kind, c.code)
		a, problems := ParseAdvertisement(targetFor(object), Options{})
		check("an advertisement", problems, func() footprint.Footprint { return a.Targets[0].Footprint })
		index, problems := ParseHostIndex([]byte(`{"hosts": [{"host": "a.example", "host-metadata": {"metadata": [{
			"generic-metadata-type": "MI.SourceMetadata",
			"generic-metadata-value": {"sources": [{"endpoints": ["origin.example"], "protocol": "http/1.1"}]}}, {
			"generic-metadata-type": "MI.LocationACL",
			"generic-metadata-value": {"locations": [{"action": "allow", "footprints": [`+object+`]}]}}]}}]}`), Options{})
		check("an ACL", problems, func() footprint.Footprint { return footprint.Footprint{index.Locations[0].Clients} })
	}
}
