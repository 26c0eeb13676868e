package geo_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"fingerpost/geo"
	"fingerpost/internal/test/geotest"
	"fingerpost/internal/test/testkit"
)

func wantWarnings(t *testing.T, db *geo.DB, want ...string) {
	t.Helper()
	var got []string
	for _, w := range db.Warnings() {
		got = append(got, fmt.Sprint(w.Line, " ", w.Reason))
	}
	if !slices.Equal(got, want) {
		t.Errorf("warnings %q, want %q", got, want)
	}
}

func TestUnassignedCodesInAGeofeed(t *testing.T) {
	db := open(t, file(t, "feed.csv", `192.0.2.1,UK
192.0.2.2,UK,GB-SCT
192.0.2.3,,uk-eng
192.0.2.4,EL
192.0.2.5,EU
192.0.2.6,US,US-XX
192.0.2.7,IN,UK
192.0.2.8,XK
192.0.2.9,ZZ
`))
	wantLocations(t, db, map[string]string{
		"192.0.2.1": "gb", "192.0.2.2": "gb gb-sct", "192.0.2.3": "gb gb-eng", "192.0.2.4": "gr", "192.0.2.5": "eu",
		"192.0.2.6": "us us-xx", "192.0.2.7": "in in-uk", "192.0.2.8": "xk", "192.0.2.9": "",
	})
	wantWarnings(t, db,
		`1 ISO 3166 does not assign "UK"; it is read as "GB"`,
		`3 ISO 3166 does not assign "uk-eng"; it is read as "GB-ENG"`,
		`4 ISO 3166 does not assign "EL"; it is read as "GR"`,
		`5 ISO 3166 does not assign "EU"; only a footprint with the same code matches it`,
		`6 ISO 3166 does not assign "US-XX"; only a footprint with the same code matches it`)
}

func TestUnassignedCodesInADatabase(t *testing.T) {
	db := open(t, geotest.File(t,
		geotest.Network{Prefix: "192.0.2.0/25", Record: geotest.Nested("uk", 0, "eng")},
		geotest.Network{Prefix: "192.0.2.128/25", Record: geotest.Nested("ap", 0)}))
	wantLocations(t, db, map[string]string{"192.0.2.1": "gb gb-eng", "192.0.2.129": "ap"})
	wantWarnings(t, db,
		`0 ISO 3166 does not assign "UK"; it is read as "GB"`,
		`0 ISO 3166 does not assign "AP"; only a footprint with the same code matches it`)
}

func TestMaxMindsCountriesAreAllAssigned(t *testing.T) {
	wantWarnings(t, open(t, testkit.Shared(t, "geo/GeoLite2-Country-Test.mmdb")))
}

func TestWarningsOfCodesAreBounded(t *testing.T) {
	var feed strings.Builder
	for i := range 100 {
		fmt.Fprintf(&feed, "192.0.2.%d,US,US-%d\n", i, i)
	}
	warnings := open(t, file(t, "feed.csv", feed.String())).Warnings()
	if last := warnings[len(warnings)-1].Reason; last != "ISO 3166 does not assign 80 more of the codes" {
		t.Errorf("the last of %d warnings is %q", len(warnings), last)
	}
}
