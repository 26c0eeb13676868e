package geo_test

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"strings"
	"testing"

	"github.com/maxmind/mmdbwriter"
	"github.com/oschwald/maxminddb-golang/v2"

	"fingerpost/internal/test/geotest"
	"fingerpost/internal/test/testkit"
)

func TestTunnelledClientsAreLocatedAsTheDatabaseSays(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 4))
	networks := []geotest.Network{
		{Prefix: "0.0.0.0/8", Record: geotest.Nested("se", 0)}, {Prefix: "255.0.0.0/8", Record: geotest.Nested("no", 0)},
		{Prefix: "2001:2::/32", Record: geotest.Nested("jp", 0)}, {Prefix: "2003::/16", Record: geotest.Nested("de", 0)},
	}
	for range 200 {
		prefix := fmt.Sprintf("%d.%d.0.0/%d", random.IntN(256), random.IntN(256), 8+random.IntN(25))
		networks = append(networks, geotest.Network{Prefix: prefix, Record: geotest.Nested([]string{"us", "gb", "fr"}[random.IntN(3)], 0)})
	}
	path := geotest.File(t, networks...)
	db := open(t, path)
	reference, err := maxminddb.Open(path)
	testkit.Must(t, err)
	defer reference.Close()
	located := 0
	for range 20000 {
		var octets [16]byte
		for i := range octets {
			octets[i] = []byte{0, 255, byte(random.Uint32())}[random.IntN(3)]
		}
		copy(octets[:], []string{"\x20\x02", "\x20\x01\x00\x00", "\x20\x01\x00\x01", "\x20\x03", "\x20\x00"}[random.IntN(5)])
		ip := netip.AddrFrom16(octets)
		var want string
		testkit.Must(t, reference.Lookup(ip).DecodePath(&want, "country", "iso_code"))
		if got := db.Lookup(ip).Country; got != strings.ToLower(want) {
			t.Fatalf("%s is in %q, and the database says %q", ip, got, want)
		}
		if want != "" && want != "DE" {
			located++
		}
	}
	if located < 1000 {
		t.Errorf("only %d tunnelled addresses had a location", located)
	}
}

func TestOnlyAnAliasLocatesATunnelledClient(t *testing.T) {
	tree, err := mmdbwriter.New(mmdbwriter.Options{DatabaseType: "Homemade", IncludeReservedNetworks: true, DisableIPv4Aliasing: true})
	testkit.Must(t, err)
	testkit.Must(t, tree.InsertRange([]byte{192, 0, 2, 0}, []byte{192, 0, 2, 255}, geotest.Nested("us", 0)))
	var plain bytes.Buffer
	_, err = tree.WriteTo(&plain)
	testkit.Must(t, err)
	for _, path := range []string{file(t, "plain.mmdb", plain.String()), file(t, "feed.csv", "192.0.2.0/24,US\n")} {
		wantLocations(t, open(t, path), map[string]string{"192.0.2.1": "us", "2002:c000:201::1": "", "2001:0:c000:201::1": ""})
	}
}
