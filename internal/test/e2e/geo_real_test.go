//go:build real

package e2e

import (
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"net/netip"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/oschwald/maxminddb-golang/v2"

	"fingerpost/internal/test/testkit"
)

// geoQuestion says how to spell one type of footprint value from mmdblookup's answers, which are joined by hyphens.
type geoQuestion struct {
	footprintType, prefix string
	paths                 []string
}

var (
	nestedCountry     = geoQuestion{"countrycode", "", []string{"country iso_code"}}
	nestedSubdivision = geoQuestion{"subdivisioncode", "", []string{"country iso_code", "subdivisions 0 iso_code"}}
)

func TestRealMaxMindDatabasesRouteAsMmdblookupSays(t *testing.T) {
	for _, c := range []struct {
		file string
		geoQuestion
	}{
		{"GeoLite2-Country-Test.mmdb", nestedCountry},
		{"GeoLite2-City-Test.mmdb", nestedCountry},
		{"GeoLite2-City-Test.mmdb", nestedSubdivision},
		{"GeoIP2-Enterprise-Test.mmdb", nestedSubdivision},
		{"GeoLite2-ASN-Test.mmdb", geoQuestion{"asn", "as", []string{"autonomous_system_number"}}},
		{"GeoIP2-ISP-Test.mmdb", geoQuestion{"asn", "as", []string{"autonomous_system_number"}}},
		{"GeoIP2-Enterprise-Test.mmdb", geoQuestion{"asn", "as", []string{"traits autonomous_system_number"}}},
	} {
		t.Run(c.file+" "+c.footprintType, func(t *testing.T) { c.holdRouterTo(t, testkit.Shared(t, "geo/"+c.file), 250) })
	}
}

func TestRealMillionPrefixDatabaseRoutesAsMmdblookupSays(t *testing.T) {
	const name = "geo-whois-asn-country"
	dir := t.TempDir()
	fetch := exec.Command(testkit.Need(t, "npm"), "install", "--prefix", dir, "--ignore-scripts", "--no-audit", "@ip-location-db/"+name+"-mmdb@2.3.2026061719")
	if output, err := fetch.CombinedOutput(); err != nil {
		testkit.Missing(t, fmt.Sprintf("cannot fetch the database: %v\n%s", err, output))
	}
	path := filepath.Join(dir, "node_modules", "@ip-location-db", name+"-mmdb", name+".mmdb")
	geoQuestion{"countrycode", "", []string{"country_code"}}.holdRouterTo(t, path, 1000)
}

// holdRouterTo gives each value a target of its own, and asks about both sides of the start of some networks.
func (q geoQuestion) holdRouterTo(t *testing.T, database string, networks int) {
	values, targets := map[netip.Addr]string{}, map[string]string{}
	starts := someNetworkStarts(t, database, networks)
	for _, first := range append(starts, tunnelled(starts[:min(30, len(starts))])...) {
		for _, addr := range []netip.Addr{first, first.Prev()} {
			if !addr.IsGlobalUnicast() || addr.IsPrivate() {
				continue
			}
			values[addr] = q.ask(t, database, addr)
			if values[addr] != "" {
				targets[values[addr]] = fmt.Sprintf(`{"capability-type": "FCI.RedirectTarget",
  "capability-value": {"dns-target": {"host": "%[1]s.example"}, "http-target": {"host": "%[1]s.example"}},
  "footprints": [{"footprint-type": %[2]q, "footprint-value": [%[1]q]}]}`, values[addr], q.footprintType)
			}
		}
	}
	t.Logf("%d addresses, with %d values", len(values), len(targets))
	if len(targets) < 3 {
		t.Fatal("mmdblookup found too few values")
	}
	s := newSite(t, routerFiles, map[string]string{
		"fingerpost.yaml": fmt.Sprintf("geo: %q\n", database) + routerFiles["fingerpost.yaml"],
		"east.json":       `{"capabilities": [` + strings.Join(slices.Collect(maps.Values(targets)), ",") + `]}`,
	}).start()
	for addr, value := range values {
		want := value + ".example"
		if value == "" {
			want = "fallback.ucdn.example.com"
		}
		equal(t, "the Location for "+addr.String(), s.redirect(addr.String(), "/"), "http://"+want+"/")
		if addr.Is4() {
			equal(t, "the CNAME for "+addr.String(), s.cname(addr.String()+"/32"), want+".")
		}
	}
}

// tunnelled returns the first 6to4 and the first Teredo address of each IPv4 address.
func tunnelled(addrs []netip.Addr) (all []netip.Addr) {
	for _, addr := range addrs {
		if addr.Is4() {
			b := addr.As4()
			all = append(all, netip.AddrFrom16([16]byte{0x20, 2, b[0], b[1], b[2], b[3]}), netip.AddrFrom16([16]byte{0x20, 1, 0, 0, b[0], b[1], b[2], b[3]}))
		}
	}
	return all
}

func someNetworkStarts(t *testing.T, database string, count int) (starts []netip.Addr) {
	reader, err := maxminddb.Open(database)
	testkit.Must(t, err)
	defer reader.Close()
	for network := range reader.Networks() {
		testkit.Must(t, network.Err())
		starts = append(starts, network.Prefix().Addr())
	}
	t.Logf("%d networks", len(starts))
	rand.New(rand.NewPCG(1, 0)).Shuffle(len(starts), func(i, j int) { starts[i], starts[j] = starts[j], starts[i] })
	return starts[:min(count, len(starts))]
}

// ask returns "" if the database does not know.
func (q geoQuestion) ask(t *testing.T, database string, addr netip.Addr) string {
	const noSuchField, noSuchAddress = 5, 6
	var parts []string
	for _, path := range q.paths {
		output, err := exec.Command(testkit.Need(t, "mmdblookup"), append([]string{"-f", database, "-i", addr.String()}, strings.Fields(path)...)...).Output()
		if exit, ok := errors.AsType[*exec.ExitError](err); ok && (exit.ExitCode() == noSuchField || exit.ExitCode() == noSuchAddress) {
			return ""
		}
		testkit.Must(t, err)
		parts = append(parts, strings.Trim(strings.Fields(string(output))[0], `"`))
	}
	return q.prefix + strings.ToLower(strings.Join(parts, "-"))
}
