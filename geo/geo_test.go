package geo_test

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/maxmind/mmdbwriter/mmdbtype"
	"golang.org/x/text/encoding/unicode"

	"fingerpost/geo"
	"fingerpost/internal/test/geotest"
	"fingerpost/internal/test/testkit"
)

func open(t *testing.T, paths ...string) *geo.DB {
	t.Helper()
	db, err := geo.Open(paths...)
	testkit.Must(t, err)
	return db
}

func file(t *testing.T, name, content string) string {
	t.Helper()
	return filepath.Join(testkit.Dir(t, map[string]string{name: content}), name)
}

// wantLocations takes each location as its known fields: "gb gb-eng as64496".
func wantLocations(t *testing.T, db *geo.DB, want map[string]string) {
	t.Helper()
	for ip, text := range want {
		if got := spell(db.Lookup(netip.MustParseAddr(ip))); got != text {
			t.Errorf("%s is in %q, want %q", ip, got, text)
		}
	}
}

func spell(l geo.Location) string {
	text := l.Country + " " + l.Subdivisions[0] + " " + l.Subdivisions[1]
	if l.ASN != 0 {
		text += fmt.Sprint(" as", l.ASN)
	}
	return strings.Join(strings.Fields(text), " ")
}

func TestRecordsOfEveryVendorShape(t *testing.T) {
	type text = mmdbtype.String
	for want, records := range map[string][]mmdbtype.Map{
		"gb gb-eng gb-wbk as64496": {geotest.Nested("gb", 64496, "eng", "wbk")},
		"se": {
			{"country_code": text("SE")},
			{"country": text("SE"), "country_name": text("Sweden")},
			{"country": text("Sweden"), "country_code": text("se")},
			{"country": mmdbtype.Map{"code": text("SE")}, "registered_country": mmdbtype.Map{"iso_code": text("DE")}},
			{"country_code": text("SE"), "asn": text(""), "region_code": text("Stockholm"), "subdivisions": mmdbtype.Bool(true)},
		},
		"us us-ny": {
			{"country_code": text("US"), "region_code": text("NY")},
			{"country": text("US"), "subdivision_code": text("US-NY")},
		},
		"as64500": {
			{"asn": text("AS64500")},
			{"asn": mmdbtype.Uint64(64500), "country_code": text("ZZ")},
			{"as_number": mmdbtype.Int32(64500), "country_code": text("-")},
			{"traits": mmdbtype.Map{"autonomous_system_number": mmdbtype.Uint32(64500), "isp": text("x")}},
		},
	} {
		for _, record := range records {
			db := open(t, geotest.File(t, geotest.Network{Prefix: "192.0.2.0/25", Record: record}, geotest.Network{Prefix: "2001:db8::/126", Record: record}))
			wantLocations(t, db, map[string]string{
				"192.0.2.127": want, "::ffff:192.0.2.1": want, "2001:db8::3": want, "192.0.2.128": "", "2001:db8::4": "",
			})
		}
	}
}

func TestMaxMindsTestDatabases(t *testing.T) {
	db := open(t, testkit.Shared(t, "geo/GeoLite2-City-Test.mmdb"), testkit.Shared(t, "geo/GeoLite2-ASN-Test.mmdb"))
	wantLocations(t, db, map[string]string{
		"81.2.69.142": "gb gb-eng", "89.160.20.112": "se se-e as29518", "216.160.83.56": "us us-wa as209",
		"2001:480::1": "us us-ca", "1.128.0.1": "as1221", "192.0.2.1": "",
	})
	if _, err := geo.Open(testkit.Shared(t, "geo/MaxMind-DB-test-ipv4-24.mmdb")); err == nil {
		t.Error("a database with no location in it was accepted")
	}
}

const feed = `# prefix,country,region,city,postal code
192.0.2.0/24,US,US-NY,New York,
192.0.2.64/26,ca,ca-on,"Toronto, the city",  # nested
"192.0.2.65","GB",,,
192.0.2.128/25,,,,

198.51.100.0/24, ,de-BE
2001:DB8:0::/32,PL,,,,a later field
2001:db8:1::/48,ZZ,,,
`

var feedLocations = map[string]string{
	"192.0.2.1": "us us-ny", "192.0.2.64": "ca ca-on", "192.0.2.65": "gb", "192.0.2.66": "ca ca-on", "192.0.2.128": "",
	"198.51.100.255": "de de-be", "2001:db8::1": "pl", "2001:db8:1::1": "", "2001:db8:2::": "pl", "203.0.113.1": "",
}

func TestGeofeedsAsPeopleSaveThem(t *testing.T) {
	utf16, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(feed)
	testkit.Must(t, err)
	reversed := strings.Split(feed, "\n")
	slices.Reverse(reversed)
	for name, content := range map[string]string{
		"clean": feed, "BOM": "\uFEFF" + feed, "UTF-16": utf16, "CRLF": strings.ReplaceAll(feed, "\n", "\r\n"),
		"upper case": strings.ToUpper(feed), "reversed": strings.Join(reversed, "\n"), "empty rows": feed + ",,,,\n",
	} {
		t.Run(name, func(t *testing.T) {
			db := open(t, file(t, "feed.csv", content))
			wantLocations(t, db, feedLocations)
			if db.Fields() != geo.Country|geo.Subdivision || len(db.Warnings()) > 0 {
				t.Errorf("fields %q, warnings %v", db.Fields(), db.Warnings())
			}
		})
	}
}

func TestBadGeofeedEntriesAreSkippedWithTheirLine(t *testing.T) {
	db := open(t, file(t, "feed.csv", "192.0.2.0/24,US\n192.0.2.0/33,US\n198.51.100.0/24,USA\n203.0.113.0/24,US,CA-ON\n192.0.2.0/24,CA\n"))
	wantLocations(t, db, map[string]string{"192.0.2.1": "us", "198.51.100.1": "", "203.0.113.1": ""})
	var got []string
	for _, w := range db.Warnings() {
		got = append(got, fmt.Sprint(w.Line, " ", w.Reason))
	}
	want := []string{
		`2 entry skipped: "192.0.2.0/33" is not an IP prefix`,
		`3 entry skipped: "USA" is not a two-letter country code`,
		`4 entry skipped: "CA-ON" is not an ISO 3166-2 code, such as US-NY, in the entry's country`,
		`5 entry skipped: 192.0.2.0/24 is already on line 1`,
	}
	if !slices.Equal(got, want) {
		t.Errorf("warnings %q, want %q", got, want)
	}

	many := open(t, file(t, "feed.csv", "192.0.2.0/24,US\n"+strings.Repeat("x\n", 1000))).Warnings()
	if last := many[len(many)-1].Reason; last != "980 more entries were skipped" {
		t.Errorf("the last of %d warnings is %q", len(many), last)
	}
}

func TestTheFirstFileToKnowAFieldWins(t *testing.T) {
	corrections := file(t, "feed.csv", "192.0.2.0/25,CA\n192.0.2.128/26,US\n")
	vendor := geotest.File(t, geotest.Network{Prefix: "192.0.2.0/24", Record: geotest.Nested("us", 64496, "ny")})
	wantLocations(t, open(t, corrections, vendor), map[string]string{
		"192.0.2.1": "ca as64496", "192.0.2.129": "us us-ny as64496", "192.0.2.255": "us us-ny as64496",
	})
	wantLocations(t, open(t, vendor, corrections), map[string]string{"192.0.2.1": "us us-ny as64496"})
}

func TestUnusableFilesNameTheFileAndTheCause(t *testing.T) {
	whole := string(geotest.Bytes(t, geotest.Network{Prefix: "192.0.2.0/24", Record: geotest.Nested("us", 0)}))
	for path, cause := range map[string]string{
		filepath.Join(t.TempDir(), "absent.mmdb"):   "no such file",
		file(t, "half.mmdb", whole[:len(whole)/2]):  "the metadata at its end is missing",
		file(t, "empty.mmdb", ""):                   "the file is empty",
		file(t, "shifted.mmdb", "12345678"+whole):   "damaged or half-written",
		file(t, "City.tar.gz", "\x1f\x8b\x08"):      "unpack it first",
		file(t, "feed.csv", "192.0.2.0/24;US;;;\n"): "separated by commas",
		file(t, "empty.csv", "# nothing\n"):         "locates any prefix",
		geotest.File(t, geotest.Network{Prefix: "192.0.2.0/24", Record: mmdbtype.Map{"is_vpn": mmdbtype.Bool(true)}}): `no record of this "Homemade" database`,
	} {
		_, err := geo.Open(path)
		if problem, ok := errors.AsType[geo.Problem](err); !ok || problem.File != path || !strings.Contains(problem.Reason, cause) {
			t.Errorf("%s: got %v, want %q", path, err, cause)
		}
	}
}

func manyNetworks(country string, n int) (networks []geotest.Network) {
	for i := range n {
		networks = append(networks, geotest.Network{Prefix: fmt.Sprintf("198.18.%d.0/25", i), Record: geotest.Nested(country, uint32(i+1))})
	}
	return networks
}

func TestAFileOverwrittenInPlaceLoadsOnlyOnceItIsWhole(t *testing.T) {
	path := geotest.File(t, manyNetworks("us", 200)...)
	old := open(t, path)
	next := geotest.Bytes(t, manyNetworks("ca", 250)...)
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_TRUNC, 0)
	testkit.Must(t, err)
	defer f.Close()
	for chunk := range slices.Chunk(next, 97) {
		if _, err := geo.Open(path); err == nil {
			t.Fatal("a half-written file was accepted")
		}
		wantLocations(t, old, map[string]string{"198.18.199.1": "us as200"})
		_, err := f.Write(chunk)
		testkit.Must(t, err)
	}
	wantLocations(t, open(t, path), map[string]string{"198.18.249.1": "ca as250"})
}

func TestRandomDamageNeverPanicsOrHangs(t *testing.T) {
	whole := geotest.Bytes(t, manyNetworks("us", 20)...)
	path := filepath.Join(t.TempDir(), "geo.mmdb")
	random := rand.New(rand.NewPCG(1, 2))
	refused := 0
	for range 500 {
		damaged := slices.Clone(whole)
		for range 4 {
			damaged[random.IntN(len(damaged))] = byte(random.Uint32())
		}
		testkit.Must(t, os.WriteFile(path, damaged, 0o600))
		if db, err := geo.Open(path); err != nil {
			refused++
		} else {
			db.Lookup(netip.MustParseAddr("198.18.1.1"))
		}
	}
	if refused < 250 {
		t.Errorf("only %d of 500 damaged files were refused", refused)
	}
}

func TestLookupDoesNotAllocate(t *testing.T) {
	db, ip := open(t, file(t, "feed.csv", feed)), netip.MustParseAddr("2001:db8::1")
	if n := testkit.Allocations(100, func() { db.Lookup(ip) }); n != 0 {
		t.Errorf("%v allocations", n)
	}
}
